"""tvrestore.inpaint."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy import ndarray
from numpy.typing import ArrayLike

from ..errors import InputError
from ..operators.colour import channels_back, channels_first
from ..planning import arrays, runs
from ..planning.inpainting import fill
from ..planning.request import Request
from ..result import Result
from ..tiling import filling as tiling
from ..tiling.sweep import Tiled
from . import _large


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


@dataclass(frozen=True)
class _Hole:
    """The hole of an image that is read in pieces. It slices as the image does."""

    image: _large.Sliced
    mask: Any
    dtype = np.dtype(bool)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.image.shape

    def __getitem__(self, box: tuple) -> ndarray:
        index, shape = self.image.index(box[1:]), self.mask is not None and tuple(self.mask.shape)
        if shape and shape not in (tuple(self.image.array.shape), self.shape[1:], self.shape[1:][-2:]):
            raise InputError(f"the mask has shape {shape}, but the image has {self.shape[1:]}")
        marks = self.mask[index if shape == self.image.array.shape else box[-len(shape) :]] if shape else None
        hole = _hole(marks, arrays.as_array(self.image.array[index]), self.image.axis)
        return np.broadcast_to(hole, (self.shape[0], *hole.shape[1:]))


def _tiled(hole: _Hole, request: Request, budget: int) -> Tiled:
    densest = tiling.shares(hole, tiling.survey_tiles(hole.image, budget))[1]
    return tiling.tiled(hole.image, hole, request, budget, densest)


def inpaint(
    image: ArrayLike,
    mask: ArrayLike | None = None,
    method: str | None = None,
    *,
    sigma: float | None = None,
    labels: bool = False,
    wrap: bool = False,
    channel_axis: arrays.ChannelAxis = "auto",
    spacing: Sequence[float] | None = None,
    slicewise: bool = False,
    solver: str | None = None,
    tol: float | None = None,
    max_iter: int | None = None,
    callback: runs.Callback = None,
    jobs: int | None = None,
    memory: int | str | None = None,
    out: Any = None,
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
        A name from `tvrestore methods`. The default is "nonlocal-biharmonic", or "biharmonic" outside 2-D. It is
        "oriented-biharmonic" with `sigma`, a solver, or only that method's parameters.
    sigma
        The noise level of the known cells. If given, they are denoised in the same model.
    labels
        The values are class codes, so each filled cell takes one of those around it.
    wrap
        The last axis of space is a circle, as longitude is.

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
    request = Request(method, solver, params, sigma, spacing=spacing, slicewise=slicewise, labels=labels, wrap=wrap)
    shape = np.shape(image)
    if channel_axis == "auto" and mask is not None and len(shape) == 3 and np.shape(mask) == shape[:2] != shape[1:]:
        channel_axis = 2  # the mask shows that the last axis holds channels
    with runs.on_cores(jobs):
        if memory is not None or out is not None:
            large = _large.Sliced.of(image, channel_axis)
            marks = mask if mask is None or hasattr(mask, "shape") else np.asarray(mask)
            return _large.restore(large, partial(_tiled, _Hole(large, marks), request), memory, out, run)
        array = arrays.as_array(image)
        axis = arrays.resolve_channel_axis(array.shape, channel_axis)
        data, hole = channels_first(array, axis), _hole(mask, array, axis)
        result = fill(data, hole, request, run)
        return replace(result, image=channels_back(result.image, axis))
