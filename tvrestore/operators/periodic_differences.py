"""Stencils on a grid that wraps around, where they are diagonal in the FFT. Every difference goes forward.

Unknowns are (channels, unknowns, *space), and a field is (rows, channels, *space). Each function works on a slab: some
`rows` of the first axis of space.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy import ndarray

from .stencils import Stencil


def _slab(x: ndarray, start: int, stop: int) -> ndarray:
    return x[:, start:stop] if start >= 0 and stop <= x.shape[1] else x.take(range(start, stop), 1, mode="wrap")


def _differenced(x: ndarray, orders: Sequence[int], adjoint: bool = False) -> ndarray:
    """Of a slab (channels, *space). The first axis loses a row for each order, and the others wrap."""
    for _ in range(orders[0]):
        x = x[:, :-1] - x[:, 1:] if adjoint else x[:, 1:] - x[:, :-1]
    for axis, order in enumerate(orders[1:], 2):
        for _ in range(order):
            shifted = np.roll(x, 1 if adjoint else -1, axis)
            shifted -= x
            x = shifted
    return x


def _by_channel(factors: ndarray, like: ndarray) -> ndarray:
    return factors.astype(like.dtype).reshape(-1, *(1,) * (like.ndim - 1))


def apply(stencil: Stencil, x: ndarray, gains: ndarray, rows: slice) -> ndarray:
    """The field, with each channel times its gain."""
    field = np.empty((len(stencil.rows), len(x), rows.stop - rows.start, *x.shape[3:]), x.dtype)
    for component, row in zip(field, stencil.rows):
        for count, j in enumerate(np.flatnonzero(row.mix)):
            part = _differenced(_slab(x[:, j], rows.start, rows.stop + row.orders[0]), row.orders)
            factors = _by_channel(row.mix[j] * gains, part)
            if count:
                component += factors * part
            else:
                np.multiply(part, factors, out=component)
    return field


def add_adjoint(stencil: Stencil, field: ndarray, gains: ndarray, rows: slice, out: ndarray) -> None:
    """Add the adjoint of `apply`, on a whole field, to a slab of the unknowns."""
    for component, row in zip(field, stencil.rows):
        part = _differenced(_slab(component, rows.start - row.orders[0], rows.stop), row.orders, adjoint=True)
        for j in np.flatnonzero(row.mix):
            out[:, j] += _by_channel(row.mix[j] * gains, part) * part


def symbol(stencil: Stencil, shape: Sequence[int], i: int, j: int, dtype: type) -> ndarray:
    """The eigenvalues of block (i, j) of AᵀA, at the frequencies of a real FFT."""
    counts = (*shape[:-1], shape[-1] // 2 + 1)
    lines = np.ix_(*(4 * np.sin(np.pi * np.arange(m) / n, dtype=dtype) ** 2 for m, n in zip(counts, shape)))
    total: ndarray = np.zeros(counts, dtype)
    for row in stencil.rows:
        powers = (line**order for line, order in zip(lines, row.orders) if order)
        total += math.prod(powers, start=row.mix[i] * row.mix[j])
    return total
