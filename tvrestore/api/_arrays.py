"""Run a task on a user's array: whole, or with `memory=` and `out=` tile by tile, so that it may stay on disk."""

import threading
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy import ndarray

from ..errors import InputError
from ..lazy import Box, LazyArray, WritableArray
from ..operators.casting import cast
from ..operators.colour import channels_back, channels_first
from ..result import Result
from ..solvers.run import Run
from ..tasks import arrays
from ..tiling import execute
from ..tiling import memory as memories
from ..tiling.fill_values import FillValues
from ..tiling.protocols import Task
from ..tiling.tiles import Tile, whole


@dataclass(frozen=True)
class ChannelsFirst:
    """A user's array, of any kind that slices, as (channels, *space). `axis` is the one that holds its channels."""

    array: Any
    axis: int | None

    @classmethod
    def of(cls, values: Any, channel_axis: arrays.ChannelAxis, in_pieces: bool) -> "ChannelsFirst":
        """If it is to be read `in_pieces`, nothing but one cell is read now."""
        if in_pieces and hasattr(values, "shape") and hasattr(values, "dtype"):
            arrays.as_array(values[(slice(1),) * len(values.shape)], complex_too=True)
        else:
            values = arrays.as_array(values, complex_too=True)
        return cls(values, arrays.resolve_channel_axis(values.shape, channel_axis))

    @property
    def shape(self) -> tuple[int, ...]:
        return channels_first(np.broadcast_to(0, self.array.shape), self.axis).shape

    @property
    def dtype(self) -> np.dtype:
        return self[(slice(None), *(slice(0, 1),) * (len(self.shape) - 1))].dtype

    def index(self, box: Box) -> Box:
        """A box of space, as an index into the array."""
        return box if self.axis is None else (*box[: self.axis], slice(None), *box[self.axis :])

    def __getitem__(self, box: Box) -> ndarray:
        return channels_first(arrays.as_array(self.array[self.index(box[1:])], complex_too=True), self.axis)


@dataclass(frozen=True)
class Marks:
    """A user's mask as (1 or channels, *space). Without one, the image's gaps are marked."""

    image: ChannelsFirst
    mask: LazyArray | None
    fills: FillValues | None = None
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


def budget_for(memory: int | str | None, out: object) -> int | None:
    """The bytes to work in. None if the user asked for no tiles."""
    return None if memory is None and out is None else memories.budget(memory)


def _is_same(a: object, b: object) -> bool:
    """Whether two arrays may be one in memory or on disk."""
    if isinstance(a, ndarray) and isinstance(b, ndarray) and np.may_share_memory(a, b):
        return True
    homes = [getattr(one, "filename", None) or getattr(one, "store_path", None) for one in (a, b)]
    return a is b or (homes[0] is not None and str(homes[0]) == str(homes[1]))


def _checked(out: WritableArray | None, image: ChannelsFirst) -> WritableArray:
    """The user's `out`, or a new array."""
    shape = tuple(image.array.shape)
    if out is None:
        return np.empty(shape, arrays.float_type(image.dtype))
    if tuple(getattr(out, "shape", ())) != shape or _is_same(out, image.array):
        raise InputError(f"out must be an array of shape {shape}, apart from the image")
    if image.dtype.kind == "c" and out.dtype.kind != "c":
        raise InputError(f"the image is complex, and out holds {out.dtype}")
    return out


def restore(task: Task, image: ChannelsFirst, budget: int | None, out: WritableArray | None, run: Run) -> Result:
    """With a budget, the result's image is `out`, or a new array that the tiles fill."""
    if budget is None:
        result = execute.in_memory(task, image, run)
        if "tangents" in result.details:
            result.details["tangents"] = channels_back(result.details["tangents"], image.axis)
        return replace(result, image=channels_back(result.image, image.axis))
    filled = _checked(out, image)
    writing = threading.Lock()

    def store(tile: Tile, values: ndarray) -> None:
        if filled.dtype.kind not in "fc" and not np.isfinite(values).all():
            raise InputError(f"out holds {filled.dtype}, which cannot mark the missing cells")
        with writing:  # two tiles may share a chunk
            filled[image.index(tile.own)] = cast(channels_back(values, image.axis), filled.dtype)

    plan = execute.make_plan(task, image, budget, in_pieces=True)
    execute.announce(plan)
    execute.execute(plan, store, run)
    return plan.result(filled, run)
