"""Correct a denoised image with a small fitted network, which sees the noisy image and the pilot too.

Its inputs are differences over the noise level, squashed into a fixed range. So the correction follows any
scaling or shift of the data, and is bounded by the noise level however unlike a photograph the data is.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from numpy import ndarray

from ..operators.layout import aligned_zeros, mirror_into, staggered
from ..threads import spread

GAPS = (1, 2, 3, 2, 1, 1)  # between the taps of each layer
MARGIN = sum(GAPS)
# of the largest block
ROWS = 128
COLUMNS = 264
Layers = Sequence[tuple[ndarray, ndarray]]


def _packed(weights: ndarray, biases: ndarray) -> tuple[ndarray, ndarray]:
    """A layer (outputs, inputs, 3, 3) as the kernel takes it, its weights made up to a multiple of four outputs."""
    from ..kernels.network import BLENDS

    fours = np.zeros((-(-len(biases) // 4), 4, *weights.shape[1:]))
    fours.reshape(-1, *weights.shape[1:])[: len(biases)] = weights
    return np.einsum("by,foiyx->bfxio", BLENDS, fours).astype(np.float32, order="C"), biases


def _once(packed: Layers, planes: Sequence[ndarray], sigma: float, into: ndarray) -> None:
    from ..kernels import network

    height, width = into.shape
    lead = MARGIN + 1
    frames = np.empty((3, height + 2 * lead, width + 2 * lead + 8), np.float32)
    noisy, pilot, image = (mirror_into(frame, plane, lead, lead) for frame, plane in zip(frames, planes))
    across = math.ceil(width / math.ceil(width / COLUMNS))
    channels = 4 * max(w.shape[1] for w, _ in packed)
    pitch = staggered(across + 2 * MARGIN + network.RUN)  # rows have room to spill over

    def work(top: int) -> None:
        maps = aligned_zeros((min(ROWS, height - top) + 2 * MARGIN + 3 * max(GAPS), channels, pitch))
        scratch = aligned_zeros((6, channels, pitch)), aligned_zeros((channels, 6 * network.RUN))
        for left in range(0, width, across):
            block = into[top : top + ROWS, left : left + across]
            rows, columns = (size + 2 * MARGIN for size in block.shape)
            network.features(noisy, pilot, image, (top + 1) * image.shape[1] + left + 1, rows, columns, 1 / sigma, maps)
            for depth, (layer, gap) in enumerate(zip(packed, GAPS), 1):
                rows = rows - 2 * gap
                columns = columns - 2 * gap
                network.convolve(maps, *layer, gap, 0.0 if depth < len(GAPS) else -np.inf, rows, columns, *scratch)
            block += maps[:rows, 0, :columns]

    spread(work, range(0, height, ROWS))


def correction(layers: Layers, noisy: ndarray, pilot: ndarray, image: ndarray, sigma: float, views: int) -> ndarray:
    """What to add to `image`: the mean over `views` of the eight ways to mirror and transpose it."""
    total = np.zeros(image.shape, np.float32)
    packed = [_packed(*layer) for layer in layers]
    ways = itertools.product((False, True), ((1, 1), (-1, -1), (1, -1), (-1, 1)))
    for turned, (down, across) in itertools.islice(ways, views):
        *planes, into = ((plane.T if turned else plane)[::down, ::across] for plane in (noisy, pilot, image, total))
        _once(packed, planes, sigma, into)
    total *= sigma / views
    return total
