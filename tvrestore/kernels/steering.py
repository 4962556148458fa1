"""Assemble Σ over places of (Bu)ᵀW(Bu) on a hole's cells, for a B that reads the 3×3 cells around a place.

The matrix has 25 slots a row, one for each offset up to 2. `reads[place, k]` is the unknown that
neighbour k is, counted from 0, or −1 if it is known. Indices clamp at the border, so `moves[place, k]`
gives that neighbour's true offset, as 5·dy + dx.
"""

from numpy import ndarray

from .compile import helper, kernel

ROWS = 5  # of B. A fixed count lets a place's sums stay in registers
Vector = tuple[float, float, float, float, float]


@helper
def _row(matrix: ndarray, i: int) -> Vector:
    return matrix[i, 0], matrix[i, 1], matrix[i, 2], matrix[i, 3], matrix[i, 4]


@helper
def _dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2] + a[3] * b[3] + a[4] * b[4]


@helper
def _times(w: ndarray, x: Vector) -> Vector:
    return _dot(_row(w, 0), x), _dot(_row(w, 1), x), _dot(_row(w, 2), x), _dot(_row(w, 3), x), _dot(_row(w, 4), x)


@kernel
def assemble(
    taps: ndarray,
    weights: ndarray,
    reads: ndarray,
    moves: ndarray,
    known: ndarray,
    first: int,
    last: int,
    values: ndarray,
    columns: ndarray,
    right: ndarray,
) -> float:
    """Add the places `first` to `last`, and return the energy of the known cells alone.

    `taps` is B, as (9, ROWS). `weights` is W, as (these places, ROWS, ROWS). `known` is
    (places, channels, ROWS): B applied to the known cells.
    """
    energy = 0.0
    for place in range(first, last):
        w = weights[place - first]
        for c in range(known.shape[1]):
            field = _row(known[place], c)
            energy += _dot(_times(w, field), field)
        for a in range(9):
            cell = reads[place, a]
            if cell < 0:
                continue
            pushed = _times(w, _row(taps, a))
            for c in range(known.shape[1]):
                right[c, cell] -= _dot(pushed, _row(known[place], c))
            for b in range(9):
                if reads[place, b] >= 0:
                    slot = 12 + moves[place, b] - moves[place, a]
                    values[cell, slot] += _dot(pushed, _row(taps, b))
                    columns[cell, slot] = reads[place, b]
    return energy / 2
