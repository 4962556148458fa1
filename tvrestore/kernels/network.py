"""The layers of a small convolutional network. A map is (rows, channels, columns), so that a row stays in cache.

Down the columns, a layer uses Winograd's minimal filtering, F(4, 3) in Lavin and Gray's "Fast Algorithms for
Convolutional Neural Networks". Six blends of six rows give four rows, with half the multiplications.
"""

from collections.abc import Sequence

import numpy as np
from numpy import ndarray

from .compile import kernel
from .lanes import least, most, zeros
from .tracing import WIDE, Carried, Memory, Span, Value, counted, traced

RUN = 3 * WIDE  # columns at a time: three lanes for each of four outputs fill the registers
# What each blend is multiplied by, from the three taps of a column.
BLENDS = np.array([[6, 0, 0], [-4, -4, -4], [-4, 4, -4], [1, 2, 4], [1, -2, 4], [0, 0, 24]]) / 24


def _blended(a: Value, b: Value, c: Value, d: Value, e: Value, f: Value) -> Sequence[Value]:
    p = e - 4 * c
    q = d - 4 * b
    r = e - c
    s = d - b
    return 4 * a - 5 * c + e, p + q, p - q, r + 2 * s, r - 2 * s, 4 * b - 5 * d + f


def _unblended(products: Sequence[Value], bias: Value) -> Sequence[Value]:
    a, b, c, d, e, f = products
    p = b + bias + c
    q = b + bias - c
    r = d + e
    s = d - e
    return a + p + r, q + 2 * s, p + 4 * r, q + 8 * s + f


def _squashed(x: Value) -> Value:
    return x / (most(x, 0 - x) * 0.5 + 1)


@traced
def _features(
    noisy: Memory, pilot: Memory, image: Memory, corner: Value, rows: Value, columns: Value, unit: Value, out: Memory
) -> None:
    stride = image.shape[1]
    for row in counted(0, rows):
        for column in counted(0, columns, 8):
            at = Span(corner + row * stride + column)
            here = image[at]
            up, down, left, right = (image[at + shift] - here for shift in (0 - stride, stride, -1, 1))
            steps = (noisy[at] - here) * 0.5, (pilot[at] - here) * 3, down - up, right - left, down + up + right + left
            for k, step in enumerate(steps):
                out[row, k, Span(column)] = _squashed(step * unit) * (1 if k else 2)


@kernel
def features(
    noisy: ndarray, pilot: ndarray, image: ndarray, corner: int, rows: int, columns: int, unit: float, out: ndarray
) -> None:
    """The network's five inputs, for the box whose first pixel has the flat index `corner`."""
    _features(noisy, pilot, image, corner, rows, columns, unit, out)


@traced
def _four_rows(
    maps: Memory,
    weights: Memory,
    biases: Memory,
    gap: Value,
    floor: Value,
    top: Value,
    last: Value,
    columns: Value,
    blends: Memory,
    products: Memory,
) -> None:
    """The output rows from `top` on, `gap` apart. Input rows stop at `last`."""
    inputs = weights.shape[3]
    for channel in counted(0, inputs):
        lines = [maps[least(top + k * gap, last), channel] for k in range(6)]
        for column in counted(0, columns + 2 * gap, WIDE):
            for k, lanes in enumerate(_blended(*(line[Span(column, WIDE)] for line in lines))):
                blends[k, channel, Span(column, WIDE)] = lanes
    for column in counted(0, columns, RUN):
        for blend in counted(0, 6):
            for four in counted(0, weights.shape[1]):
                sums = [[Carried(zeros(WIDE)) for _ in range(3)] for _ in range(4)]
                for channel in counted(0, inputs):
                    for tap in range(3):
                        line = blends[blend, channel] + (column + tap * gap)
                        values = [line[Span(k * WIDE, WIDE)] for k in range(3)]
                        for output, parts in enumerate(sums):
                            weight = weights[blend, four, tap, channel, output]
                            for part, value in zip(parts, values):
                                part.value += value * weight
                for output, parts in enumerate(sums):
                    for k, part in enumerate(parts):
                        products[4 * four + output, Span(blend * RUN + k * WIDE, WIDE)] = part.value
        for channel in counted(0, biases.shape[0]):
            for at in counted(0, RUN, WIDE):
                found = [products[channel, Span(k * RUN + at, WIDE)] for k in range(6)]
                for k, lanes in enumerate(_unblended(found, biases[channel])):
                    maps[top + k * gap, channel, Span(column + at, WIDE)] = most(lanes, floor)


@kernel
def convolve(
    maps: ndarray,
    weights: ndarray,
    biases: ndarray,
    gap: int,
    floor: float,
    rows: int,
    columns: int,
    blends: ndarray,
    products: ndarray,
) -> None:
    """Replace `maps` by max(floor, biases + its correlation with 3×3 taps that lie `gap` apart).

    The result has `rows` and `columns`, starts at the first tap, and may spill over by 3·gap rows and a RUN.
    `weights` is (blends, outputs / 4, 3, inputs, 4). `blends` is room for six rows, and `products` (outputs, 6·RUN).
    """
    for block in range(0, rows, 4 * gap):
        for top in range(block, min(block + gap, rows)):
            _four_rows(maps, weights, biases, gap, floor, top, rows + 2 * gap - 1, columns, blends, products)
