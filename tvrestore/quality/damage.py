"""Seeded damage, to make test inputs from clean images."""

import numpy as np
from numpy import ndarray

from ..errors import InputError


def add_noise(
    clean: ndarray,
    rng: np.random.Generator,
    sigma: float = 0.0,
    gain: float | None = None,
    impulses: float = 0.0,
    extremes: tuple[float, float] = (0.0, 1.0),
) -> ndarray:
    """Poisson noise of `gain` units a photon, then Gaussian noise, then salt and pepper. Nothing is clipped."""
    finite = np.isfinite(clean)
    noisy = np.where(finite, clean, 0).astype(float)
    if gain:
        if noisy.min() < 0:
            raise InputError("Poisson noise needs values of 0 or more")
        noisy = gain * rng.poisson(noisy / gain)
    if sigma:
        noisy += rng.normal(0, sigma, noisy.shape)
    if impulses:
        draws = rng.random(noisy.shape)
        noisy = np.where(draws < impulses, np.where(draws < impulses / 2, *extremes), noisy)
    return np.where(finite, noisy, clean)
