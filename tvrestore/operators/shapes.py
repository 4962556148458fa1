"""Lines and polygons on a grid. Places are (row, column), with whole numbers at the cells' centres."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy import ndarray


def segments(lines: Iterable[ndarray], closed: bool = False) -> ndarray:
    """The pieces of some lines, as (count, 2 ends, 2)."""
    paths = (np.concatenate([line, line[:1]]) if closed else line for line in lines)
    return np.concatenate([np.empty((0, 2, 2)), *(np.stack([path[:-1], path[1:]], axis=1) for path in paths)])


def _crossings(pieces: ndarray, rows: int) -> tuple[ndarray, ndarray]:
    """Where segments cross the rows of cell centres: each crossing's row, and its column, which need not be whole."""
    first, last = np.sort(np.clip(np.ceil(pieces[..., 0]), 0, rows), axis=1).astype(int).T
    owner = np.repeat(np.arange(len(pieces)), last - first)
    row = np.arange(len(owner)) - np.repeat(np.cumsum(last - first) - last, last - first)
    y, x = pieces[owner, 0].T
    down, across = (pieces[owner, 1] - pieces[owner, 0]).T
    return row, x + (row - y) * across / down


def inside(rings: Sequence[ndarray], shape: Sequence[int]) -> ndarray:
    """The cells within a polygon. Rings inside others are its holes."""
    row, column = _crossings(segments(rings, closed=True), shape[0])
    flips = np.zeros((shape[0], shape[1] + 1), bool)
    np.logical_xor.at(flips, (row, np.clip(np.ceil(column), 0, shape[1]).astype(int)), True)
    return np.logical_xor.accumulate(flips, axis=1)[:, :-1]


def cut_faces(pieces: ndarray, shape: Sequence[int]) -> tuple[ndarray, ndarray]:
    """Which cells segments part from the next cell down, and from the next cell across."""

    def across(some: ndarray, rows: int, columns: int) -> ndarray:
        row, column = _crossings(some, rows)
        faces = np.zeros((rows, columns), bool)
        kept = (column > 0) & (column <= columns - 1)
        faces[row[kept], np.ceil(column[kept]).astype(int) - 1] = True
        return faces

    # A line through a cell's very centre would be passed on one side along the rows, and on the other down the columns.
    pieces = pieces + np.array([1.1e-6, 2.3e-6])
    return across(pieces[..., ::-1], shape[1], shape[0]).T, across(pieces, shape[0], shape[1])


def crosses(starts: ndarray, ends: ndarray, pieces: ndarray) -> ndarray:
    """Whether the way from each start to its end meets any of the segments."""

    def side(a: ndarray, b: ndarray, c: ndarray) -> ndarray:
        return (b[..., 0] - a[..., 0]) * (c[..., 1] - a[..., 1]) > (b[..., 1] - a[..., 1]) * (c[..., 0] - a[..., 0])

    found = np.zeros(len(starts), bool)
    p, q = (pieces + np.array([1.1e-6, 2.3e-6])).swapaxes(0, 1)
    for first in range(0, len(starts), step := max(1_000_000 // max(len(pieces), 1), 1)):
        a = starts[first : first + step, None]
        b = ends[first : first + step, None]
        found[first : first + step] = ((side(a, b, p) != side(a, b, q)) & (side(p, q, a) != side(p, q, b))).any(axis=1)
    return found


def along(pieces: ndarray, apart: float = 1.0) -> ndarray:
    """Places on some segments, at most `apart` from each other."""
    counts = np.clip(np.ceil(np.hypot(*(pieces[:, 1] - pieces[:, 0]).T) / apart), 1, 1e5).astype(int)
    owner = np.repeat(np.arange(len(pieces)), counts)
    share = (np.arange(len(owner)) - np.repeat(np.cumsum(counts) - counts, counts)) / counts[owner]
    return pieces[owner, 0] + share[:, None] * (pieces[owner, 1] - pieces[owner, 0])
