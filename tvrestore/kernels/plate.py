"""Multigrid on a full 2-D grid whose operator is a 5×5 stencil that varies from cell to cell.

Stencils are (rows, 5, 5, columns), centred at [2, 2]. Vectors carry a rim of two zeros on every side.
Along each axis, interpolation P gives a cell `shares` of its two `parents`.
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
    """out = right − A x on rows `first` to `last`."""
    for y in range(first, last):
        line = out[y + 2, 2:-2]
        for i in range(line.size):
            line[i] = right[y + 2, i + 2]
        for j in range(5):
            _subtract_line(stencil[y, j], x[y + j], line)


@kernel
def relax(stencil: ndarray, x: ndarray, right: ndarray, first: int, last: int, forward: bool, spare: ndarray) -> None:
    """One Gauss–Seidel sweep over rows `first` to `last`. Only the last step on each row is sequential."""
    size = stencil.shape[3]
    change = spare[0]
    near = spare[1]
    far = spare[2]
    for k in range(first, last):
        y = k if forward else first + last - 1 - k
        for i in range(size):
            change[i] = right[y + 2, i + 2]
        for j in range(5):
            _subtract_line(stencil[y, j], x[y + j], change)
        centre = stencil[y, 2, 2]
        one = stencil[y, 2, 1 if forward else 3]
        two = stencil[y, 2, 0 if forward else 4]
        for i in range(size):
            inverse = np.float32(1) / centre[i]
            change[i] = change[i] * inverse
            near[i] = one[i] * inverse
            far[i] = two[i] * inverse
        latest = earlier = change[0] - change[0]
        line = x[y + 2, 2:]
        for n in range(size):
            i = n if forward else size - 1 - n
            latest, earlier = (change[i] - far[i] * earlier) - near[i] * latest, latest
            line[i] += latest


@helper
def _add_scaled(source: ndarray, share: float, out: ndarray) -> None:
    for i in range(out.size):
        out[i] += share * source[i]


@helper
def _coarsen_columns(line: ndarray, parents: ndarray, shares: ndarray, out: ndarray) -> None:
    """Add PᵀAP along one line, whose stencil is (5, columns)."""
    size = line.shape[1]
    for x in range(size):
        for k in range(max(2 - x, 0), min(size + 2 - x, 5)):
            for a in range(2):
                column = parents[x, a]
                value = shares[x, a] * line[k, x]
                for b in range(2):
                    out[parents[x + k - 2, b] - column + 2, column] += value * shares[x + k - 2, b]


@kernel
def coarsen(
    stencil: ndarray,
    parents: ndarray,
    shares: ndarray,
    beside: ndarray,
    parts: ndarray,
    first: int,
    last: int,
    spare: ndarray,
    out: ndarray,
) -> None:
    """Add PᵀAP to coarse rows `first` to `last`. `beside` and `parts` are the columns' parents and shares."""
    height = len(stencil)
    for row in range(first, last):
        for j in range(5):
            for k in range(5):
                for i in range(spare.shape[2]):
                    spare[j, k, i] = 0
        for y in range(max(2 * row - 3, 0) if height > len(out) else 0, min(2 * row + 4, height)):
            for a in range(2):
                for j in range(max(2 - y, 0), min(height + 2 - y, 5) if parents[y, a] == row else 0):
                    for b in range(2):
                        share = shares[y, a] * shares[y + j - 2, b]
                        for k in range(5):
                            _add_scaled(stencil[y, j, k], share, spare[parents[y + j - 2, b] - row + 2, k])
        for j in range(5):
            _coarsen_columns(spare[j], beside, parts, out[row, j])


@kernel
def transfer(
    down: bool,
    fine: ndarray,
    parents: ndarray,
    shares: ndarray,
    beside: ndarray,
    parts: ndarray,
    spare: ndarray,
    coarse: ndarray,
) -> None:
    """coarse += Pᵀ fine if `down`, and else fine += P coarse. Both carry a rim."""
    for y in range(len(parents)):
        line = fine[y + 2, 2:]
        upper = coarse[parents[y, 0] + 2, 2:]
        lower = coarse[parents[y, 1] + 2, 2:]
        for i in range(spare.size):
            spare[i] = 0 if down else shares[y, 0] * upper[i] + shares[y, 1] * lower[i]
        if down:
            for x in range(len(beside)):
                spare[beside[x, 0]] += parts[x, 0] * line[x]
                spare[beside[x, 1]] += parts[x, 1] * line[x]
            _add_scaled(spare, shares[y, 0], upper[: spare.size])
            _add_scaled(spare, shares[y, 1], lower[: spare.size])
        else:
            for x in range(len(beside)):
                line[x] += parts[x, 0] * spare[beside[x, 0]] + parts[x, 1] * spare[beside[x, 1]]


@kernel
def add_points(indices: ndarray, weights: ndarray, trust: ndarray, stencil: ndarray) -> None:
    """Add SᵀWS for bilinear interpolation S, given as each point's four flat `indices` and `weights`."""
    width = stencil.shape[3]
    for n in range(len(indices)):
        top = indices[n, 0] // width
        left = indices[n, 0] % width
        for a in range(4):
            for b in range(4):
                stencil[top + a // 2, 2 + b // 2 - a // 2, 2 + b % 2 - a % 2, left + a % 2] += (
                    trust[n] * weights[n, a] * weights[n, b]
                )
