"""Photon noise, whose variance is gain·(value − dark): its estimation and its stabilisation."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy import ndarray

from ..errors import InputError, ParameterError
from ..operators.sampling import checked_span, crops
from ..parameters import param
from . import local, white_level
from .model import Fill, Noise

FEW = 3  # below so many photons a pixel, the transform leaves the noise skewed
WIDTH = 20  # of the mean that then takes out the bias


def estimate(channel: ndarray) -> tuple[float, float]:
    """The gain and the dark level: a line through the variance of flat blocks against their mean.

    Gaussian read noise shifts that line, and so is part of the dark level.
    """
    channel = white_level.longest_last(channel.astype(float))
    values = channel[np.isfinite(channel)]
    if not values.size or not (spread := float(np.ptp(values))):
        return 1.0, float(values.min(initial=0)) - 1
    low, scaled = float(values.min()), (channel - values.min()) / spread
    rows = white_level.blocks(scaled) if white_level.block_dims(channel.shape) else np.empty((0, 64))
    rows = rows[np.isfinite(rows).all(axis=1) & (np.ptp(rows, axis=1) > 0)]
    rows = rows[(rows == 1).sum(axis=1) <= 1]  # not clipped
    if len(rows) < 40:  # too little to fit a line: take it to pass through zero
        variance = white_level.estimate(channel, ~np.isfinite(channel)).sigma ** 2
        return max(variance / (values.mean() - min(low, 0)), 1e-9 * spread), min(low, 0)
    means = rows.mean(axis=1)
    (coarse, fine, *_) = white_level.band_powers(rows.astype(np.float32))
    points = []
    for group in np.array_split(np.argsort(means), min(16, len(rows) // 20)):
        texture = coarse[group] / means[group]
        flat = group[texture <= np.median(texture)]
        points.append((means[flat].mean(), fine[flat].mean()))
    level, variance = np.array(points).T
    trust = 1 / np.maximum(variance, 1e-12)
    for _ in range(5):  # texture only ever adds variance, so points above the line count for less
        gain, offset = np.polyfit(level, variance, 1, w=trust) if np.ptp(level) > 1e-6 else (0.0, variance.mean())
        excess = variance / np.maximum(gain * level + offset, 1e-12) - 1
        trust = 1 / np.maximum(variance, 1e-12) / (1 + (np.maximum(excess, 0) / 0.1) ** 2)
    if gain < 0.01 * variance.mean():  # no dependence on brightness: an all but linear transform
        gain, offset = 0.01 * variance.mean(), variance.mean()
    dark = min(-offset / gain, level[0] - 0.5 * variance[0] / gain)
    if dark > -gain and np.mean(values == low) > 1e-3:  # cells that caught no photon show the level exactly
        dark = 0.0
    return float(gain * spread), float(low + dark * spread)


def stabilise(counts: ndarray) -> ndarray:
    """Anscombe's transform, after which the noise has a standard deviation near 1."""
    return 2 * np.sqrt(np.maximum(counts + 0.375, 0))


def unbiased_inverse(mean: ndarray) -> ndarray:
    """The expected count, from the expected transform: Mäkitalo and Foi's closed form."""
    inverse, root = 1 / np.maximum(mean, 1.5**0.5), 1.5**0.5
    return 0.25 / inverse**2 - 0.125 + inverse * (0.25 * root + inverse * (0.625 * root * inverse - 1.375))


@dataclass(frozen=True)
class Poisson(Noise):
    name = "poisson"
    reshapes = True
    footprint = 60
    reach = 3 * WIDTH

    gain: list[float] = param("the file's units per photon, by channel or for all", None, kind=tuple, positive=True)
    dark: list[float] = param("the value at which the variance is zero", None, kind=tuple, low=-np.inf)

    @classmethod
    def measure(cls, image: Any, given: Mapping[str, Any]) -> Self:
        channels = image.shape[0]
        if any(len(value) not in (1, channels) for value in given.values()):
            raise ParameterError(f"gain and dark take one number, or one for each of the {channels} channels")
        values = {name: value * (channels // len(value)) for name, value in given.items()}
        if len(values) == 2:
            return cls(**values)
        sample = crops(image, 1 << 19)
        checked_span(float(np.abs(sample[np.isfinite(sample)], dtype=float).max(initial=0)))
        gain, dark = zip(*map(estimate, sample))
        return cls(**{"gain": list(gain), "dark": list(dark), **values})

    def _photons(self, image: ndarray) -> tuple[ndarray, ndarray, float]:
        """Gain and dark level, shaped to broadcast, and the unit that gives stabilised noise a σ of one photon."""
        gain, dark = (np.reshape(values, (-1, *(1,) * (image.ndim - 1))) for values in (self.gain, self.dark))
        return gain, dark, float(gain.mean())

    def level(self, image: Any) -> float | None:
        """Few photons pile up at zero, which a measure of the flattest blocks would take for clipping."""
        sample = crops(image, 1 << 16)
        gain, dark, unit = self._photons(sample)
        counts = (sample - dark) / gain
        steps = np.diff(stabilise(counts))
        if not np.isfinite(steps).any() or np.nanmedian(counts) >= FEW:
            return None
        # A lone photon stands far above the deviation, and must not pass for detail.
        return unit * min(float(np.nanmean(steps**2) / 2) ** 0.25 * 1.1, 1.05)

    def prepare(self, image: ndarray, fill: Fill) -> ndarray:
        gain, dark, unit = self._photons(image)
        return np.where(np.isfinite(image), unit * stabilise((image - dark) / gain), image)

    def restore(self, solved: ndarray, image: ndarray) -> ndarray:
        (gain, dark, unit), finite = self._photons(image), np.isfinite(image)
        counts = unbiased_inverse(np.where(finite, solved, 0) / unit)
        if (counts < FEW).any():
            # A denoiser leans towards the median, which lies below the mean. Bright cells have no part in this.
            few, counts = finite * np.clip(2 - 2 * counts / FEW, 0, 1), np.maximum(counts, 0)
            caught, kept = (local.mean_around(one, few, WIDTH) for one in ((image - dark) / gain, counts))
            counts = np.maximum(counts + few * np.nan_to_num(caught - kept), 0)
        return np.where(finite, gain * counts + dark, image)

    @staticmethod
    def simulate(clean: ndarray, rng: np.random.Generator, gain: float) -> ndarray:
        """Counts of photons that are worth `gain` each."""
        if clean.min() < 0:
            raise InputError("Poisson noise needs values of 0 or more")
        return gain * rng.poisson(clean / gain)
