"""Run a plan on a user's array: whole, or with `memory=` and `out=` tile by tile, so that it may stay on disk."""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy import ndarray

from ..errors import InputError
from ..operators.casting import cast
from ..operators.colour import channels_back, channels_first
from ..planning import arrays
from ..planning.request import Request
from ..result import Result
from ..solvers.run import Run
from ..tiling import memory as memories
from ..tiling.sweep import Restorer, Tiled, Tiler, sweep
from ..tiling.tiles import Box, Tile


@dataclass(frozen=True)
class Sliced:
    """Any array that slices, as (channels, *space)."""

    array: Any
    axis: int | None

    @classmethod
    def of(cls, values: Any, channel_axis: arrays.ChannelAxis) -> "Sliced":
        """Nothing but one cell is read."""
        array = values if hasattr(values, "shape") and hasattr(values, "dtype") else np.asarray(values)
        arrays.as_array(array[(slice(1),) * len(array.shape)], complex_too=True)
        return cls(array, arrays.resolve_channel_axis(array.shape, channel_axis))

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


def _is_same(a: Any, b: Any) -> bool:
    """Whether two arrays may be one in memory or on disk."""
    if isinstance(a, ndarray) and isinstance(b, ndarray) and np.may_share_memory(a, b):
        return True
    homes = [getattr(one, "filename", None) or getattr(one, "store_path", None) for one in (a, b)]
    return a is b or (homes[0] is not None and str(homes[0]) == str(homes[1]))


def restore(image: Sliced, plan: Callable[[int], Tiled], memory: int | str | None, out: Any, run: Run) -> Result:
    """Plan for a budget in bytes, and fill `out`, or a new array, which is the result's image."""
    if out is None:
        out = np.empty(image.array.shape, arrays.float_type(image.dtype))
    if tuple(getattr(out, "shape", ())) != tuple(image.array.shape) or _is_same(out, image.array):
        raise InputError(f"out must be an array of shape {tuple(image.array.shape)}, apart from the image")
    if image.dtype.kind == "c" != out.dtype.kind:
        raise InputError(f"the image is complex, and out holds {out.dtype}")
    tiled, writing = plan(memories.budget(memory)), threading.Lock()

    def store(tile: Tile, values: ndarray) -> None:
        if out.dtype.kind not in "fc" and not np.isfinite(values).all():
            raise InputError(f"out holds {out.dtype}, which cannot mark the missing cells")
        with writing:  # two tiles may share a chunk
            out[image.index(tile.own)] = cast(channels_back(values, image.axis), out.dtype)

    sweep(tiled, tiled.shape(), store, run)
    return tiled.result(out, run)


def either_way(
    image: Any, channel_axis: arrays.ChannelAxis, request: Request, choose: Callable[[Any, Request], Restorer],
    tiler: Tiler, memory: int | str | None, out: Any, run: Run,
) -> Result:  # fmt: skip
    """Restore in tiles if `memory` or `out` is given, and otherwise whole."""
    if memory is not None or out is not None:
        large = Sliced.of(image, channel_axis)
        cost = tiler.footprint(request, large.shape, large.dtype.itemsize)
        return restore(large, lambda budget: tiler.tiled(large, request, budget // cost), memory, out, run)
    array = arrays.as_array(image, complex_too=True)
    axis = arrays.resolve_channel_axis(array.shape, channel_axis)
    restorer = choose(data := channels_first(array, axis), request)
    return restorer.result(channels_back(restorer.apply(data, run), axis), run)
