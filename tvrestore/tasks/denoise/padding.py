"""Padding: an area of one exact value around the data, as after masking an organ or warping a map. It is no data."""

from dataclasses import dataclass, replace

import numpy as np
from numpy import ndarray

from ...lazy import LazyArray
from ...operators.regions import dilate
from ...operators.sampling import crops
from ...result import Result
from ...solvers.run import Run
from ...tiling.protocols import Restorer
from ..arrays import float_type

SAMPLE_CELLS = 1 << 16
MIN_LEVELS = 16  # with fewer it is print or a drawing, whose ground is part of it
MIN_SHARE = 0.01  # of the cells
MIN_SOLID_SHARE = 0.97  # of the cells at that value; clipped noise and empty photon counts leave many by themselves


def _solid(is_at_value: ndarray) -> ndarray:
    """The cells in areas at least three wide, and the narrow tips of those."""
    return is_at_value & dilate(~dilate(~is_at_value, 1), 3)


def value_in(image: LazyArray) -> float | None:
    """The padding's value, if (channels, *space) has one. It fills a corner at least, in every channel."""
    if len(image.shape) < 3 or image.dtype.kind == "c":
        return None
    middle = tuple(slice(size // 2, size // 2 + 1) for size in image.shape[1:-2])
    ends = [(slice(0, min(3, size)), slice(max(size - 3, 0), size)) for size in image.shape[-2:]]
    corners = [image[(slice(None), *middle, rows, columns)] for rows in ends[0] for columns in ends[1]]
    for value in sorted({float(corner.flat[0]) for corner in corners if (corner == corner.flat[0]).all()}):
        sample = crops(image, SAMPLE_CELLS)
        if len(np.unique(sample)) < MIN_LEVELS:
            return None
        is_at_value = np.asarray((sample == value).all(axis=0))
        planes = is_at_value.reshape(-1, *is_at_value.shape[-2:])
        solid_share = np.mean([_solid(plane).mean() for plane in planes])
        if np.isfinite(value) and MIN_SHARE < solid_share >= MIN_SOLID_SHARE * is_at_value.mean():
            return value
    return None


@dataclass(frozen=True)
class Padded:
    """A restorer to which the padding is a gap."""

    inner: Restorer
    value: float

    def apply(self, image: ndarray, run: Run) -> ndarray:
        padding = np.asarray((image == self.value).all(axis=0))
        for index in np.ndindex(padding.shape[:-2]):
            padding[index] = _solid(padding[index])
        data = image.astype(float_type(image.dtype))
        data[:, padding] = np.nan
        restored = self.inner.apply(data, run)
        restored[:, padding] = self.value
        return restored

    def result(self, image: ndarray, run: Run) -> Result:
        result = self.inner.result(image, run)
        return replace(result, params=result.params | {"padding": self.value})
