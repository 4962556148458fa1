"""Reduction by a whole factor on each axis, with the antialiased bicubic filter that Pillow and MATLAB use.

The scene is mirrored at its border. Then A·Aᵀ is diagonal in the DCT of the small image, so the proximal map is exact.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, reduce
from typing import TYPE_CHECKING

import numpy as np
from numpy import ndarray

from ..operators import dct
from .base import Degradation

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Kernel = Callable[[ndarray], ndarray]
RADIUS = 3  # of the widest kernel, in cells of the small image


def cubic(distance: ndarray) -> ndarray:
    """Keys's kernel, with a = −½."""
    x = np.abs(distance)
    return np.select([x < 1, x < 2], [(1.5 * x - 2.5) * x**2 + 1, ((2.5 - 0.5 * x) * x - 4) * x + 2])


def lanczos(distance: ndarray) -> ndarray:
    return np.where(np.abs(distance) < RADIUS, np.sinc(distance) * np.sinc(distance / RADIUS), 0)


def _mirrored(indices: ndarray, size: int) -> ndarray:
    folded = indices % (2 * size)
    return np.minimum(folded, 2 * size - 1 - folded)


@lru_cache(64)
def _resampling(kernel: Kernel, source: int, target: int, real: np.dtype) -> "csr_array":
    """The matrix from one count of cells to another over the same length. The kernel spans the larger cells."""
    from scipy.sparse import csr_array

    width = max(source / target, 1)
    centres = (np.arange(target) + 0.5) * source / target - 0.5
    half = int(np.ceil(RADIUS * width))
    columns = np.floor(centres).astype(int)[:, None] + np.arange(1 - half, half + 1)
    weights = kernel((columns - centres[:, None]) / width)
    weights = weights / weights.sum(axis=1, keepdims=True)
    rows, taps = np.nonzero(weights)
    entries = weights[rows, taps].astype(real), (rows, _mirrored(columns[rows, taps], source))
    return csr_array(entries, (target, source))


def _along(matrix: "csr_array", image: ndarray, axis: int) -> ndarray:
    lines = np.moveaxis(image, axis, 0)
    return np.moveaxis((matrix @ lines.reshape(len(lines), -1)).reshape(-1, *lines.shape[1:]), 0, axis)


def resampled(image: ndarray, shape: tuple[int, ...], kernel: Kernel = lanczos) -> ndarray:
    """An image of floats whose last axes have been resampled to `shape`."""
    for axis in range(-1, -1 - len(shape), -1):
        if image.shape[axis] != shape[axis]:
            image = _along(_resampling(kernel, image.shape[axis], shape[axis], image.dtype), image, axis)
    return np.ascontiguousarray(image)


@lru_cache(64)
def _eigenvalues(size: int, factor: int) -> ndarray:
    """Those of A·Aᵀ on one axis: the cosine series of the filter's autocorrelation at whole multiples of the factor."""
    taps = cubic((np.arange(-RADIUS * factor, (RADIUS + 1) * factor) + 0.5) / factor - 0.5) / factor
    lags = np.arange(1 - len(taps), len(taps))
    products = np.correlate(taps, taps, "full")[lags % factor == 0]
    return np.cos(np.pi * np.outer(np.arange(size) / size, lags[lags % factor == 0] / factor)) @ products


@dataclass(frozen=True)
class Shrink(Degradation):
    """`factors` belong to the last axes."""

    factors: tuple[int, ...]

    def scene_shape(self, observed: ndarray) -> tuple[int, ...]:
        """The last sides of the scene."""
        return tuple(size * by for size, by in zip(observed.shape[-len(self.factors) :], self.factors))

    def forward(self, scene: ndarray) -> ndarray:
        shape = tuple(size // by for size, by in zip(scene.shape[-len(self.factors) :], self.factors))
        return resampled(scene, shape, cubic)

    def adjoint(self, observed: ndarray) -> ndarray:
        for axis in range(-1, -1 - len(self.factors), -1):
            size = observed.shape[axis]
            if (factor := self.factors[axis]) > 1:
                observed = _along(_resampling(cubic, size * factor, size, observed.dtype).T, observed, axis)
        return np.ascontiguousarray(observed)

    def nearest(self, scene: ndarray, observed: ndarray, weight: float = 0.0) -> ndarray:
        """scene + Aᵀ·(A·Aᵀ + weight)⁻¹·(observed − A·scene). With no weight, it is reduced exactly to `observed`."""
        dims = len(self.factors)
        eigenvalues = reduce(np.multiply.outer, map(_eigenvalues, observed.shape[-dims:], self.factors))
        misfit = dct.transform(observed - self.forward(scene), dims)
        misfit /= (eigenvalues + weight).astype(misfit.dtype)
        return scene + self.adjoint(dct.transform(misfit, dims, inverse=True))

    def interpolated(self, observed: ndarray) -> ndarray:
        """The scene nearest to Lanczos's interpolation that is reduced to `observed`."""
        return self.nearest(resampled(observed, self.scene_shape(observed)), observed)
