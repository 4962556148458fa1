"""Linear operators made of finite differences.

Along an axis, order 1 is the forward difference D, zero across the far border, and order 2 is
−DᵀD. Every AᵀA built from them is diagonal in the DCT-II.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy import ndarray

# What each order makes of the values at offsets −1, 0 and +1, when indices clamp at the border.
TAPS = ((0.0, 1.0, 0.0), (0.0, -1.0, 1.0), (1.0, -2.0, 1.0))


def part(axis: int, start: int | None, stop: int | None) -> tuple:
    """An index that slices the (negative) `axis`."""
    return (..., slice(start, stop), *(slice(None),) * (-1 - axis))


def forward(u: ndarray, axis: int) -> ndarray:
    """D u along the (negative) `axis`."""
    out = np.empty_like(u)
    np.subtract(u[part(axis, 1, None)], u[part(axis, None, -1)], out=out[part(axis, None, -1)])
    out[part(axis, -1, None)] = 0
    return out


def backward(p: ndarray, axis: int) -> ndarray:
    """−Dᵀp along the (negative) `axis`: that axis's share of the divergence."""
    out = p.copy()
    out[part(axis, -1, None)] = 0
    out[part(axis, 1, None)] -= p[part(axis, None, -1)]
    return out


def derivative(u: ndarray, orders: Sequence[int], adjoint: bool = False) -> ndarray:
    """The mixed difference of the given order along each of the last axes, or its adjoint."""
    for axis, order in enumerate(orders, -len(orders)):
        if order == 1:
            u = -backward(u, axis) if adjoint else forward(u, axis)
        elif order == 2:
            u = backward(forward(u, axis), axis)
    return u


@dataclass(frozen=True)
class Row:
    """One component of a stencil: a difference of the sum of the unknowns, each times its `mix`."""

    orders: tuple[int, ...]
    mix: tuple[float, ...]


@dataclass(frozen=True)
class Stencil:
    """A linear map from unknowns (channels, unknowns, *space) to a field (channels, rows, *space)."""

    rows: tuple[Row, ...]

    def of(self, *mix: float) -> "Stencil":
        """This one-unknown stencil, applied to a weighted sum of several unknowns."""
        return Stencil(tuple(replace(row, mix=tuple(row.mix[0] * m for m in mix)) for row in self.rows))

    def of_first(self, unknowns: int) -> "Stencil":
        """This one-unknown stencil, applied to the first of several."""
        return self.of(1, *(0,) * (unknowns - 1))

    def times(self, factor: float) -> "Stencil":
        """This stencil, scaled."""
        return Stencil(tuple(replace(row, mix=tuple(factor * m for m in row.mix)) for row in self.rows))

    def apply(self, x: ndarray) -> ndarray:
        """A x."""
        out = np.empty((len(x), len(self.rows), *x.shape[2:]), x.dtype)
        for k, row in enumerate(self.rows):
            parts = [x[:, j] if m == 1 else m * x[:, j] for j, m in enumerate(row.mix) if m]
            out[:, k] = derivative(sum(parts[1:], parts[0]), row.orders) if parts else 0
        return out

    def apply_adjoint(self, y: ndarray) -> ndarray:
        """Aᵀy."""
        out = np.zeros((len(y), len(self.rows[0].mix), *y.shape[2:]), y.dtype)
        for k, row in enumerate(self.rows):
            component = derivative(y[:, k], row.orders, adjoint=True)
            for j, m in enumerate(row.mix):
                if m:
                    out[:, j] += component if m == 1 else m * component
        return out

    def __call__(self, image: ndarray) -> ndarray:
        """A u, for a stencil of one unknown and an image (channels, *space)."""
        return self.apply(image[:, None])

    def adjoint(self, field: ndarray) -> ndarray:
        """Aᵀy as an image, for a stencil of one unknown. For the gradient this is −div."""
        return self.apply_adjoint(field)[:, 0]

    def bound(self) -> float:
        """An upper bound on the largest eigenvalue of AᵀA."""
        return sum(4.0 ** sum(row.orders) * sum(m * m for m in row.mix) for row in self.rows)

    def symbol(self, shape: Sequence[int], i: int = 0, j: int = 0, dtype: type = np.float64) -> ndarray:
        """The DCT-II eigenvalues of block (i, j) of AᵀA on a grid of this shape."""
        down, *others = (4 * np.sin(np.pi * np.arange(n) / (2 * n)) ** 2 for n in shape)
        # A polynomial in the first axis's eigenvalues, so one matrix product writes the whole array.
        coefficients = np.zeros((3, *shape[1:]))
        for row in self.rows:
            powers = (axis**order for axis, order in zip(np.ix_(*others), row.orders[1:]))
            coefficients[row.orders[0]] += math.prod(powers, start=row.mix[i] * row.mix[j])
        return np.tensordot((down[:, None] ** np.arange(3)).astype(dtype), coefficients.astype(dtype), 1)


def row(steps: Sequence[float], *axes: int, factor: float = 1.0) -> Row:
    """The difference along `axes` (repeats allowed) on a grid whose spacings are `steps`."""
    orders = tuple(axes.count(axis) for axis in range(len(steps)))
    return Row(orders, (factor / math.prod(steps[axis] for axis in axes),))


def identity(steps: Sequence[float]) -> Stencil:
    """u itself."""
    return Stencil((row(steps),))


def gradient(steps: Sequence[float]) -> Stencil:
    """∇u."""
    return Stencil(tuple(row(steps, axis) for axis in range(len(steps))))


def hessian(steps: Sequence[float], mixed: bool = True) -> Stencil:
    """Hu = (u_yy, u_xx, √2 u_xy), so that HᵀH = Δ². Without `mixed`, only the pure derivatives."""
    axes = range(len(steps))
    pairs = itertools.combinations(axes, 2) if mixed else ()
    return Stencil((*(row(steps, a, a) for a in axes), *(row(steps, a, b, factor=2**0.5) for a, b in pairs)))


def hessian_by_axis(steps: Sequence[float]) -> list[Stencil]:
    """The gradient of each component of ∇u, a stencil each."""
    axes = range(len(steps))
    return [Stencil(tuple(row(steps, a, b) for b in axes)) for a in axes]


def apart(stencil: Stencil) -> list[Stencil]:
    """Each row as a stencil of its own, for anisotropic norms."""
    return [Stencil((one,)) for one in stencil.rows]
