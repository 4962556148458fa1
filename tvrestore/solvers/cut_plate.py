"""A thin plate that is cut along break lines: no difference reaches across one, and no point is read across one."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy import ndarray

from ..operators import plates, shapes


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


def factored(stencil: ndarray) -> Any:
    """The sparse factors of a stencil. Coarse grids cannot show a jump, so multigrid is slow on a cut plate."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    rows = len(stencil)
    columns = stencil.shape[3]
    y, j, k, x = np.nonzero(np.abs(stencil) > 1e-14 * np.abs(stencil[:, 2:3, 2:3]))
    entries = (stencil[y, j, k, x], (y * columns + x, (y + j - 2) * columns + x + k - 2))
    matrix = sparse.csc_array(entries, (rows * columns,) * 2)
    return splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
