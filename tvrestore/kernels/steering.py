"""Assemble Σ over places of (Bu)ᵀW(Bu) on a hole's cells, for a B that reads the 3×3 cells around a place.

The matrix has 25 slots a row, one for each offset up to 2. `reads[place, k]` is the unknown that
neighbour k is, counted from 0, or −1 if it is known. Indices clamp at the border, so `moves[place, k]`
gives that neighbour's true offset, as 5·dy + dx.
"""

from numpy import ndarray

from .compile import kernel


@kernel
def assemble(
    taps: ndarray, weights: ndarray, reads: ndarray, moves: ndarray, known: ndarray, first: int, last: int,
    spare: ndarray, values: ndarray, columns: ndarray, right: ndarray,
) -> float:  # fmt: skip
    """Add the places `first` to `last`, and return the energy of the known cells alone.

    `taps` is B, as (rows, 9). `weights` is W, as (rows, rows, these places). `known` is
    (places, channels, rows): B applied to the known cells.
    """
    rows, energy = len(taps), 0.0
    for place in range(first, last):
        for c in range(known.shape[1]):
            for i in range(rows):
                for j in range(rows):
                    energy += known[place, c, i] * weights[i, j, place - first] * known[place, c, j]
        for a in range(9):
            cell = reads[place, a]
            if cell < 0:
                continue
            for j in range(rows):
                total = 0.0
                for i in range(rows):
                    total += taps[i, a] * weights[i, j, place - first]
                spare[j] = total
            for c in range(known.shape[1]):
                for j in range(rows):
                    right[c, cell] -= spare[j] * known[place, c, j]
            for b in range(9):
                if reads[place, b] >= 0:
                    slot, total = 12 + moves[place, b] - moves[place, a], 0.0
                    for j in range(rows):
                        total += spare[j] * taps[j, b]
                    values[cell, slot] += total
                    columns[cell, slot] = reads[place, b]
    return energy / 2
