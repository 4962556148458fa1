"""Find wild heights: those far from what their neighbours suggest, by the standard of the rest of the survey.

A real peak lifts its neighbours too, and a cliff leaves many on each side, so neither is taken for one.
"""

import math
from collections.abc import Iterable, Sequence

import numpy as np
from numpy import ndarray

NEIGHBOURS = 10
SCREENED = 20_000  # of more points than this, only those that stand out in their block are looked at closely
LATTICE = 9_999_991  # steps across a survey; a prime, so that no regular grid falls half way between two
MIN_SHARE = 0.25  # of the survey's relief, that a wild height misses by
FACTOR = 6  # times the miss that nine points in ten stay under


def _departures(points: ndarray) -> ndarray:
    """How far each point lies from the mean of a block of about 12."""
    down, across, heights = np.ascontiguousarray(points.T)
    span = np.array([np.ptp(down), np.ptp(across)]) + 1e-30
    side = max(math.sqrt(12 * span.prod() / len(points)), span.max() / len(points))
    rows, columns = (((line - line.min()) / side).astype(np.intp) for line in (down, across))
    block = rows * (columns.max() + 1) + columns
    return np.abs(heights - (np.bincount(block, heights) / np.maximum(np.bincount(block), 1))[block])


def _suspects(points: ndarray) -> ndarray:
    """The few points that stand out most in their blocks."""
    count = max(len(points) // 30, SCREENED // 2)
    return np.argpartition(_departures(points), -count)[-count:]


def _is_plainly_clean(points: ndarray) -> bool:
    """Whether no point stands out by even half of the least that would make it wild."""
    low, high = np.quantile(points[:: len(points) // 4000, 2], [0.05, 0.95])
    return bool(_departures(points).max() < MIN_SHARE / 2 * (high - low))


def _misses(points: ndarray, chosen: ndarray, near: ndarray) -> tuple[ndarray, ndarray]:
    """How far each chosen point, and each of its neighbours, lies from a robust plane through those neighbours."""
    offsets = points[near, :2] - points[chosen, None, :2]
    heights = points[near, 2]
    distances = np.hypot(offsets[..., 0], offsets[..., 1])
    scale = distances.mean(axis=1, keepdims=True) + 1e-300
    design = np.dstack([np.ones(near.shape), offsets / scale[..., None]])
    closeness = 1 / (0.2 + (distances / scale) ** 2)
    level = np.median(heights, axis=1, keepdims=True)
    left = heights - level
    plane = np.zeros((len(near), 3, 1))
    for _ in range(2):
        usual = 4 * np.median(np.abs(left), axis=1, keepdims=True) + 1e-300
        weighted = design.swapaxes(1, 2) * (closeness / (1 + np.minimum(np.abs(left) / usual, 1e30) ** 4))[:, None]
        plane = np.linalg.solve(
            weighted @ design + np.diag([1e-9, 0.02, 0.02]), weighted @ (heights - level)[..., None]
        )
        left = heights - level - (design @ plane)[..., 0]
    return points[chosen, 2] - level[:, 0] - plane[:, 0, 0], left


def screen(points: ndarray, contours: Iterable[tuple[float, object]], spacing: Sequence[float]) -> ndarray:
    """The indices of the wild ones among rows of (down, across, height). A step along those is `spacing` long.

    The command and the function both ask this, of all the data that they were given, on the grid or beyond it.
    """
    if not len(points):
        return np.empty(0, int)
    levels = np.unique([level for level, _ in contours])
    if len(points) > SCREENED and len(levels) < 2 and _is_plainly_clean(points):
        return np.empty(0, int)
    placed = points.copy()
    placed[:, :2] -= points[:, :2].min(axis=0)
    placed[:, :2] *= spacing
    # On a lattice many neighbours are equally near. Rounding makes the choice among them the same in any unit.
    placed[:, :2] = np.rint(placed[:, :2] * (LATTICE / (placed[:, :2].max() or 1)))
    return _find(placed, levels)


def _find(points: ndarray, levels: ndarray) -> ndarray:
    """The indices of the wild ones among rows of (x, y, height). Beside contours of some `levels`, only absurd ones."""
    from scipy.spatial import KDTree

    heights = points[:, 2]
    if len(levels) > 1 or len(points) < 2 * NEIGHBOURS:
        others = levels if len(levels) > 1 else np.sort(heights)[1:-1]
        wide = 10 * np.ptp(others) if len(others) > 4 else np.inf
        return np.flatnonzero(np.abs(heights - np.median(others)) > wide) if 0 < wide < np.inf else np.empty(0, int)
    usual = np.arange(0, len(points), len(points) // 4000 + 1 if len(points) > SCREENED else 1)
    chosen = np.union1d(usual, _suspects(points)) if len(points) > SCREENED else usual
    near = KDTree(points[:, :2], 32, compact_nodes=False, balanced_tree=False).query(
        points[chosen, :2], NEIGHBOURS + 1
    )[1]
    near = np.take_along_axis(near, np.argsort(near == chosen[:, None], axis=1, kind="stable")[:, :-1], 1)
    miss, left = _misses(points, chosen, near)
    low, high = np.quantile(heights[usual], [0.05, 0.95])
    # Where the data is smooth, a small departure is a feature.
    # Points on a plain, such as dry ground or the sea, are all alike, and say nothing of how rough the rest is.
    telling = np.isin(chosen, usual)
    if np.count_nonzero(rough := telling & (np.sum(heights[near] == heights[chosen, None], axis=1) < 2)) >= 20:
        telling = rough
    limit = max(FACTOR * np.quantile(np.abs(miss[telling]), 0.9), MIN_SHARE * (high - low))
    limit = np.maximum(limit, FACTOR * np.quantile(np.abs(left), 0.7, axis=1))
    rises = np.sort(left * np.sign(miss)[:, None], axis=1)[:, ::-1] / np.maximum(np.abs(miss), 1e-300)[:, None]
    apart = np.abs(heights[chosen] - np.median(heights[near], axis=1))
    alone = (np.abs(miss) > limit) & (apart > limit / 2) & (rises[:, 0] < 0.3)
    paired = (np.abs(miss) > 1.5 * limit) & (rises[:, 1] < 0.2) & (apart > high - low)
    absurd = np.abs(heights[chosen] - (low + high) / 2) > 8 * (high - low)
    wild = chosen[alone | paired | (absurd & (np.abs(miss) > limit) & (rises[:, 3] < 0.1))]
    return wild if high > low and len(wild) <= 0.06 * len(points) + 1 else np.empty(0, int)
