"""Correct a denoised image with a small fitted network, which sees the noisy image and the pilot too.

Its inputs are differences over the noise level, squashed into a fixed range. So the correction follows any
scaling or shift of the data, and is bounded by the noise level however unlike a photograph the data is.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from numpy import ndarray

from ..threads import spread

GAPS = (1, 2, 3, 2, 1, 1)  # between the taps of each layer
MARGIN = sum(GAPS)
ROWS, COLUMNS, WIDTH = 128, 270, 304  # the largest block, and the length of its maps' rows, with room to overshoot
Layers = Sequence[tuple[ndarray, ndarray]]


def _packed(weights: ndarray, biases: ndarray) -> tuple[ndarray, ndarray]:
    """A layer (outputs, inputs, 3, 3) in the kernel's order, with its outputs made up to a multiple of four."""
    spare = -len(biases) % 4
    fours = np.pad(weights, [(0, spare), (0, 0), (0, 0), (0, 0)]).reshape(-1, 4, *weights.shape[1:])
    return np.ascontiguousarray(fours.transpose(0, 3, 4, 2, 1)), np.pad(biases, (0, spare))


def _aligned(shape: tuple[int, ...]) -> ndarray:
    """Zeros that start on a cache line, so that most loads touch one line and not two."""
    room = np.zeros(math.prod(shape) + 16, np.float32)
    return room[-room.ctypes.data % 64 // 4 :][: math.prod(shape)].reshape(shape)


def _once(layers: Layers, planes: Sequence[ndarray], sigma: float) -> ndarray:
    from ..kernels import network

    packed, out = [_packed(*layer) for layer in layers], np.empty_like(planes[0], np.float32, order="C")
    widths = [(MARGIN + 1, MARGIN + 1), (MARGIN + 1, MARGIN + 9)]
    noisy, pilot, image = (np.ascontiguousarray(np.pad(plane, widths, "symmetric"), np.float32) for plane in planes)

    across = math.ceil(out.shape[1] / math.ceil(out.shape[1] / COLUMNS))

    def work(top: int) -> None:
        maps, spare = _aligned((2, ROWS + 2 * MARGIN, max(len(biases) for _, biases in packed), WIDTH))
        for left in range(0, out.shape[1], across):
            block = out[top : top + ROWS, left : left + across]
            rows, columns = (size + 2 * MARGIN for size in block.shape)
            network.features(noisy, pilot, image, (top + 1) * image.shape[1] + left + 1, rows, columns, 1 / sigma, maps)
            for depth, (layer, gap) in enumerate(zip(packed, GAPS), 1):
                rows, columns = rows - 2 * gap, columns - 2 * gap
                network.convolve(maps, *layer, gap, 0.0 if depth < len(GAPS) else -np.inf, rows, columns, spare)
                maps, spare = spare, maps
            block[...] = maps[:rows, 0, :columns]

    spread(work, range(0, len(out), ROWS))
    return out


def correction(layers: Layers, noisy: ndarray, pilot: ndarray, image: ndarray, sigma: float, views: int) -> ndarray:
    """What to add to `image`: the mean over `views` of the eight ways to mirror and transpose it."""
    total = np.zeros(image.shape, np.float32)
    ways = itertools.product((False, True), ((1, 1), (-1, -1), (1, -1), (-1, 1)))
    for turned, (down, across) in itertools.islice(ways, views):
        *planes, into = ((plane.T if turned else plane)[::down, ::across] for plane in (noisy, pilot, image, total))
        into += _once(layers, planes, sigma)
    total *= sigma / max(views, 1)
    return total
