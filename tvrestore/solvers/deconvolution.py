"""ADMM for a data term seen through a blur, plus a penalty on differences.

It splits off the blurred scene, so that unknown cells and photon noise cost nothing extra, and the differences. What
is left is diagonal in the FFT, as in Almeida and Figueiredo's "Deconvolving images with unknown boundaries".
Differences that would leave the scene, or wrap around it, are kept for the FFT's sake but cost nothing.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy import ndarray

from ..operators.blur import Blur
from ..operators.colour import mix
from ..operators.norms import dot
from ..threads import slabs, spread
from .run import Measure, Run, Stop

RELAXATION = 1.8


@dataclass(frozen=True)
class Fit:
    """½Σ_known (v − data)². `clipped` cells only ask that v is no lower. All are (channels, *image).

    With `photons`, the mean level, it is photons·Σ_known (v − data·log v) instead, and the scene is not negative.
    A `background` for each channel has then been taken off the data, though its photons were counted.
    Without photons, each cell's square may be weighted by its `trust`.
    """

    data: ndarray
    known: ndarray | None = None
    clipped: ndarray | None = None
    photons: float | None = None
    sigma: float = math.inf
    trust: ndarray | None = None
    background: ndarray | float = 0.0

    def nearest(self, point: ndarray, stiffness: float, part: tuple) -> ndarray:
        """The proximal map, on a part of the image."""
        data = self.data[part]
        if self.photons:
            half = (point + self.background - self.photons / stiffness) / 2
            product = (data + self.background) * (self.photons / stiffness)
            root = np.sqrt(half * half + product)
            best = np.where(half > 0, half + root, product / np.maximum(root - half, 1e-30)) - self.background
        elif self.trust is not None:
            best = (self.trust[part] * data + stiffness * point) / (self.trust[part] + stiffness)
        else:
            best = (data + stiffness * point) / (1 + stiffness)
        if self.clipped is not None:
            best = np.where(self.clipped[part], np.maximum(best, point), best)
        return best if self.known is None else np.where(self.known[part], best, point)

    def energy(self, seen: ndarray, part: tuple) -> float:
        data = self.data[part]
        seen = seen if self.clipped is None else np.where(self.clipped[part], np.minimum(seen, data), seen)
        seen = seen if self.known is None else np.where(self.known[part], seen, data)
        if not self.photons:
            return dot(seen - data, (seen - data) * (1 if self.trust is None else self.trust[part])) / 2
        data = data + self.background
        seen = seen + self.background
        ratio = np.maximum(data, 1e-20) / np.maximum(seen, 1e-20)
        return self.photons * float(np.sum(seen - data + data * np.log(ratio), dtype=float))


@dataclass(frozen=True)
class Penalty:
    """weight·Σ(local·|a| − pull·a), or with `square` ½·weight·Σ|a|², where a = gains·(differences of `order` 1 or 2).

    `basis` takes the channels to those that the gains are for. `threshold` is a typical size of |a|.
    """

    order: int
    weight: float
    threshold: float
    steps: Sequence[float]
    basis: ndarray
    gains: Sequence[float]
    square: bool = False
    pull: ndarray | None = None
    local: ndarray | None = None

    @property
    def rows(self) -> list[tuple[tuple[int, ...], float]]:
        """For each component: the axes that it is a difference along, and its factor."""
        along = itertools.combinations_with_replacement(range(len(self.steps)), self.order)
        return [(axes, len(set(axes)) ** 0.5 / math.prod(self.steps[a] for a in axes)) for axes in along]


def _difference(x: ndarray, axis: int, backward: bool = False) -> ndarray:
    """A forward difference along an axis of space, or its adjoint. The first axis loses a row, and the others wrap."""
    if not axis:
        return x[:, :-1] - x[:, 1:] if backward else x[:, 1:] - x[:, :-1]
    out = np.roll(x, 1 if backward else -1, axis + 1)
    out -= x
    return out


def _rows(x: ndarray, start: int, stop: int) -> ndarray:
    """Rows of the first axis of space, which wrap."""
    return x[:, start:stop] if start >= 0 and stop <= x.shape[1] else x.take(range(start, stop), 1, mode="wrap")


def differences(scene: ndarray, penalty: Penalty, rows: slice) -> ndarray:
    """The field a, as (components, channels, *rows), of a scene in the penalty's basis."""
    out = np.empty((len(penalty.rows), len(scene), rows.stop - rows.start, *scene.shape[2:]), scene.dtype)
    gains = np.reshape(penalty.gains, (-1, *(1,) * (scene.ndim - 1)))
    for component, (axes, factor) in zip(out, penalty.rows):
        x = _rows(scene, rows.start, rows.stop + axes.count(0))
        for axis in axes:
            x = _difference(x, axis)
        np.multiply(x, (factor * gains).astype(x.dtype), out=component)
    return out


