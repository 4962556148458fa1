"""Photon noise, whose variance is gain·(value − dark): its estimation and its stabilisation."""

import numpy as np
from numpy import ndarray

from . import noise


def estimate(channel: ndarray) -> tuple[float, float]:
    """The gain and the dark level: a line through the variance of flat blocks against their mean.

    Gaussian read noise shifts that line, and so is part of the dark level.
    """
    channel = noise.longest_last(channel.astype(float))
    values = channel[np.isfinite(channel)]
    if not values.size or not (spread := float(np.ptp(values))):
        return 1.0, float(values.min(initial=0)) - 1
    low, scaled = float(values.min()), (channel - values.min()) / spread
    rows = noise.blocks(scaled) if noise.block_dims(channel.shape) else np.empty((0, 64))
    rows = rows[np.isfinite(rows).all(axis=1) & (np.ptp(rows, axis=1) > 0)]
    rows = rows[(rows == 1).sum(axis=1) <= 1]  # not clipped
    if len(rows) < 40:  # too little to fit a line: take it to pass through zero
        variance = noise.estimate(channel, ~np.isfinite(channel)).sigma ** 2
        return max(variance / (values.mean() - min(low, 0)), 1e-9 * spread), min(low, 0)
    means = rows.mean(axis=1)
    (coarse, fine, *_) = noise.band_powers(rows.astype(np.float32))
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
