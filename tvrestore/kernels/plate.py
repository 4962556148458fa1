"""Multigrid on a full 2-D grid whose operator is a 5×5 stencil that varies from cell to cell.

Stencils are (rows, 5, 5, columns), centred at [2, 2]. Vectors carry a rim of two zeros on every side.
Along each axis, interpolation P gives a cell `shares` of its two `parents`.
"""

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


@helper
def _substitute(change: ndarray, near: ndarray, far: ndarray, forward: bool, line: ndarray) -> None:
    """Along a row, each cell's change also answers to those of the two cells before it."""
    size = change.size
    latest = earlier = change[0] - change[0]
    for n in range(size):
        i = n if forward else size - 1 - n
        latest, earlier = (change[i] - far[i] * earlier) - near[i] * latest, latest
        line[i] += latest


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
            inverse = 1.0 / centre[i]
            change[i] = change[i] * inverse
            near[i] = one[i] * inverse
            far[i] = two[i] * inverse
        _substitute(change, near, far, forward, x[y + 2, 2:])


@helper
def _kind(y: int, height: int) -> int:
    """Which of the plate's five stencils a row has."""
    return min(y, 2) + max(y + 3 - height, 0)


@helper
def _subtract_inside(taps: ndarray, x: ndarray, y: int, out: ndarray) -> None:
    """Away from its ends, a row has one stencil, of 13 points and symmetric from left to right."""
    top, above, own, below, bottom = x[y], x[y + 1], x[y + 2], x[y + 3], x[y + 4]
    far_up, up, centre, down, far_down = taps[0, 2, 2], taps[1, 2, 2], taps[2, 2, 2], taps[3, 2, 2], taps[4, 2, 2]
    far_side, side, up_side, down_side = taps[2, 0, 2], taps[2, 1, 2], taps[1, 1, 2], taps[3, 1, 2]
    for i in range(out.size):
        total = centre * own[i + 2] + side * (own[i + 1] + own[i + 3]) + far_side * (own[i] + own[i + 4])
        total += up * above[i + 2] + up_side * (above[i + 1] + above[i + 3]) + far_up * top[i + 2]
        total += down * below[i + 2] + down_side * (below[i + 1] + below[i + 3]) + far_down * bottom[i + 2]
        out[i] -= total


@helper
def _subtract_three(taps: ndarray, line: ndarray, out: ndarray) -> None:
    for i in range(out.size):
        out[i] -= taps[0, i] * line[i + 1] + taps[1, i] * line[i + 2] + taps[2, i] * line[i + 3]


@helper
def _finest_row(taps: ndarray, data: ndarray, x: ndarray, right: ndarray, y: int, out: ndarray) -> None:
    """right − A x on one row, where A is the plate's `taps` and the `data`'s."""
    size = out.size
    for i in range(size):
        out[i] = right[y + 2, i + 2]
    _subtract_inside(taps, x, y, out)
    for i in (0, 1, size - 2, size - 1):
        out[i] = right[y + 2, i + 2]
        for j in range(5):
            for k in range(5):
                out[i] -= taps[j, k, i] * x[y + j, i + k]
    for j in range(3):
        _subtract_three(data[j], x[y + 1 + j], out)


@kernel
def finest_residual(
    plate: ndarray, data: ndarray, x: ndarray, right: ndarray, first: int, last: int, out: ndarray
) -> None:
    """As `residual`, for five kinds of row of the `plate`, and a 3×3 stencil of the `data`."""
    for y in range(first, last):
        _finest_row(plate[_kind(y, len(data))], data[y], x, right, y, out[y + 2, 2:-2])


@kernel
def finest_relax(
    plate: ndarray, data: ndarray, x: ndarray, right: ndarray, first: int, last: int, forward: bool, spare: ndarray
) -> None:
    """As `relax`."""
    change = spare[0]
    near = spare[1]
    far = spare[2]
    for k in range(first, last):
        y = k if forward else first + last - 1 - k
        taps = plate[_kind(y, len(data))]
        _finest_row(taps, data[y], x, right, y, change)
        centre, data_centre = taps[2, 2], data[y, 1, 1]
        one, data_one = taps[2, 1 if forward else 3], data[y, 1, 0 if forward else 2]
        two = taps[2, 0 if forward else 4]
        for i in range(change.size):
            far[i] = 1.0 / (centre[i] + data_centre[i])
        for i in range(change.size):
            near[i] = (one[i] + data_one[i]) * far[i]
        for i in range(change.size):
            change[i] *= far[i]
            far[i] *= two[i]
        _substitute(change, near, far, forward, x[y + 2, 2:])


@helper
def _add_scaled(source: ndarray, share: float, out: ndarray) -> None:
    for i in range(out.size):
        out[i] += share * source[i]


@helper
def _coarsen_columns(line: ndarray, parents: ndarray, shares: ndarray, out: ndarray) -> None:
    """Add PᵀAP along one line, whose stencil is (3 or 5, columns)."""
    taps, size = line.shape
    radius = taps // 2
    for x in range(size):
        for k in range(max(radius - x, 0), min(size + radius - x, taps)):
            other = x + k - radius
            for a in range(2):
                column = parents[x, a]
                value = shares[x, a] * line[k, x]
                for b in range(2):
                    out[parents[other, b] - column + 2, column] += value * shares[other, b]


@kernel
def coarsen_bands(bands: ndarray, parents: ndarray, shares: ndarray, out: ndarray) -> None:
    """The same for several lines."""
    for line in range(len(bands)):
        _coarsen_columns(bands[line], parents, shares, out[line])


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
    height, taps = stencil.shape[:2]
    radius = taps // 2
    for row in range(first, last):
        for j in range(5):
            for k in range(taps):
                for i in range(spare.shape[2]):
                    spare[j, k, i] = 0
        for y in range(max(2 * row - 3, 0) if height > len(out) else 0, min(2 * row + 4, height)):
            for a in range(2):
                for j in range(max(radius - y, 0), min(height + radius - y, taps) if parents[y, a] == row else 0):
                    other = y + j - radius
                    for b in range(2):
                        share = shares[y, a] * shares[other, b]
                        for k in range(taps):
                            _add_scaled(stencil[y, j, k], share, spare[parents[other, b] - row + 2, k])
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
def add_points(
    indices: ndarray, weights: ndarray, trust: ndarray, heights: ndarray, stencil: ndarray, right: ndarray
) -> None:
    """Add SᵀWS to a 3×3 stencil, and SᵀW·heights to `right`. S interpolates, by four flat `indices` and `weights`."""
    height = len(stencil)
    width = stencil.shape[3]
    for n in range(len(indices)):
        top = indices[n, 0] // width
        left = indices[n, 0] % width
        for a in range(4):
            y = min(top + a // 2, height - 1)
            x = min(left + a % 2, width - 1)
            right[y + 2, x + 2] += trust[n] * weights[n, a] * heights[n]
            for b in range(4):
                stencil[y, 1 + b // 2 - a // 2, 1 + b % 2 - a % 2, x] += trust[n] * weights[n, a] * weights[n, b]
