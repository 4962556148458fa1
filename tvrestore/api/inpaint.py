"""tvrestore.inpaint."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..lazy import LazyArray, loaded
from ..result import Result
from ..tasks import arrays, runs
from ..tasks.inpaint.damage import Search
from ..tasks.inpaint.task import Inpaint, Shares, scan_tiles
from ..tasks.request import Request
from ..tiling.fill_values import FillValues
from . import _arrays


def inpaint(
    image: ArrayLike,
    mask: ArrayLike | None = None,
    method: str | None = None,
    *,
    sigma: float | None = None,
    find_damage: bool = False,
    damage_size: float | None = None,
    sensitivity: float = 1.0,
    labels: bool = False,
    wrap: bool = False,
    period: float | None = None,
    bayer: str | None = None,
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
        hole is the NaN and infinite cells, and fill values such as 1e20. With a mask, those outside it
        stay as they are.
    method
        A name from `tvrestore methods`. The default is "nonlocal-biharmonic" for images, "spline" for signals
        and "biharmonic" for volumes. It is
        "oriented-biharmonic" with `sigma`, a solver, or only that method's parameters. Where a mask marks more than
        thin lines in what looks like a photograph, it is "structure-texture", which copies texture into the hole.
    sigma
        The noise level of the known cells. If given, they are denoised in the same model.
    find_damage, damage_size, sensitivity
        The hole is the dust, hairs, scratches and creases that are found, within the mask if there is one. It becomes
        `details["mask"]`. They are at most `damage_size` pixels wide, and a `sensitivity` above 1 finds more.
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
    request = Request(
        method,
        solver,
        params,
        sigma,
        spacing=spacing,
        slicewise=slicewise,
        tol=tol,
        max_iter=max_iter,
        labels=labels,
        wrap=wrap,
        period=period,
        bayer=bayer,
        may_be_photograph=mask is not None or find_damage,
    )
    shape = np.shape(image)
    if channel_axis == "auto" and mask is not None and len(shape) == 3 and np.shape(mask) == shape[:2] != shape[1:]:
        channel_axis = 2  # the mask shows that the last axis holds channels
    budget = _arrays.budget_for(memory, out)
    planes = _arrays.ChannelsFirst.of(image, channel_axis, in_pieces=budget is not None)
    stays_lazy = mask is None or (budget is not None and hasattr(mask, "shape"))
    marks: Any = mask if stays_lazy else arrays.as_array(mask, "the mask")
    hole: LazyArray = _arrays.Marks(planes, marks, FillValues.of(planes) if mask is None else None)
    if budget is None:
        hole = loaded(hole)
    with runs.on_cores(jobs):
        if find_damage:
            found = Search.checked(damage_size, sensitivity)(planes)
            run.details["mask"] = found if mask is None else found & loaded(hole).any(axis=0)
            hole = run.details["mask"][None]
        task = Inpaint(request, hole, Shares.of(hole, scan_tiles(planes, budget)))
        result = _arrays.restore(task, planes, budget, out, run)
    for message in result.details.get("warnings", ()):
        # Fill values that lay under the mask are gone, and had no influence.
        if mask is None or FillValues.of(_arrays.ChannelsFirst(result.image, planes.axis)):
            warnings.warn(message, stacklevel=2)
    return result
