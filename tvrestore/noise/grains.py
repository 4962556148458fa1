"""Spread simulated noise over neighbouring pixels, as demosaicing, resampling or an instrument's own blur does."""

import numpy as np
from numpy import ndarray

FULL_WIDTH = 2 * np.sqrt(2 * np.log(2))  # of a Gaussian at half its height, over its deviation


def spread(noise: ndarray, grain: float) -> ndarray:
    """White noise (channels, *space) as grains about `grain` pixels wide in the last two axes, of the same variance."""
    if not grain:
        return noise
    from scipy.ndimage import correlate1d

    radius = int(np.ceil(1.5 * grain))
    taps = np.exp(-0.5 * (np.arange(-radius, radius + 1) * FULL_WIDTH / grain) ** 2)
    for axis in range(max(noise.ndim - 2, 1), noise.ndim):
        noise = correlate1d(noise, taps / np.linalg.norm(taps), axis, mode="mirror")
    return noise
