"""Bring data near 0 and to a range of 1, which is how every method sees it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy import ndarray

from ..operators.sampling import checked_span
from ..threads import by_rows
from .arrays import float_type


@dataclass(frozen=True)
class Scaling:
    """The shift of each channel and the common scale that bring data near 0 and to a range of 1."""

    offsets: ndarray
    scale: float

    @classmethod
    def of(cls, image: ndarray, known: ndarray | None = None) -> "Scaling":
        """Measured on the `known` cells of (channels, *space)."""
        offsets = np.zeros(len(image))
        scale = 0.0
        for c, channel in enumerate(image):
            values = channel if known is None else channel[known[c % len(known)]]
            if values.size:
                offsets[c] = np.median(values.flat[:: values.size // 1021 + 1].astype(float))
                scale = max(scale, _span(values[None]))
        return cls(offsets.reshape(-1, *(1,) * (image.ndim - 1)), checked_span(scale) or 1.0)

    def apply(self, image: ndarray, real: Any) -> ndarray:
        """The scaled data, of type `real` and contiguous."""
        wide = np.promote_types(float_type(image.dtype), real)
        data = np.empty(image.shape, real)

        def work(part: tuple) -> None:
            with np.errstate(invalid="ignore", over="ignore"):
                shifted = np.subtract(image[part], self.offsets.astype(wide), dtype=wide, order="C")
                np.divide(shifted, wide.type(self.scale), out=data[part])

        by_rows(image.shape, work)
        return data


def _span(image: ndarray) -> float:
    lows, highs = zip(*by_rows(image.shape, lambda part: (image[part].min(), image[part].max())))
    return float(max(highs)) - float(min(lows))


def precision(tol: float | None, dims: int) -> type:
    """Single precision, unless the tolerance is beyond it or the data is only a signal."""
    return np.float64 if dims == 1 or (tol is not None and 0 < tol < 1e-5) else np.float32
