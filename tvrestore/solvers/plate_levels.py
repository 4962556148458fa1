"""The grids of a thin plate's Galerkin multigrid.

Coarse grids store a 5×5 stencil for each cell. The finest, which has three quarters of all cells, stores only what the
data adds to the plate's own stencil. Vectors carry the kernels' rim.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy import ndarray

from ..operators import plates
from ..threads import slabs, spread

DIRECT = 200  # up to this many cells are solved at once
SINGLE = 20_000  # from this many cells, memory sets the pace, so a coarse grid's stencil is kept in single precision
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


@dataclass(frozen=True)
class Bending:
    """bending·HᵀH + tension·∇ᵀ∇, as a sum of three products of bands. Each side is (3, 5, cells)."""

    down: ndarray
    across: ndarray

    @classmethod
    def of(cls, shape: Sequence[int], steps: Sequence[float], bending: float, tension: float) -> "Bending":
        down, across = ([_bands(size, order, h) for order in range(3)] for size, h in zip(shape, steps))
        return cls(
            np.array([bending * down[2] + tension * down[1], 2 * bending * down[1], down[0]]),
            np.array([across[0], across[1], bending * across[2] + tension * across[1]]),
        )

    def stencil(self, rows: slice | list[int] = slice(None)) -> ndarray:
        """That of some rows, as (rows, 5, 5, columns)."""
        down = np.ascontiguousarray(self.down[:, :, rows].T)
        across = self.across.reshape(3, -1)
        stencil = np.empty((len(down), 5, across.shape[1]))
        spread(lambda some: np.matmul(down[some], across, out=stencil[some]), slabs(stencil.shape, 1 << 20))
        return stencil.reshape(len(down), 5, 5, -1)

    def coarser(self) -> "Bending":
        """PᵀAP is such a sum too."""
        from ..kernels.plate import coarsen_bands

        sides = []
        for bands in (self.down, self.across):
            parents, shares = _parents(bands.shape[2])
            sides.append(np.zeros((3, 5, parents.max() + 1)))
            coarsen_bands(bands, parents, shares, sides[-1])
        return Bending(*sides)


class PlateLevel:
    """One grid of the hierarchy, with its stencil stored whole."""

    def __init__(self, stencil: ndarray, sweeps: int) -> None:
        self.stencil = stencil
        self.sweeps = sweeps
        self.shape = (len(stencil), stencil.shape[3])
        self.pieces = slabs(self.shape, 1 << 16, min_rows=16)
        self.direct = _inverse(stencil) if self.shape[0] * self.shape[1] <= DIRECT else None
        if self.direct is None:
            self.up = (*_parents(self.shape[0]), *_parents(self.shape[1]))
            self.coarse = self._coarsened()

    def _coarse_start(self) -> ndarray:
        return np.zeros((self.up[0].max() + 1, 5, 5, self.up[2].max() + 1))

    def _coarsened(self) -> "PlateLevel":
        from ..kernels.plate import coarsen

        below = self._coarse_start()

        def work(rows: slice) -> None:
            spare = np.empty((5, *self.stencil.shape[2:]))
            coarsen(self.stencil, *self.up, rows.start, rows.stop, spare, below)

        spread(work, slabs(below.shape, 1 << 19))
        coarse = PlateLevel(below, min(self.sweeps + 1, 3))
        if coarse.shape[0] * coarse.shape[1] > SINGLE:
            coarse.stencil = below.astype(np.float32)
        return coarse

    def zeros(self) -> ndarray:
        return np.zeros((self.shape[0] + 4, self.shape[1] + 4))

    def _residual_of(self, rows: slice, x: ndarray, right: ndarray, out: ndarray) -> None:
        from ..kernels.plate import residual

        residual(self.stencil, x, right, rows.start, rows.stop, out)

    def _sweep(self, rows: slice, x: ndarray, right: ndarray, forward: bool) -> None:
        from ..kernels.plate import relax

        relax(self.stencil, x, right, rows.start, rows.stop, forward, np.empty((3, self.shape[1])))

    def residual(self, x: ndarray, right: ndarray) -> ndarray:
        out = self.zeros()
        spread(lambda rows: self._residual_of(rows, x, right, out), self.pieces)
        return out

    def _relax(self, x: ndarray, right: ndarray, forward: bool) -> None:
        # Neighbouring slabs take turns. The backward sweep reverses that too, which keeps the cycle symmetric.
        for turn in (0, 1)[:: 1 if forward else -1] * self.sweeps:
            spread(lambda rows: self._sweep(rows, x, right, forward), self.pieces[turn::2])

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


class Finest(PlateLevel):
    """Its `stencil` is the data's, of 3×3. The plate's own differs only in the two rows at either end."""

    def __init__(self, bending: Bending, data: ndarray) -> None:
        self.bending = bending
        self.plate = bending.stencil([0, 1, 2, -2, -1])
        super().__init__(data, 1)

    def _coarse_start(self) -> ndarray:
        return self.bending.coarser().stencil()

    def _residual_of(self, rows: slice, x: ndarray, right: ndarray, out: ndarray) -> None:
        from ..kernels.plate import finest_residual

        finest_residual(self.plate, self.stencil, x, right, rows.start, rows.stop, out)

    def _sweep(self, rows: slice, x: ndarray, right: ndarray, forward: bool) -> None:
        from ..kernels.plate import finest_relax

        finest_relax(self.plate, self.stencil, x, right, rows.start, rows.stop, forward, np.empty((3, self.shape[1])))


def whole_stencil(bending: Bending, data: ndarray) -> ndarray:
    stencil = bending.stencil()
    stencil[:, 1:4, 1:4] += data
    return stencil


def hierarchy(bending: Bending, data: ndarray) -> PlateLevel:
    """The finest grid, which holds the others. `data` is the stencil of the fit, as (rows, 3, 3, columns)."""
    rows, _, _, columns = data.shape
    if min(rows, columns) < 5 or rows * columns <= DIRECT:
        return PlateLevel(whole_stencil(bending, data), 1)
    return Finest(bending, data)
