"""A thin plate that is cut along break lines: no difference reaches across one, and no point is read across one."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy import ndarray

from ..operators import plates, shapes
from ..operators.regions import dilate
from .plate_levels import PlateLevel

MIN_BAND = 8  # cells on either side of a cut
HOLDING = 4  # data in a square of the band's width


def _severed(down: ndarray, across: ndarray) -> list[tuple[ndarray, tuple[int, int]]]:
    """For each kind of difference, by its orders down and across: where the first of its cells lies if it is cut."""
    mixed = down[:-1, :-1] | down[:-1, 1:] | across[:-1, :-1] | across[1:, :-1]
    found = {(1, 0): down, (0, 1): across, (1, 1): mixed}
    found |= {(2, 0): down[:-2] | down[1:-1], (0, 2): across[:, :-2] | across[:, 1:-1]}
    return [(np.argwhere(cut), orders) for orders, cut in found.items()]


def sever(stencil: ndarray, cuts: ndarray, steps: Sequence[float], bending: float, tension: float) -> None:
    """Take the differences that segments cut out of a plate's stencil."""
    for cells, orders in _severed(*shapes.cut_faces(cuts, (len(stencil), stencil.shape[3]))):
        taps = np.outer(*(np.array(plates.TAPS[order]) / step**order for order, step in zip(orders, steps)))
        weight = tension if sum(orders) == 1 else bending * (1 + (orders == (1, 1)))
        for a, b in ((a, b) for a in np.ndindex(taps.shape) for b in np.ndindex(taps.shape)):
            stencil[cells[:, 0] + a[0], 2 + b[0] - a[0], 2 + b[1] - a[1], cells[:, 1] + a[1]] -= (
                weight * taps[a] * taps[b]
            )


def on_own_side(places: ndarray, indices: ndarray, weights: ndarray, cuts: ndarray, shape: Sequence[int]) -> ndarray:
    """Bilinear `weights` without the cells that lie across a cut from their place."""
    down, across = (faces.ravel() for faces in shapes.cut_faces(cuts, shape))
    near = np.flatnonzero(down[indices[:, 0]] | down[indices[:, 1]] | across[indices[:, 0]] | across[indices[:, 2]])
    corners = np.stack(np.divmod(indices[near].ravel(), shape[1]), axis=1).astype(float)
    seen = ~shapes.crosses(np.repeat(places[near], 4, axis=0), corners, cuts).reshape(-1, 4)
    kept = (np.abs(weights[near]) + 1e-9) * seen
    weights = weights.copy()
    weights[near] = kept / np.maximum(kept.sum(axis=1, keepdims=True), 1e-300)
    return weights


def band(cuts: ndarray, places: ndarray, shape: Sequence[int]) -> ndarray:
    """The cells near enough to a cut for a jump to matter there. Further off, the data holds the plate."""
    is_beside = np.logical_or(*shapes.cut_faces(cuts, shape))
    is_near = dilate(is_beside, MIN_BAND)
    has_datum = np.zeros(shape, bool)
    has_datum[*np.clip(np.rint(places).astype(int), 0, np.subtract(shape, 1)).T] = True
    # It widens until it holds a few data for each stretch of cut as long as it is wide.
    width = MIN_BAND
    while not is_near.all() and np.count_nonzero(has_datum & is_near) * width**2 < HOLDING * np.count_nonzero(is_near):
        is_near = dilate(is_near, width // 2)
        width += width // 2
    return is_near


def factored(stencil: ndarray, cells: ndarray) -> Any:
    """The sparse factors of a stencil among some cells. Coarse grids cannot show a jump, so multigrid needs these."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    numbers = np.full(np.add(cells.shape, 4), -1)
    numbers[2:-2, 2:-2][cells] = np.arange(np.count_nonzero(cells))
    y, x = np.nonzero(cells)
    taps = stencil[y, :, :, x]
    others = np.lib.stride_tricks.sliding_window_view(numbers, (5, 5))[y, x]
    is_link = (others >= 0) & (np.abs(taps) > 1e-14 * np.abs(taps[:, 2:3, 2:3]))
    matrix = sparse.csc_array((taps[is_link], (np.nonzero(is_link)[0], others[is_link])), (len(y),) * 2)
    return splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})


def mended(level: PlateLevel, cells: ndarray, factors: Any) -> Callable[[ndarray], ndarray]:
    """A level's cycle, between two exact solves on some cells. That keeps it symmetric."""
    inside = np.pad(cells, 2)

    def cycle(right: ndarray) -> ndarray:
        x = level.zeros()
        x[inside] = factors.solve(right[inside])
        x += level.cycle(level.residual(x, right))
        x[inside] += factors.solve(level.residual(x, right)[inside])
        return x

    return cycle
