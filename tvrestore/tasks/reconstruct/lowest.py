"""The lowest point in each cell of a cloud. Points are rows of (x, y, height), in metres."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy import ndarray

PIT = 1.5  # a point so far below nearly all its neighbours is a stray echo
COMPANY = 3  # a real hollow has so many cells, itself included, that are about as low
SAMPLED = 2_000_000


def spacing_of(points: ndarray) -> float:
    """The typical distance between points, over the area that they really cover."""
    across, along = (points[:: len(points) // SAMPLED + 1, axis] for axis in (0, 1))
    across = across - across.min()
    along = along - along.min()
    count = len(across)
    span = np.maximum([across.max(), along.max()], 1e-9)
    spacing = max(math.sqrt(span.prod() / count), span.max() / count)
    for _ in range(2):  # blocks of about 16 points show which parts are empty
        rows, columns = ((line / (4 * spacing)).astype(np.int64) for line in (across, along))
        numbers = rows * (columns.max() + 1) + columns
        filled = np.count_nonzero(np.bincount(numbers)) if numbers.max() < 8 * count else len(np.unique(numbers))
        spacing = min(4 * spacing * math.sqrt(filled / count), spacing)
    return spacing * math.sqrt(count / len(points))


@dataclass(frozen=True)
class Lowest:
    """`points` has the lowest of each cell that holds any, and `cells` their indices in a grid of `shape`."""

    points: ndarray
    cells: ndarray
    shape: tuple[int, int]
    cell: float

    @classmethod
    def of(cls, points: ndarray, cell: float) -> Self:
        """Of points whose x and y are not negative."""
        rows, columns = (points[:, :2] / cell).astype(np.intp).T
        shape = (int(rows.max()) + 1, int(columns.max()) + 1)
        cells = rows * shape[1] + columns
        heights = np.full(shape[0] * shape[1], np.inf)
        np.minimum.at(heights, cells, points[:, 2])
        winners = np.full(len(heights), -1)
        is_lowest = np.flatnonzero(points[:, 2] == heights[cells])
        winners[cells[is_lowest]] = is_lowest
        filled = np.flatnonzero(winners >= 0)
        return cls(points[winners[filled]], filled, shape, cell)

    def heights(self, empty: float) -> ndarray:
        grid = np.full(self.shape, empty)
        grid.flat[self.cells] = self.points[:, 2]
        return grid

    def only(self, kept: ndarray) -> Self:
        return type(self)(self.points[kept], self.cells[kept], self.shape, self.cell)

    def pits(self, side: int) -> ndarray:
        """The points that lie far below the few lowest in a square of cells around them, if those form a surface."""
        from scipy.ndimage import minimum_filter

        heights = self.heights(np.inf)
        is_lowest = self.points[:, 2] <= minimum_filter(heights, 3, mode="nearest").flat[self.cells]
        squares = np.lib.stride_tricks.sliding_window_view(
            np.pad(heights, side // 2, constant_values=np.inf), (side,) * 2
        )
        near = squares[np.unravel_index(self.cells[is_lowest], self.shape)].reshape(-1, side**2)
        fellow, further = np.partition(near, (COMPANY - 1, 2 * COMPANY))[:, (COMPANY - 1, 2 * COMPANY)].T
        depth = fellow - self.points[is_lowest, 2]
        is_pit = np.zeros(len(self.points), bool)
        with np.errstate(invalid="ignore"):
            is_pit[is_lowest] = np.isfinite(further) & (depth > PIT) & (depth > 2 * (further - fellow))
        return is_pit
