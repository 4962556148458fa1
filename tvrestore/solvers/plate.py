"""Fit a thin plate to scattered heights, by conjugate gradients with a Galerkin multigrid.

It minimises ½(bending·‖Hu‖² + tension·‖∇u‖² + Σ trust·(u(place) − height)² + Σ pull·(u − goal)²) with a
free border. The whole grid is unknown, so operators are stored as stencils, with no indices.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy import ndarray

from ..operators import plates
from ..threads import slabs, spread
from .linear_multigrid import conjugate_gradients
from .run import Run, Stop

DIRECT = 200


def _bands(size: int, order: int, step: float) -> ndarray:
    """DᵀD along one axis, as (5, size): the entry that links cell i to cell i + k − 2."""
    difference = plates.difference(size, order, step)
    square, bands = difference.T @ difference, np.zeros((5, size))
    for k in range(max(-2, 1 - size), min(3, size)):
        bands[k + 2, max(-k, 0) : size - max(k, 0)] = square.diagonal(k)
    return bands


def _parents(size: int) -> tuple[ndarray, ndarray]:
    """Each cell's two coarse cells and their shares. The coarse grid reaches past both ends, so planes are exact."""
    if size <= 4:  # too short to coarsen
        return np.arange(size)[:, None].repeat(2, axis=1), np.full((size, 2), 0.5)
    first = (np.arange(size) + 1) // 2
    share = np.where(np.arange(size) % 2, 0.75, 0.25)
    return np.stack([first, first + 1], axis=1), np.stack([share, 1 - share], axis=1)


class _Level:
    """One grid of the hierarchy."""

    def __init__(self, stencil: ndarray, sweeps: int) -> None:
        self.stencil = stencil
        self.sweeps = sweeps
        self.shape = (len(stencil), stencil.shape[3])
        self.pieces, self.direct = slabs(self.shape, 1 << 16, least=16), None
        if stencil[:, 0, 0].size <= DIRECT:
            cells = np.pad(np.arange(1, stencil[:, 0, 0].size + 1).reshape(self.shape), 2)
            matrix = np.zeros((DIRECT + 1,) * 2)
            for j, k in np.ndindex(5, 5):
                matrix[cells[2:-2, 2:-2], cells[j : j + self.shape[0], k : k + self.shape[1]]] += stencil[:, j, k]
            self.direct = np.linalg.pinv(matrix[1 : cells.max() + 1, 1 : cells.max() + 1], 1e-13, hermitian=True)
            return
        self.parents = [_parents(size) for size in self.shape]
        for parents, shares in self.parents:  # one axis at a time, swapping them after each
            stencil = np.ascontiguousarray(self._coarsen(stencil, parents, shares).transpose(3, 2, 1, 0))
        self.up = [_matrix(*axis) for axis in self.parents]
        self.coarse = _Level(stencil, min(sweeps + 1, 3))

    @staticmethod
    def _coarsen(stencil: ndarray, parents: ndarray, shares: ndarray) -> ndarray:
        from ..kernels.plate import coarsen_rows

        out = np.zeros((parents.max() + 1, *stencil.shape[1:]))
        pieces = slabs(out.shape, 1 << 20) if len(out) < len(stencil) else [slice(0, len(out))]
        spread(lambda rows: coarsen_rows(stencil, parents, shares, rows.start, rows.stop, out), pieces)
        return out

    def residual(self, rimmed: ndarray, right: ndarray) -> ndarray:
        from ..kernels.plate import residual

        out = np.empty(self.shape)
        spread(lambda rows: residual(self.stencil, rimmed, right, rows.start, rows.stop, out), self.pieces)
        return out

    def _relax(self, rimmed: ndarray, right: ndarray, forward: bool) -> None:
        from ..kernels.plate import relax

        def work(rows: slice) -> None:
            relax(self.stencil, rimmed, right, rows.start, rows.stop, forward, np.empty((3, self.shape[1])))

        # Neighbouring slabs take turns. The backward sweep reverses that too, which keeps the cycle symmetric.
        for turn in (0, 1)[:: 1 if forward else -1] * self.sweeps:
            spread(work, self.pieces[turn::2])

    def cycle(self, right: ndarray) -> ndarray:
        if self.direct is not None:
            return (self.direct @ right.ravel()).reshape(self.shape)
        rimmed, (rows, columns) = np.zeros((self.shape[0] + 4, self.shape[1] + 4)), self.up
        self._relax(rimmed, right, True)
        below = np.ascontiguousarray(rows.T @ self.residual(rimmed, right) @ columns)
        rimmed[2:-2, 2:-2] += rows @ (self.coarse.cycle(below) @ columns.T)
        self._relax(rimmed, right, False)
        return rimmed[2:-2, 2:-2]


def _matrix(parents: ndarray, shares: ndarray) -> Any:
    from scipy import sparse

    return sparse.csr_array((shares.ravel(), parents.ravel(), np.arange(0, parents.size + 1, 2)))


def solve(
    start: ndarray, steps: Sequence[float], places: ndarray, heights: ndarray, trust: ndarray, bending: float,
    tension: float, pull: ndarray | float, goal: ndarray | float, run: Run, step: str, stop: Stop,
) -> ndarray:  # fmt: skip
    """The minimiser, on the grid of `start`."""
    from ..kernels.plate import add_points

    down, across = ([_bands(size, order, h) for order in range(3)] for size, h in zip(start.shape, steps))
    rows = [bending * down[2] + tension * down[1], 2 * bending * down[1], down[0]]
    columns = [across[0], across[1], bending * across[2] + tension * across[1]]
    stencil = (np.transpose(rows).reshape(-1, 3) @ np.reshape(columns, (3, -1))).reshape(-1, 5, 5, start.shape[1])
    stencil[:, 2, 2] += pull + 1e-30
    indices, weights = plates.corners(places, start.shape)
    add_points(indices, weights, trust, stencil)
    right = np.bincount(indices.ravel(), (weights * (trust * heights)[:, None]).ravel(), start.size)
    right += np.ravel(pull * goal)
    constant = float(trust @ heights**2 + np.sum(pull * goal * goal)) / 2
    del indices, weights
    level, zeros = _Level(stencil, 1), np.zeros(start.shape)

    def apply(x: ndarray) -> ndarray:
        return -level.residual(np.pad(x.reshape(start.shape), 2), zeros).reshape(1, -1)

    def cycle(residual: ndarray) -> ndarray:
        return level.cycle(residual.reshape(start.shape)).reshape(1, -1)

    return conjugate_gradients(apply, cycle, right[None], start.reshape(1, -1), constant, run, step, stop).reshape(
        start.shape
    )
