"""Norms of a field (channels, components, *space), each with the projection onto its dual ball."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
from numpy import ndarray


def dot(a: ndarray, b: ndarray) -> float:
    """Σ a·b. Lines are summed apart and their sums in double precision, so a large image loses no accuracy."""
    return float(np.einsum("...i,...i->...", a, b).sum(dtype=float))


def length(field: ndarray) -> ndarray:
    """The Euclidean length over channels and components, at each place."""
    return np.sqrt(np.einsum("ck...,ck...->...", field, field))


class Norm(Protocol):
    """What dual solvers need of a penalty."""

    def value(self, field: ndarray) -> float:
        """The norm of `field`."""

    def project(self, field: ndarray, radius: float) -> ndarray:
        """The nearest field whose dual norm is at most `radius`."""


class Grouped:
    """Σ over places and groups of the Euclidean length of the group, channels included.

    `sizes` cuts the components into groups. One group of them all is the isotropic norm.
    """

    def __init__(self, sizes: Sequence[int]) -> None:
        self.sizes = list(sizes)

    def _lengths(self, field: ndarray) -> ndarray:
        return np.stack([length(group) for group in np.split(field, np.cumsum(self.sizes)[:-1], axis=1)])

    def magnitude(self, field: ndarray) -> ndarray:
        """The length of each component's group, in a shape that broadcasts to the field's."""
        lengths = self._lengths(field)
        return lengths if len(self.sizes) == 1 else np.repeat(lengths, self.sizes, axis=0)

    def value(self, field: ndarray) -> float:
        return float(self._lengths(field).sum())

    def project(self, field: ndarray, radius: float) -> ndarray:
        return field * (radius / np.maximum(self.magnitude(field), radius))


class Global:
    """√(Σ over channels of the squared total variation): Blomgren and Chan's colour norm."""

    @staticmethod
    def _lengths(field: ndarray) -> ndarray:
        return np.sqrt(np.einsum("ck...,ck...->c...", field, field)).reshape(len(field), -1)

    def value(self, field: ndarray) -> float:
        return float(np.linalg.norm(self._lengths(field).sum(axis=1)))

    def project(self, field: ndarray, radius: float) -> ndarray:
        # The dual ball gives each channel a radius r, with ‖r‖ ≤ radius. At the nearest point,
        # Σ(length − r)₊ = μ·r in each channel. That is linear once we know which lengths exceed r.
        lengths = self._lengths(field)
        if np.linalg.norm(longest := lengths.max(axis=1)) <= radius:
            return field
        radii = np.zeros(len(field))
        counts = np.zeros(len(field))
        for _ in range(50):
            over = lengths >= np.minimum(radii, longest)[:, None].astype(lengths.dtype)
            before = counts
            counts = np.count_nonzero(over, axis=1)
            if np.array_equal(before, counts):
                break
            totals = (lengths * over).sum(axis=1).astype(float)
            mu = 0.0
            for _ in range(30):  # Newton's method on 1 / ‖r‖, which is nearly linear in μ
                radii = totals / (counts + mu)
                size = np.linalg.norm(radii)
                if size < radius * (1 + 1e-12):  # μ only rises; at 0, too many lengths are still counted
                    break
                mu += (size / radius - 1) * size**2 / (radii**2 / (counts + mu)).sum()
        limits = radii[:, None].astype(lengths.dtype)
        shrink = limits / np.maximum(lengths, limits + np.finfo(lengths.dtype).tiny)
        return field * shrink.reshape(len(field), 1, *field.shape[2:])


class Nuclear:
    """Σ over places of √λ₊ + √λ₋, the λ being the eigenvalues of the first fundamental form."""

    @staticmethod
    def _form(field: ndarray) -> tuple[ndarray, ndarray, ndarray, ndarray, ndarray]:
        """For two components: the form's half difference, off-diagonal, half spread and singular values."""
        first = field[:, 0]
        second = field[:, 1]
        a = (first * first).sum(0)
        b = (first * second).sum(0)
        c = (second * second).sum(0)
        spread = np.sqrt(((a - c) / 2) ** 2 + b * b)
        large = np.sqrt((a + c) / 2 + spread)
        # The determinant as a sum of squared minors keeps the small value accurate in single precision.
        minors = (first[i] * second[j] - first[j] * second[i] for i in range(len(field)) for j in range(i))
        area = np.sqrt(sum((minor * minor for minor in minors), np.zeros_like(a)))
        return (a - c) / 2, b, spread, large, area / (large + np.finfo(a.dtype).tiny)

    def value(self, field: ndarray) -> float:
        if field.shape[1] != 2:
            return float(np.linalg.svd(np.moveaxis(field, (0, 1), (-2, -1)), compute_uv=False).sum())
        *_, large, small = self._form(field)
        return float((large + small).sum())

    def project(self, field: ndarray, radius: float) -> ndarray:
        if field.shape[1] != 2:
            left, values, right = np.linalg.svd(np.moveaxis(field, (0, 1), (-2, -1)), full_matrices=False)
            return np.moveaxis((left * np.minimum(values, radius)[..., None, :]) @ right, (-2, -1), (0, 1))
        half, off, spread, large, small = self._form(field)
        large = radius / np.maximum(large, radius)
        small = radius / np.maximum(small, radius)
        mean = (large + small) / 2
        lean = (large - small) / (2 * spread + np.finfo(half.dtype).tiny)
        half = half * lean
        off = off * lean
        first = field[:, 0]
        second = field[:, 1]
        return np.stack([(mean + half) * first + off * second, off * first + (mean - half) * second], axis=1)
