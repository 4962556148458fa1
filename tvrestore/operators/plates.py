"""Sparse operators on a whole 2-D grid with a free border, and interpolation at any place on it.

A difference that would cross the border is zero, so no plane is charged. Places are (row, column),
with whole numbers at the cells' centres.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy import ndarray

TAPS = ((1.0,), (-1.0, 1.0), (1.0, -2.0, 1.0))  # by order


def difference(size: int, order: int, step: float = 1.0) -> Any:
    """The identity, the forward difference or the central second difference, as a square matrix."""
    from scipy import sparse

    if order == 0:
        return sparse.eye_array(size, format="csr")
    taps = TAPS[order]
    inside = np.arange(order - 1, size - 1)
    columns = inside[:, None] + np.arange(1 - order, 2)
    entries = (np.tile(taps, len(inside)) / step**order, (np.repeat(inside, len(taps)), columns.ravel()))
    return sparse.csr_array(entries, (size, size))


def derivatives(shape: Sequence[int], steps: Sequence[float], order: int) -> Any:
    """∇ (order 1) or H (order 2), its rows stacked."""
    from scipy import sparse

    rows = [(1, 0, 1.0), (0, 1, 1.0)] if order == 1 else [(2, 0, 1.0), (0, 2, 1.0), (1, 1, 2**0.5)]
    blocks = [
        factor * sparse.kron(difference(shape[0], i, steps[0]), difference(shape[1], j, steps[1]))
        for i, j, factor in rows
    ]
    return sparse.vstack(blocks, format="csr")


def corners(places: ndarray, shape: Sequence[int]) -> tuple[ndarray, ndarray]:
    """The flat indices and weights, each (places, 4), of bilinear interpolation. Past the rim it extrapolates."""
    base = np.clip(np.floor(places), 0, np.maximum(np.array(shape) - 2, 0)).astype(np.int32)
    down, right = ((places - base) * (np.array(shape) > 1)).T
    first = base[:, 0] * shape[1] + base[:, 1]
    below = shape[1] * (shape[0] > 1)
    beside = int(shape[1] > 1)
    weights = [(1 - down) * (1 - right), (1 - down) * right, down * (1 - right), down * right]
    return first[:, None] + np.array([0, beside, below, below + beside], np.int32), np.stack(weights, axis=1)


def interpolation(places: ndarray, shape: Sequence[int]) -> Any:
    """The matrix that reads a flattened grid at the places."""
    from scipy import sparse

    indices, weights = corners(places, shape)
    starts = np.arange(0, weights.size + 1, 4, dtype=np.int32)
    return sparse.csr_array((weights.ravel(), indices.ravel(), starts), (len(places), shape[0] * shape[1]))


def sample(grid: ndarray, places: ndarray) -> ndarray:
    """A grid's values at the places."""
    indices, weights = corners(places, grid.shape)
    return np.einsum("pk,pk->p", grid.ravel()[indices], weights)


def slopes_at(places: ndarray, shape: Sequence[int], steps: Sequence[float]) -> list[Any]:
    """The matrices that read the slope down and across at the places, from the differences around them."""
    from scipy import sparse

    matrices = []
    for axis, half in enumerate(np.eye(2)):
        factors = [
            difference(n, 1, steps[axis])[:-1] if other == axis else difference(n, 0) for other, n in enumerate(shape)
        ]
        faces = [n - (other == axis) for other, n in enumerate(shape)]
        matrices.append(interpolation(places - half / 2, faces) @ sparse.kron(*factors, format="csr"))
    return matrices
