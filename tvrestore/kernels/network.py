"""The layers of a small convolutional network. A map is (rows, channels, columns), so that a row stays in cache."""

from typing import Any

from numpy import ndarray

from .compile import helper, kernel
from .lanes import WIDE, load, load_wide, most, repeated_wide, store

RUN = 3 * WIDE  # columns at a time: three lanes for each of four outputs fill the registers


@helper
def _squashed(x: Any) -> Any:
    return x / (most(x, 0 - x) * 0.5 + 1)


@kernel
def features(
    noisy: ndarray, pilot: ndarray, image: ndarray, corner: int, rows: int, columns: int, unit: float, out: ndarray
) -> None:
    """The network's five inputs, for the box whose first pixel has the flat index `corner`."""
    stride, width = image.shape[1], out.shape[2]
    for row in range(rows):
        for column in range(0, columns, 8):
            at, to = corner + row * stride + column, row * out.shape[1] * width + column
            here = load(image, at)
            up, down = load(image, at - stride) - here, load(image, at + stride) - here
            left, right = load(image, at - 1) - here, load(image, at + 1) - here
            store(out, to, _squashed((load(noisy, at) - here) * (0.5 * unit)) * 2)
            store(out, to + width, _squashed((load(pilot, at) - here) * (3 * unit)))
            store(out, to + 2 * width, _squashed((down - up) * unit))
            store(out, to + 3 * width, _squashed((right - left) * unit))
            store(out, to + 4 * width, _squashed((down + up + right + left) * unit))


@helper
def _start(biases: ndarray, output: int) -> Any:
    bias = repeated_wide(biases, output)
    return bias, bias, bias


@helper
def _added(sums: Any, weight: Any, a: Any, b: Any, c: Any) -> Any:
    return sums[0] + weight * a, sums[1] + weight * b, sums[2] + weight * c


@helper
def _put(out: ndarray, at: int, sums: Any, floor: float) -> None:
    store(out, at, most(sums[0], floor))
    store(out, at + WIDE, most(sums[1], floor))
    store(out, at + 2 * WIDE, most(sums[2], floor))


@kernel
def convolve(
    maps: ndarray, weights: ndarray, biases: ndarray, gap: int, floor: float, rows: int, columns: int, out: ndarray
) -> None:
    """out = max(floor, biases + the correlation of `maps` with 3×3 taps that lie `gap` apart).

    `weights` is (outputs / 4, 3, 3, inputs, 4). `out` has the shape of `maps`, and starts at the first tap.
    """
    width, inputs = maps.shape[2], weights.shape[3]
    stride = maps.shape[1] * width
    for row in range(rows):
        for column in range(0, columns, RUN):
            for first in range(0, 4 * len(weights), 4):
                p, q = _start(biases, first), _start(biases, first + 1)
                r, s = _start(biases, first + 2), _start(biases, first + 3)
                w = first * 9 * inputs
                for tap in range(9):
                    at = (row + tap // 3 * gap) * stride + column + tap % 3 * gap
                    for _ in range(inputs):
                        a, b, c = load_wide(maps, at), load_wide(maps, at + WIDE), load_wide(maps, at + 2 * WIDE)
                        p, q = (
                            _added(p, repeated_wide(weights, w), a, b, c),
                            _added(q, repeated_wide(weights, w + 1), a, b, c),
                        )
                        r = _added(r, repeated_wide(weights, w + 2), a, b, c)
                        s = _added(s, repeated_wide(weights, w + 3), a, b, c)
                        at, w = at + width, w + 4
                to = row * stride + first * width + column
                _put(out, to, p, floor)
                _put(out, to + width, q, floor)
                _put(out, to + 2 * width, r, floor)
                _put(out, to + 3 * width, s, floor)
