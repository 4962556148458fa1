"""Multigrid on a full 2-D grid whose operator is a 5×5 stencil that varies from cell to cell.

Stencils are (rows, 5, 5, columns), centred at [2, 2]. Vectors carry a rim of two zeros on every side.
"""

import numpy as np
from numpy import ndarray

from .compile import helper, kernel


@helper
def _subtract_line(taps: ndarray, line: ndarray, out: ndarray) -> None:
    for i in range(out.size):
        near = taps[1, i] * line[i + 1] + taps[2, i] * line[i + 2] + taps[3, i] * line[i + 3]
        out[i] -= taps[0, i] * line[i] + near + taps[4, i] * line[i + 4]


@kernel
def residual(stencil: ndarray, x: ndarray, right: ndarray, first: int, last: int, out: ndarray) -> None:
    """out = right − A x on rows `first` to `last`. `right` and `out` have no rim."""
    for y in range(first, last):
        for i in range(out.shape[1]):
            out[y, i] = right[y, i]
        for j in range(5):
            _subtract_line(stencil[y, j], x[y + j], out[y])


@kernel
def relax(stencil: ndarray, x: ndarray, right: ndarray, first: int, last: int, forward: bool, spare: ndarray) -> None:
    """One Gauss–Seidel sweep over rows `first` to `last`. Only the last step on each row is sequential."""
    size, change, near, far = right.shape[1], spare[0], spare[1], spare[2]
    for k in range(first, last):
        y = k if forward else first + last - 1 - k
        for i in range(size):
            change[i] = right[y, i]
        for j in range(5):
            _subtract_line(stencil[y, j], x[y + j], change)
        centre = stencil[y, 2, 2]
        one = stencil[y, 2, 1 if forward else 3]
        two = stencil[y, 2, 0 if forward else 4]
        for i in range(size):
            inverse = np.float32(1) / centre[i]
            change[i], near[i], far[i] = change[i] * inverse, one[i] * inverse, two[i] * inverse
        latest = earlier = change[0] - change[0]
        line = x[y + 2, 2:]
        for n in range(size):
            i = n if forward else size - 1 - n
            latest, earlier = (change[i] - far[i] * earlier) - near[i] * latest, latest
            line[i] += latest


@kernel
def coarsen_rows(stencil: ndarray, parents: ndarray, shares: ndarray, first: int, last: int, out: ndarray) -> None:
    """Add PᵀAP to coarse rows `first` to `last`, for the P that gives each row `shares` of its two `parents`."""
    height = len(stencil)
    for y in range(max(2 * first - 3, 0), min(2 * last + 3, height)):
        for a in range(2):
            row = parents[y, a]
            if first <= row < last:
                for j in range(max(2 - y, 0), min(height + 2 - y, 5)):
                    for b in range(2):
                        share, offset = shares[y, a] * shares[y + j - 2, b], parents[y + j - 2, b] - row + 2
                        for k in range(5):
                            source, target = stencil[y, j, k], out[row, offset, k]
                            for i in range(source.size):
                                target[i] += share * source[i]


@kernel
def add_points(indices: ndarray, weights: ndarray, trust: ndarray, stencil: ndarray) -> None:
    """Add SᵀWS for bilinear interpolation S, given as each point's four flat `indices` and `weights`."""
    width = stencil.shape[3]
    for n in range(len(indices)):
        top, left = indices[n, 0] // width, indices[n, 0] % width
        for a in range(4):
            for b in range(4):
                stencil[top + a // 2, 2 + b // 2 - a // 2, 2 + b % 2 - a % 2, left + a % 2] += (
                    trust[n] * weights[n, a] * weights[n, b]
                )
