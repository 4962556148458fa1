"""tvrestore.inpaint."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy import ndarray
from numpy.typing import ArrayLike

from ..errors import InputError
from ..operators.colour import channels_back, channels_first
from ..planning import arrays, runs
from ..planning.filling import Filler
from ..planning.request import Request
from ..result import Result


def _hole(mask: ArrayLike | None, array: ndarray, axis: int | None) -> ndarray:
    """The hole as (1 or channels, *space)."""
    space = channels_first(array, axis).shape[1:]
    if mask is None:
        return channels_first(~np.isfinite(array), axis)
    marks = np.nan_to_num(arrays.as_array(mask, "the mask")) != 0
    if marks.shape == array.shape:
        return channels_first(marks, axis)
    if marks.shape not in (space, space[-2:]):
        raise InputError(f"the mask has shape {marks.shape}, but the image has {space}")
    return np.broadcast_to(marks, (1, *space))


def inpaint(
    image: ArrayLike,
    mask: ArrayLike | None = None,
    method: str | None = None,
    *,
    sigma: float | None = None,
    channel_axis: arrays.ChannelAxis = "auto",
    spacing: Sequence[float] | None = None,
    slicewise: bool = False,
    solver: str | None = None,
    tol: float | None = None,
    max_iter: int | None = None,
    callback: runs.Callback = None,
    jobs: int | None = None,
    **params: Any,
) -> Result:
    """Fill the holes in a signal, an image or a volume. Known cells come back exactly.

    Parameters
    ----------
    image
        Any real array. It is not modified, and what it holds under the mask has no influence.
    mask
        True marks the hole. It has the image's shape, with or without the channel axis. By default the
        hole is the NaN and infinite cells. With a mask, those outside it stay as they are.
    method
        A name from `tvrestore methods`. The default is "oriented-biharmonic", or "biharmonic" outside 2-D.
    sigma
        The noise level of the known cells. If given, they are denoised in the same model.

    The other arguments are those of `denoise`.

    Examples
    --------
    >>> import numpy as np, tvrestore
    >>> ramp = np.add.outer(np.arange(20.0), np.arange(20.0))
    >>> hole = np.pad(np.ones((6, 6), bool), 7)
    >>> bool(np.allclose(tvrestore.inpaint(ramp * ~hole, hole, "biharmonic").image, ramp, atol=1e-3))
    True
    """
    run = runs.start_run(tol, max_iter, callback)
    array = arrays.as_array(image)
    masks_rows = mask is not None and array.ndim == 3 and np.shape(mask) == array.shape[:2] != array.shape[1:]
    if channel_axis == "auto" and masks_rows:  # the mask shows that the last axis holds channels
        channel_axis = 2
    axis = arrays.resolve_channel_axis(array.shape, channel_axis)
    data = channels_first(array, axis)
    hole = _hole(mask, array, axis)
    with runs.on_cores(jobs):
        filler = Filler.chosen(data, hole, Request(method, solver, params, sigma, spacing=spacing, slicewise=slicewise))
        filled = filler.apply(data, hole, run)
    return filler.result(channels_back(filled, axis), run)
