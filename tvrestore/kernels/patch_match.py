"""Barnes and others' randomised search for the nearest patch, and the vote that follows it.

An image is (rows, columns · features). A patch is named by its top left pixel's flat index, in pixels.
"""

from typing import Any

import numpy as np
from numpy import ndarray

from .compile import helper, kernel


@helper
def _distance(flat: ndarray, a: int, b: int, side: int, run: int, row_stride: int, max_distance: Any) -> Any:
    """The squared distance between the patches whose values start at two indices, or at least `max_distance`."""
    total = np.float32(0)
    for y in range(side):
        one = flat[a + y * row_stride : a + y * row_stride + run]
        other = flat[b + y * row_stride : b + y * row_stride + run]
        for k in range(run):
            total += (one[k] - other[k]) ** 2
        if total >= max_distance:
            break
    return total


@kernel
def search(
    flat: ndarray,
    width: int,
    features: int,
    side: int,
    usable: ndarray,
    targets: ndarray,
    sources: ndarray,
    costs: ndarray,
    radius: int,
    sweeps: int,
    seed: int,
) -> None:
    """Improve `sources` and `costs` at the `targets`. A patch tries its neighbours' sources, then random ones."""
    state = np.uint64(seed)
    run = side * features
    row_stride = width * features
    for sweep in range(sweeps):
        way = -1 if sweep % 2 else 1
        for k in range(len(targets)):
            at = targets[k if way > 0 else len(targets) - 1 - k]
            best = sources[at]
            minimum = _distance(flat, at * features, best * features, side, run, row_stride, np.float32(np.inf))
            span = radius
            turn = 0
            while span:
                if turn < 2:
                    step = way * (width if turn else 1)
                    other = (
                        sources[at - step] + step if 0 <= at - step < len(sources) and sources[at - step] >= 0 else -1
                    )
                else:
                    state = state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
                    down = np.int64(state >> np.uint64(48))
                    across = np.int64((state >> np.uint64(32)) & np.uint64(65535))
                    other = best + (down % (2 * span + 1) - span) * width + across % (2 * span + 1) - span
                    span //= 2
                turn += 1
                if 0 <= other < len(usable) and other != best and usable[other]:
                    cost = _distance(flat, at * features, other * features, side, run, row_stride, minimum)
                    if cost < minimum:
                        best = other
                        minimum = cost
            sources[at] = best
            costs[at] = minimum


@kernel
def vote(
    pixels: ndarray,
    width: int,
    side: int,
    hole: ndarray,
    targets: ndarray,
    sources: ndarray,
    shares: ndarray,
    sums: ndarray,
    weights: ndarray,
) -> None:
    """Add each target's source patch, times its share, to the `hole` pixels under it. `pixels` is (flat, features)."""
    for k in range(len(targets)):
        at = targets[k]
        shift = sources[targets[k]] - targets[k]
        for y in range(side):
            for pixel in range(at + y * width, at + y * width + side):
                if hole[pixel]:
                    weights[pixel] += shares[k]
                    for c in range(pixels.shape[1]):
                        sums[pixel, c] += shares[k] * pixels[pixel + shift, c]
