"""Refine a fill: each patch that has missing pixels is written as a combination of the patches most like it."""

import numpy as np
from numpy import ndarray

from ..threads import spread

SIDE = 13
STEP = 3
SEARCH_RADIUS = 12
FAR = 1e6  # no patch that holds this value is near to any other
TRUST = 0.1  # how much a filled pixel counts in matching
RIDGE = 0.03  # on the patches' own mean square; `ridge` is on a typical step's
FLOOR = 1.5  # of the misfit by which a patch's say is divided, in squared steps
BAND = 8  # rows of patches that one core takes at a time


def _corners(hole: ndarray, phase: int, stride: int) -> list[ndarray]:
    """The flat indices in the frame of the patches that have both missing and enough known pixels, in bands."""
    counts = np.pad(hole.cumsum(0, dtype=np.int32).cumsum(1), ((1, 0), (1, 0)))
    y, x = np.ix_(*(np.unique([*range(phase, size - SIDE, STEP), 0, size - SIDE]) for size in hole.shape))
    lost = counts[y + SIDE, x + SIDE] - counts[y + SIDE, x] - counts[y, x + SIDE] + counts[y, x]
    wanted = (lost > 0) & (lost <= 0.9 * SIDE**2)
    flat = (y + SEARCH_RADIUS) * stride + x + SEARCH_RADIUS
    return [flat[k : k + BAND][wanted[k : k + BAND]] for k in range(0, len(flat), BAND)]


def refined(start: ndarray, hole: ndarray, scale: float, rounds: int, ridge: float = 0.6) -> ndarray:
    """`start` is (channels, rows, columns) with its hole filled, and `scale` a typical step between neighbours."""
    from ..kernels import regression
    from ..kernels.regression import COUNT, WIDTH

    if min(hole.shape) < SIDE + 6:
        return start
    rim = [(SEARCH_RADIUS, SEARCH_RADIUS)] * 2
    inside = (..., slice(SEARCH_RADIUS, -SEARCH_RADIUS), slice(SEARCH_RADIUS, -SEARCH_RADIUS))
    image = np.pad(start.astype(np.float32), [(0, 0), *rim])
    known = np.pad(~hole, rim, constant_values=True)
    flat = image.reshape(len(image), -1)
    trust = np.where(known, 1, TRUST).astype(np.float32)
    numbers = np.array([known.shape[1], RIDGE, FLOOR * scale**2, ridge * scale**2])
    order = np.array(sorted(range(-SEARCH_RADIUS, SEARCH_RADIUS + 1), key=abs))
    area = len(image) * SIDE**2
    for turn in range(rounds):
        guide = np.pad(image[inside].mean(axis=0), rim, constant_values=FAR)
        sums = np.zeros_like(flat)
        weights = np.zeros(known.size, np.float32)

        def work(corners: ndarray, guide: ndarray = guide, sums: ndarray = sums, weights: ndarray = weights) -> None:
            groups = np.empty((len(corners), WIDTH), np.int64)
            regression.nearest(
                guide, trust, corners, SIDE, SEARCH_RADIUS, order, np.empty(WIDTH + 24, np.float32), groups
            )
            rows = np.empty((area + len(image), WIDTH), np.float32)
            gram = np.empty((WIDTH, WIDTH), np.float32)
            scratch = (rows, gram, np.empty(COUNT + 1, np.float32))
            regression.predict(flat, known.ravel(), groups, SIDE, numbers, *scratch, sums, weights)

        bands = _corners(hole, turn % STEP, known.shape[1])
        for parity in (0, 1):  # alternate bands never meet, so each sum has one order on any number of cores
            spread(work, [band for band in bands[parity::2] if len(band)])
        reached = np.flatnonzero(weights)
        flat[:, reached] = sums[:, reached] / weights[reached]
    return image[inside].astype(start.dtype)
