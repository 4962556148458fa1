"""tvrestore.inpaint."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy import ndarray
from numpy.typing import ArrayLike

from ..errors import InputError
from ..lazy import Box, LazyArray, loaded
from ..operators.colour import channels_first
from ..result import Result
from ..tasks import arrays, runs
from ..tasks.inpaint.damage import Search
from ..tasks.inpaint.task import Inpaint, Shares, scan_tiles
from ..tasks.request import Request
from ..tiling.fill_values import FillValues
from ..tiling.tiles import whole
from . import _arrays


@dataclass(frozen=True)
class _Hole:
    """A user's mask as (1 or channels, *space). Without one, the hole is the image's gaps."""

    image: _arrays.ChannelsFirst
    mask: LazyArray | None
    fills: FillValues | None
    dtype = np.dtype(bool)

    def __post_init__(self) -> None:
        space = self.image.shape[1:]
        if self.mask is not None and not self._is_by_channel and tuple(self.mask.shape) not in (space, space[-2:]):
            raise InputError(f"the mask has shape {tuple(self.mask.shape)}, but the image has {space}")

    @property
    def _is_by_channel(self) -> bool:
        return self.mask is None or tuple(self.mask.shape) == tuple(self.image.array.shape)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.image.shape if self._is_by_channel else (1, *self.image.shape[1:])

    def __getitem__(self, box: Box) -> ndarray:
        if self.mask is None:
            return ~np.isfinite(self.fills.blanked(self.image[box]) if self.fills else self.image[box])
        space = whole(self.shape[1:], box[1:])
        index = self.image.index(space) if self._is_by_channel else space[-len(self.mask.shape) :]
        marks = np.nan_to_num(arrays.as_array(self.mask[index], "the mask")) != 0
        if self._is_by_channel:
            return channels_first(marks, self.image.axis)
        return np.broadcast_to(marks, (1, *(part.stop - part.start for part in space)))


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
        A name from `tvrestore methods`. The default is "nonlocal-biharmonic", or "biharmonic" outside 2-D. It is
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
        may_be_photograph=mask is not None or find_damage,
    )
    shape = np.shape(image)
    if channel_axis == "auto" and mask is not None and len(shape) == 3 and np.shape(mask) == shape[:2] != shape[1:]:
        channel_axis = 2  # the mask shows that the last axis holds channels
    budget = _arrays.budget_for(memory, out)
    planes = _arrays.ChannelsFirst.of(image, channel_axis, in_pieces=budget is not None)
    stays_lazy = mask is None or (budget is not None and hasattr(mask, "shape"))
    marks: Any = mask if stays_lazy else arrays.as_array(mask, "the mask")
    hole: LazyArray = _Hole(planes, marks, FillValues.of(planes) if mask is None else None)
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
