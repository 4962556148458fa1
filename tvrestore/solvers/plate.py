"""Fit a thin plate to scattered heights, by conjugate gradients with a Galerkin multigrid.

It minimises ½(bending·‖Hu‖² + tension·‖∇u‖² + Σ trust·(u(place) − height)² + Σ pull·(u − goal)²) with a
free border. The whole grid is unknown, so operators are stored as stencils, with no indices.
"""

from collections.abc import Sequence

import numpy as np
from numpy import ndarray

from ..operators import plates
from ..threads import slabs, spread
from . import cut_plate
from .linear_multigrid import conjugate_gradients
from .run import Measure, Run, Stop

DIRECT = 200  # up to this many cells are solved at once
INSIDE = (slice(2, -2), slice(2, -2))  # a vector without its rim


def _bands(size: int, order: int, step: float) -> ndarray:
    """DᵀD along one axis, as (5, size): the entry that links cell i to cell i + k − 2."""
    taps = np.array(plates.TAPS[order]) / step**order
    bands = np.zeros((5, size))
    for a, b in np.ndindex(order + 1, order + 1):
        bands[2 + b - a, a : a + max(size - order, 0)] += taps[a] * taps[b]
    return bands


def _parents(size: int) -> tuple[ndarray, ndarray]:
    """Each cell's two coarse cells and their shares. The coarse grid reaches past both ends, so planes are exact."""
    if size <= 4:  # too short to coarsen
        return np.arange(size)[:, None].repeat(2, axis=1), np.full((size, 2), 0.5)
    first = (np.arange(size) + 1) // 2
    share = np.where(np.arange(size) % 2, 0.75, 0.25)
    return np.stack([first, first + 1], axis=1), np.stack([share, 1 - share], axis=1)


def _inverse(stencil: ndarray) -> ndarray:
    """The dense inverse of a small stencil. A trace of mass keeps it finite where the data leaves a tilt free."""
    rows = len(stencil)
    columns = stencil.shape[3]
    cells = np.pad(np.arange(1, rows * columns + 1).reshape(rows, columns), 2)
    matrix = np.zeros((rows * columns + 1,) * 2)
    for j, k in np.ndindex(5, 5):
        matrix[cells[INSIDE], cells[j : j + rows, k : k + columns]] += stencil[:, j, k]
    return np.linalg.inv(matrix[1:, 1:] + 1e-13 * matrix.max() * np.eye(rows * columns))


class Level:
    """One grid of the hierarchy. Its vectors carry the kernels' rim."""

    def __init__(self, stencil: ndarray, sweeps: int) -> None:
        from ..kernels.plate import coarsen

        self.stencil = stencil
        self.sweeps = sweeps
        self.shape = rows, columns = len(stencil), stencil.shape[3]
        self.pieces = slabs(self.shape, 1 << 16, least=16)
        self.direct = _inverse(stencil) if rows * columns <= DIRECT else None
        if self.direct is not None:
            return
        self.up = (*_parents(rows), *_parents(columns))
        below = np.zeros((self.up[0].max() + 1, 5, 5, self.up[2].max() + 1))
        spread(
            lambda some: coarsen(stencil, *self.up, some.start, some.stop, np.empty((5, 5, columns)), below),
            slabs(below.shape, 1 << 19),
        )
        self.coarse = Level(below, min(sweeps + 1, 3))

    def zeros(self) -> ndarray:
        return np.zeros((self.shape[0] + 4, self.shape[1] + 4))

    def residual(self, x: ndarray, right: ndarray) -> ndarray:
        from ..kernels.plate import residual

        out = self.zeros()
        spread(lambda rows: residual(self.stencil, x, right, rows.start, rows.stop, out), self.pieces)
        return out

    def _relax(self, x: ndarray, right: ndarray, forward: bool) -> None:
        from ..kernels.plate import relax

        def work(rows: slice) -> None:
            relax(self.stencil, x, right, rows.start, rows.stop, forward, np.empty((3, self.shape[1])))

        # Neighbouring slabs take turns. The backward sweep reverses that too, which keeps the cycle symmetric.
        for turn in (0, 1)[:: 1 if forward else -1] * self.sweeps:
            spread(work, self.pieces[turn::2])

    def cycle(self, right: ndarray) -> ndarray:
        from ..kernels.plate import transfer

        x = self.zeros()
        if self.direct is not None:
            x[INSIDE] = (self.direct @ right[INSIDE].ravel()).reshape(self.shape)
            return x
        below = self.coarse.zeros()
        spare = np.empty(self.coarse.shape[1])
        self._relax(x, right, True)
        transfer(True, self.residual(x, right), *self.up, spare, below)
        transfer(False, x, *self.up, spare, self.coarse.cycle(below))
        self._relax(x, right, False)
        return x


def bending_stencil(shape: Sequence[int], steps: Sequence[float], bending: float, tension: float) -> ndarray:
    """The stencil of bending·HᵀH + tension·∇ᵀ∇: a sum of three products of bands down and across."""
    down, across = ([_bands(size, order, h) for order in range(3)] for size, h in zip(shape, steps))
    rows = np.transpose([bending * down[2] + tension * down[1], 2 * bending * down[1], down[0]])
    columns = np.reshape([across[0], across[1], bending * across[2] + tension * across[1]], (3, -1))
    stencil = np.empty((shape[0], 5, 5 * shape[1]))
    spread(lambda some: np.matmul(rows[some], columns, out=stencil[some]), slabs(stencil.shape, 1 << 20))
    return stencil.reshape(shape[0], 5, 5, shape[1])


def solve(
    start: ndarray,
    steps: Sequence[float],
    places: ndarray,
    heights: ndarray,
    trust: ndarray,
    bending: float,
    tension: float,
    pull: ndarray | float,
    goal: ndarray | float,
    run: Run,
    step: str,
    stop: Stop,
    cuts: ndarray,
) -> ndarray:
    """The minimiser, on the grid of `start`. It may jump across the segments `cuts`."""
    from ..kernels.plate import add_points

    stencil = bending_stencil(start.shape, steps, bending, tension)
    stencil[:, 2, 2] += pull + 1e-30
    indices, weights = plates.corners(places, start.shape)
    if len(cuts):
        cut_plate.sever(stencil, cuts, steps, bending, tension)
        stencil[:, 2, 2] += 1e-10 * bending  # for a piece that is cut off from the data
        weights = cut_plate.on_own_side(places, indices, weights, cuts, start.shape)
    add_points(indices, weights, trust, stencil)
    right = np.bincount(indices.ravel(), (weights * (trust * heights)[:, None]).ravel(), start.size)
    right = np.pad(right.reshape(start.shape) + pull * goal, 2)
    constant = float(trust @ heights**2 + np.sum(pull * goal * goal)) / 2
    del indices, weights
    if len(cuts):
        surface = cut_plate.factored(stencil).solve(right[INSIDE].ravel())
        run.direct(step, Measure(constant - float(surface @ right[INSIDE].ravel()) / 2, 0.0))
        return surface.reshape(start.shape)
    level = Level(stencil, 1)
    zeros = level.zeros()

    def apply(x: ndarray) -> ndarray:
        product = level.residual(x.reshape(right.shape), zeros)
        return np.negative(product, out=product).reshape(1, -1)

    def cycle(residual: ndarray) -> ndarray:
        return level.cycle(residual.reshape(right.shape)).reshape(1, -1)

    first = np.pad(start, 2).reshape(1, -1)
    surface = conjugate_gradients(apply, cycle, right.reshape(1, -1), first, constant, run, step, stop)
    return surface.reshape(right.shape)[INSIDE]
