"""Fill a grid whose last axis is a circle, as longitude is."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy import ndarray

from ...lazy import LazyArray


@dataclass(frozen=True)
class Around:
    """An array with half of itself repeated at each end of its last axis. It only has a shape and slices."""

    array: LazyArray

    @property
    def lead(self) -> int:
        return self.array.shape[-1] // 2

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.array.shape[:-1], self.array.shape[-1] + 2 * self.lead)

    @property
    def dtype(self) -> np.dtype:
        return self.array.dtype

    def __getitem__(self, box: tuple) -> ndarray:
        size = self.array.shape[-1]
        start, stop, _ = box[-1].indices(self.shape[-1])
        spans = (
            (max(start - turn, 0), min(stop - turn, size)) for turn in (self.lead - size, self.lead, self.lead + size)
        )
        return np.concatenate([self.array[(*box[:-1], slice(*span))] for span in spans if span[0] < span[1]], axis=-1)


def filled(fill: Callable[[ndarray, ndarray], ndarray], image: ndarray, hole: ndarray) -> ndarray:
    """Apply `fill(image, hole)` with the cut moved to where no hole is near, or else with both ends repeated."""
    used = np.flatnonzero(hole.any(axis=tuple(range(hole.ndim - 1))))
    lanes = np.diff(used, append=used[:1] + hole.shape[-1])
    if not used.size or lanes.max() >= 32:
        cut = int(used[lanes.argmax()] + lanes.max() // 2) if used.size else 0
        return np.roll(fill(np.roll(image, -cut, -1), np.roll(hole, -cut, -1)), cut, -1)
    wide = Around(image)
    everything = (slice(None),) * image.ndim
    return fill(wide[everything], Around(hole)[everything])[..., wide.lead : wide.lead + image.shape[-1]]
