"""The data term of a blurred image, with its proximal map: Gaussian or Poisson, with gaps and clipped cells."""

import math
from dataclasses import dataclass

import numpy as np
from numpy import ndarray

from ..operators.norms import dot


@dataclass(frozen=True)
class Fit:
    """½Σ_known (v − data)². `clipped` cells only ask that v is no lower. All are (channels, *image).

    With `photons`, the mean level, it is photons·Σ_known (v − data·log v) instead, and the scene is not negative.
    A `background` for each channel has then been taken off the data, though its photons were counted.
    Without photons, each cell's square may be weighted by its `weights`.
    """

    data: ndarray
    known: ndarray | None = None
    clipped: ndarray | None = None
    photons: float | None = None
    sigma: float = math.inf
    weights: ndarray | None = None
    background: ndarray | float = 0.0

    def nearest(self, point: ndarray, rho: float, part: tuple) -> ndarray:
        """The proximal map, on a part of the image."""
        data = self.data[part]
        if self.photons:
            half = (point + self.background - self.photons / rho) / 2
            product = (data + self.background) * (self.photons / rho)
            root = np.sqrt(half * half + product)
            best = np.where(half > 0, half + root, product / np.maximum(root - half, 1e-30)) - self.background
        elif self.weights is not None:
            best = (self.weights[part] * data + rho * point) / (self.weights[part] + rho)
        else:
            best = (data + rho * point) / (1 + rho)
        if self.clipped is not None:
            best = np.where(self.clipped[part], np.maximum(best, point), best)
        return best if self.known is None else np.where(self.known[part], best, point)

    def energy(self, seen: ndarray, part: tuple) -> float:
        data = self.data[part]
        seen = seen if self.clipped is None else np.where(self.clipped[part], np.minimum(seen, data), seen)
        seen = seen if self.known is None else np.where(self.known[part], seen, data)
        if not self.photons:
            return dot(seen - data, (seen - data) * (1 if self.weights is None else self.weights[part])) / 2
        data = data + self.background
        seen = seen + self.background
        ratio = np.maximum(data, 1e-20) / np.maximum(seen, 1e-20)
        return self.photons * float(np.sum(seen - data + data * np.log(ratio), dtype=float))
