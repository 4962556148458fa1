"""Rician noise: the magnitude of a complex value with Gaussian noise in both parts, as in MRI.

It raises the mean of dim values, so that air is not black. The magnitude is denoised, and that mean is inverted.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any, Self

import numpy as np
from numpy import ndarray

from ..errors import InputError, ParameterError
from ..operators.sampling import crops
from ..parameters import param
from . import white_level
from .model import Fill, Noise


@cache
def moments() -> tuple[ndarray, ndarray, ndarray]:
    """Some amplitudes, and the magnitude's mean and variance at each, for noise of deviation 1."""
    from scipy.special import i0e, i1e

    amplitude = np.concatenate([np.linspace(0, 8, 400), np.geomspace(8.1, 1000, 200)])
    half = amplitude**2 / 2
    mean = np.sqrt(np.pi / 2) * ((1 + half) * i0e(half / 2) + half * i1e(half / 2))
    return amplitude, mean, 2 + amplitude**2 - mean**2


def estimate(channel: ndarray) -> float:
    """The deviation in each part. Dim blocks show less than it, by a factor that their mean gives away."""
    channel = white_level.longest_last(channel.astype(float))
    rows = white_level.blocks(channel) if white_level.block_dims(channel.shape) else np.empty((0, 64))
    rows = rows[np.isfinite(rows).all(axis=1) & ((rows == 0).mean(axis=1) < 0.2) & (np.ptp(rows, axis=1) > 0)]
    if len(rows) < 10:
        return white_level.estimate(channel, ~np.isfinite(channel)).sigma
    scale = rows.max()
    low, high, *_ = white_level.band_powers((rows / scale).astype(np.float32))
    sigma, (_, mean, variance) = float(np.sqrt(np.median(high))), moments()
    for _ in range(20):
        share = np.interp(rows.mean(axis=1) / scale / max(sigma, 1e-12), mean, variance)
        flat = low / share <= max(np.quantile(low / share, 0.2), sigma**2)
        sigma = float(np.sqrt(np.median(high[flat] / share[flat]) / 0.976))
    return sigma * scale


@dataclass(frozen=True)
class Rician(Noise):
    name = "rician"
    reshapes = True
    footprint = 40

    deviation: list[float] = param("the noise in each part, by channel or for all", None, kind=tuple)

    @classmethod
    def measure(cls, image: Any, given: Mapping[str, Any]) -> Self:
        sample = crops(image, 1 << 19)
        if np.mean(sample < 0) > 0.05:
            raise InputError("Rician noise is that of magnitudes, which are not negative; leave out --noise")
        if len(given.get("deviation", [0])) not in (1, len(sample)):
            raise ParameterError(f"deviation takes one number, or one for each of the {len(sample)} channels")
        return cls(given.get("deviation") or [float(estimate(channel)) for channel in sample])

    def level(self, image: Any) -> float:
        return float(np.mean(self.deviation))

    def _deviations(self, image: ndarray) -> ndarray:
        return np.maximum(np.reshape(self.deviation, (-1, *(1,) * (image.ndim - 1))), 1e-300)

    def prepare(self, image: ndarray, fill: Fill) -> ndarray:
        return (
            image
            if len(self.deviation) == 1 or not self.level(image)
            else image * (self.level(image) / self._deviations(image))
        )

    def restore(self, solved: ndarray, image: ndarray) -> ndarray:
        if not self.level(image):
            return solved
        (amplitude, mean, _), ratio = moments(), solved / np.float64(self.level(image))
        inverted = np.where(ratio < mean[-1], np.interp(ratio, mean, amplitude), ratio)
        return np.where(np.isfinite(image), inverted * self._deviations(image), image)

    @staticmethod
    def simulate(clean: ndarray, rng: np.random.Generator, sigma: float) -> ndarray:
        """The magnitude, after noise of deviation `sigma` in both parts."""
        return np.hypot(rng.normal(clean, sigma), rng.normal(0, sigma, clean.shape))
