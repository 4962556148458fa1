"""Continue level lines straight across a hole.

Each direction gives a fill, by linear interpolation between the two places where a line leaves the hole. A line is
likely if the picture is even along it at both ends, is the same at both, and varies across it. This is Masnou and
Morel's pairing of level lines, with each pixel choosing its line for itself, so that lines may cross as beams do.
"""

import numpy as np
from numpy import ndarray

from ..operators.sampling import push_pull
from .smoothing import gaussian

DIRECTIONS = 72  # at this spacing, a line misses by one pixel in 46
RUN = 14  # the known pixels at each end that judge a line
BUNDLE = 2.0  # the width of the neighbouring lines that are judged with it
FLOOR = 0.1  # of the rim's variance; fainter structure is no evidence
OPEN_END_COST = 0.5  # for a line that leaves the picture, and so has only one end
SHARPNESS = 6  # the power of the cost by which directions are weighed
MAX_COST = 0.8  # from here on, a line is not trusted at all


def _turned(image: ndarray, angle: float, shape: tuple[int, ...], outside: str) -> ndarray:
    """(planes, rows, columns), turned about its middle, on a canvas of another shape."""
    from scipy.ndimage import affine_transform

    matrix = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    offset = (np.array(image.shape[1:]) - 1) / 2 - matrix @ (np.array(shape) - 1) / 2
    return np.array([affine_transform(plane, matrix, offset, shape, order=1, mode=outside) for plane in image])


def _ends(image: ndarray, known: ndarray) -> tuple[ndarray, ...]:
    """The last known run to each cell's left: its distance, whether there is one, its mean and its variance."""
    from scipy.ndimage import uniform_filter1d

    def trailing(values: ndarray) -> ndarray:
        return uniform_filter1d(values * known, RUN, -1, mode="constant", origin=(RUN - 1) // 2)

    count = np.maximum(trailing(np.ones_like(image[0])), 1e-3)
    mean = trailing(image) / count
    variance = np.maximum(trailing(image**2) / count - mean**2, 0).sum(axis=0)
    columns = np.arange(known.shape[1])
    last = np.maximum.accumulate(np.where(known, columns, -1), axis=1)
    at = np.arange(len(known))[:, None], last
    return (columns - last).astype(np.float32), (last >= 0) & (count[at] > 0.5), mean[:, *at], variance[at]


def _along_rows(image: ndarray, known: ndarray, floor: float) -> ndarray:
    """The fill along the rows, and as a last plane its cost."""
    left_gap, has_left, left, left_variance = _ends(image, known)
    right_gap, has_right, right, right_variance = (one[..., ::-1] for one in _ends(image[..., ::-1], known[:, ::-1]))
    has_both = has_left & has_right
    share = np.where(has_both, left_gap / np.maximum(left_gap + right_gap, 1), has_right)
    fill = left + share * (right - left)

    def across(values: ndarray, width: float = BUNDLE) -> ndarray:
        return gaussian(np.ascontiguousarray(values, np.float32), (width, 0))

    # A slow change of brightness along a line does not count against it.
    mismatch = (left - right) * has_both
    mismatch -= 0.7 * across(mismatch, 3 * BUNDLE)
    unevenness = np.where(
        has_both, (left_variance + right_variance) / 2, np.where(has_left, left_variance, right_variance)
    )
    structure = across(np.sum((fill - across(fill, 2 * BUNDLE)) ** 2, axis=0), 2 * BUNDLE)
    cost = (across(np.sum(mismatch**2, axis=0) / 2 + unevenness) + floor) / (2 * structure + floor)
    cost += np.select([has_both, has_left | has_right], [0, OPEN_END_COST], 100)
    return np.concatenate([fill, cost[None]], dtype=np.float32)


def continued(image: ndarray, hole: ndarray) -> tuple[ndarray, ndarray]:
    """A fill of (channels, rows, columns), and how far it is trusted at each cell, from 0 to 1."""
    image = push_pull(image.astype(np.float32), ~hole[None])
    floor = FLOOR * float(image[:, ~hole].var(axis=1).sum()) + 1e-12
    canvas = (int(np.hypot(*hole.shape)) + 2,) * 2
    total = np.zeros((len(image) + 1, *hole.shape))
    weights = np.zeros(hole.shape)
    for angle in np.arange(DIRECTIONS) * np.pi / DIRECTIONS:
        known = _turned((~hole[None]).astype(np.float32), angle, canvas, "constant")[0] > 0.9
        found = _turned(
            _along_rows(_turned(image, angle, canvas, "nearest"), known, floor), -angle, hole.shape, "nearest"
        )
        weight = (found[-1].astype(float) + 1e-3) ** -SHARPNESS
        total += weight * found
        weights += weight
    total /= weights
    trust = np.clip(1 - total[-1] / MAX_COST, 0, 1)
    return np.where(hole, total[:-1], image).astype(np.float32), trust.astype(np.float32)