def _adjoint(field: ndarray, penalty: Penalty, rows: slice) -> ndarray:
    total = np.float32(0)
    gains = np.reshape(penalty.gains, (-1, *(1,) * (field.ndim - 2)))
    for component, (axes, factor) in zip(field, penalty.rows):
        x = _rows(component, rows.start - axes.count(0), rows.stop)
        for axis in axes:
            x = _difference(x, axis, backward=True)
        x *= (factor * gains).astype(x.dtype)
        total = total + x
    return np.asarray(total)


def _symbol(blur: Blur, penalty: Penalty) -> ndarray:
    """The FFT's eigenvalues of the differences' normal operator."""
    lines = np.ix_(
        *(4 * np.sin(np.pi * np.arange(m) / n, dtype=blur.real) ** 2 for m, n in zip(blur.response.shape, blur.shape))
    )
    parts: Any = (factor**2 * math.prod(lines[a] for a in axes) for axes, factor in penalty.rows)
    return np.asarray(sum(parts))


class _Admm:
    """In Douglas and Rachford's form: each split keeps a `point`, and its proximal map's value."""

    def __init__(self, blur: Blur, fit: Fit, penalty: Penalty, start: ndarray) -> None:
        self.blur = blur
        self.fit = fit
        self.penalty = penalty
        self.scene = mix(penalty.basis, start)
        self.pieces = slabs((start.shape[1], start.size // start.shape[1]), 1 << 15)
        self.rho = penalty.weight if penalty.square else penalty.weight / penalty.threshold
        self.stiffness = stiffness = min(12 * self.rho, 1.0)  # of the split of the blurred scene
        self.floor = 2 * self.rho + 1e-3 * stiffness if fit.photons else 0.0  # of the split that keeps it above zero
        gains = np.reshape(penalty.gains, (-1, *(1,) * len(blur.shape))).astype(start.dtype)
        normal = stiffness * np.abs(blur.response) ** 2 + self.rho * gains**2 * _symbol(blur, penalty) + self.floor
        self.inverse = (1 / np.maximum(normal, 1e-12)).astype(start.dtype)
        self.back = stiffness * blur.response.conj()
        self.blurred = blur.inverse(blur.transform(start) * blur.response)
        self.points = np.zeros((len(penalty.rows), *start.shape), start.dtype)
        self.reflected = np.zeros_like(self.points)
        self.right = np.empty_like(start)
        self.point = np.zeros_like(start)
        self.mirror = np.zeros_like(start)
        self.low = np.zeros_like(start) if fit.photons else None
        self.relaxation = 1.0

    def _moved(self, point: ndarray, reflected: ndarray, value: ndarray) -> ndarray:
        """Move a split's point towards a new value. Its proximal map was halfway to its reflection."""
        value -= 0.5 * (point + reflected)
        value *= self.relaxation
        point += value
        return point

    def _split(self, rows: slice, measuring: bool) -> tuple[float, float, float]:
        """Renew the splits on some rows. Returns the energy, the squared gap to the splits, and the squared field."""
        penalty = self.penalty
        here = (slice(None), rows)
        field = differences(self.scene, penalty, rows)
        idle: list[Any] = [
            (
                k,
                slice(None),
                *[slice(None)] * axis,
                slice(max(size - axes.count(axis) - rows.start * (not axis), 0), None),
            )
            for k, (axes, _) in enumerate(penalty.rows)
            for axis, size in enumerate(self.blur.scene)
        ]
        pull = None if penalty.pull is None else penalty.pull[:, :, rows]

        local = np.float32(1) if penalty.local is None else penalty.local[rows]

        def length(of: ndarray) -> ndarray:
            for cells in idle:
                of[cells] = 0
            return np.sqrt(np.einsum("kc...,kc...->...", of, of))

        energy = size = 0.0
        if measuring:
            lengths = length(live := field.copy())
            size = dot(lengths, lengths)
            energy = (
                size / 2
                if penalty.square
                else float((local * lengths).sum()) - (0 if pull is None else dot(pull, live))
            )
        point = self._moved(self.points[:, :, rows], self.reflected[:, :, rows], field)
        gap = dot(field, field) if measuring else 0.0
        pushed = point.copy() if pull is None else point + penalty.threshold * pull
        lengths = length(pushed)
        pushed *= (
            1 if penalty.square else 2 * penalty.threshold * local / np.maximum(lengths, penalty.threshold * local)
        )
        if pull is not None:
            pushed -= 2 * penalty.threshold * pull
            for cells in idle:
                pushed[cells] = 0
        np.subtract(point, pushed, out=self.reflected[:, :, rows])

        _, seen, *across = self.blur.seen
        first = max(rows.start, seen.start)
        last = min(rows.stop, seen.stop)
        inside = (slice(None), slice(first, last), *across)
        part = (slice(None), slice(first - seen.start, last - seen.start))
        misfit = self.fit.energy(self.blurred[inside], part) if measuring and first < last else 0.0
        self.mirror[here] = self._moved(self.point[here], self.mirror[here], self.blurred[here])
        if first < last:
            self.mirror[inside] = 2 * self.fit.nearest(self.point[inside], self.stiffness, part) - self.point[inside]
        return misfit + penalty.weight * energy, gap, size

    def _gather(self, rows: slice) -> None:
        right = self.rho * _adjoint(self.reflected, self.penalty, rows)
        if self.low is not None:
            low = self.low[:, rows]
            basis = self.penalty.basis
            self._moved(low, np.abs(low), mix(basis.T, self.scene[:, rows].copy()))
            right += self.floor * mix(basis, np.abs(low))
        self.right[:, rows] = right

    def advance(self, count: int) -> Measure:
        blur = self.blur
        basis = self.penalty.basis
        before = self.scene
        for left in reversed(range(count)):
            sums = spread(lambda rows, left=left: self._split(rows, not left), self.pieces)  # type: ignore[misc]
            spread(self._gather, self.pieces)
            spectrum = blur.transform(mix(basis, self.mirror))
            other = blur.transform(self.right)

            def combine(rows: slice, spectrum: ndarray = spectrum, other: ndarray = other) -> None:
                own = spectrum[:, rows]
                own *= self.back[rows]
                own += other[:, rows]
                own *= self.inverse[:, rows]
                np.multiply(own, blur.response[rows], out=other[:, rows])

            spread(combine, slabs(spectrum.shape[1:], 1 << 15))
            before = self.scene
            self.scene = blur.inverse(spectrum)
            self.blurred = mix(basis.T, blur.inverse(other))
            self.relaxation = RELAXATION
        energy, _, size = np.sum(sums, axis=0)
        change = (self.scene - before)[blur.seen]
        slopes = math.sqrt(max(size / change.size, 1e-12))
        # The fourth power notices a ringing that is confined to a few strong edges.
        change *= change if self.fit.clipped is None else change * ~self.fit.clipped
        moved = (dot(change, change) / change.size) ** 0.25 / 2
        return Measure(
            energy, moved / (slopes if self.fit.photons else np.clip(5 * self.fit.sigma, 0.1 * slopes, slopes))
        )


def minimise(blur: Blur, fit: Fit, penalty: Penalty, start: ndarray, run: Run, step: str, stop: Stop) -> ndarray:
    """The scene that minimises the fit of its image plus the penalty.

    The residual is an iteration's change of the image, over the size of its differences or of five times the noise.
    """
    solver = _Admm(blur, fit, penalty, start)
    run.iterate(step, solver.advance, stop)
    scene = mix(penalty.basis.T, solver.scene)
    return np.maximum(scene, 0) if fit.photons else scene
