"""Find, for patches of 8×8 on a grid of 4, the 16 nearest patches around each."""

import numpy as np
from numpy import ndarray

from .compile import helper, kernel
from .lanes import below, last, least, load, lowest_bit, most, pushed, repeated, splat, store, tagged

TAG = 4095  # a distance carries its candidate's number in these bits, so a search has at most 4096 candidates


@helper
def _cell(guide: ndarray, at: int, corner: int, rows: int, columns: int, cells: ndarray, to: int) -> None:
    """The squared distances from the 4×4 cell at `at` to those in a box at `corner`, written from `to`."""
    stride = guide.shape[1]
    for row in range(rows):
        for column in range(0, columns, 8):
            other = corner + row * stride + column
            even = odd = splat(0)
            for y in range(4):
                for x in range(0, 4, 2):
                    a = load(guide, other + y * stride + x) - repeated(guide, at + y * stride + x)
                    b = load(guide, other + y * stride + x + 1) - repeated(guide, at + y * stride + x + 1)
                    even, odd = even + a * a, odd + b * b
            store(cells, to + row * columns + column, even + odd)


@helper
def _nearest(cells: ndarray, left: int, right: int, charges: ndarray, keys: ndarray) -> None:
    """Sort the 16 least sums of four cells and a charge into the start of `keys`."""
    count = charges.size
    low = high = splat(np.inf)
    # Near candidates are the likeliest, and once they are in, few others need an insertion.
    middle = count // 16 * 8
    for turn in range(0, count, 8):
        k = middle - (turn + 8) // 2 if turn & 8 else middle + turn // 2
        above = load(cells, left + k) + load(cells, right + k)
        beneath = load(cells, left + count + k) + load(cells, right + count + k)
        key = tagged(above + beneath + load(charges, k), k, TAG)
        better = np.intp(below(key, last(high)))
        if better:
            store(keys, 0, key)
            while better:
                new = repeated(keys, lowest_bit(better))
                low, high = least(low, most(pushed(0, low), new)), least(high, most(pushed(low, high), new))
                better &= better - 1
    store(keys, 0, low)
    store(keys, 8, high)


@kernel
def match(
    guide: ndarray, corner: int, charges: ndarray, shifts: ndarray, cells: ndarray, keys: ndarray, tags: ndarray,
    groups: ndarray,
) -> None:  # fmt: skip
    """Fill `groups` (rows, columns, 16) with flat indices into `guide`, the nearest first.

    The first patch lies at the flat index `corner`. The candidates fill a box in each of some slices. Each lies
    `shifts` from its patch, and its positive `charges` are added to its distance.
    Patches share their 4×4 cells, whose
    distances are kept in `cells`, with room for 2·(rows + 1) searches. `tags` views the 16 `keys` as integers.
    """
    (slices, rows, columns), count = charges.shape, charges.size
    height, stride = groups.shape[0] + 1, guide.shape[1]
    for j in range(groups.shape[1] + 1):
        left, right = (1 - j % 2) * height * count, j % 2 * height * count
        for i in range(height):
            at = corner + 4 * (i * stride + j)
            for first in range(0, slices * rows * columns, rows * columns):
                _cell(guide, at, at + shifts[first], rows, columns, cells, right + i * count + first)
            if i and j:
                _nearest(cells, left + (i - 1) * count, right + (i - 1) * count, charges, keys)
                for k in range(16):
                    groups[i - 1, j - 1, k] = at - 4 * (stride + 1) + shifts[tags[k] & TAG]
