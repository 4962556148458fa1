"""Stein's unbiased risk estimate: a denoiser's mean squared error, with no clean image.

The divergence is taken by one random probe, as in Ramani, Blu and Unser's Monte Carlo SURE.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy import ndarray

from ...noise.awgn import noiseless


def live_cells(noisy: ndarray) -> ndarray:
    """Where (channels, *space) carries noise: it is not clipped, flat or missing."""
    return ~noiseless(noisy)


class Probe:
    """A noisy image and its nudged twin. `live` marks the cells that carry noise."""

    def __init__(self, noisy: ndarray, sigma: float | ndarray, live: ndarray) -> None:
        self.noisy = noisy
        self.live = live
        self.sigma = sigma
        self.signs = (np.random.default_rng(0).integers(0, 2, noisy.shape) * 2 - 1) * live
        self.size = 0.1
        self.nudged = (noisy + self.size * sigma * self.signs).astype(noisy.dtype)

    def risk(self, restored: ndarray, restored_twin: ndarray) -> float:
        """The estimated mean squared error over the live cells, from the denoiser's two results."""
        response = (restored_twin.astype(float) - restored) * self.signs * self.sigma / self.size
        errors = (restored.astype(float) - self.noisy) ** 2 - np.square(self.sigma) + 2 * response
        return float(errors.sum(where=self.live) / max(np.count_nonzero(self.live), 1))


def best_factor(risk: Callable[[float], float], step: float, max_steps: int) -> tuple[float, float]:
    """The best factor within `max_steps` multiplications or divisions by `step` from 1, and the minimum risk seen."""
    seen: dict[int, float] = {}

    def at(power: int) -> float:
        if power not in seen:
            seen[power] = risk(step**power)
        return seen[power]

    best = 0
    way = 1 if at(1) < at(0) else -1
    while at(best + way) < at(best):
        best += way
        if abs(best) == max_steps:
            return step**best, at(best)
    below = at(best - 1)
    middle = at(best)
    above = at(best + 1)
    bend = below - 2 * middle + above
    return step ** (best + ((below - above) / (2 * bend) if bend > 0 and math.isfinite(bend) else 0)), middle
