"""Find contours whose level is far from that of the lines on both sides, as when one was left at a height of 0."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy import ndarray

from .blunders import FACTOR, MIN_SHARE

MIN_LINES = 8
MAX_VERTICES = 6000  # that are triangulated
MAX_WILD = 12  # more than this, and the levels are just irregular
AGREEING_SHARE = 0.25  # of a line's links to others; a sound line beside a wild one has about half


def _misses(places: ndarray, owners: ndarray, levels: ndarray) -> ndarray:
    """How far each line's level is from those of its natural neighbours, the nearest few of them."""
    from scipy.spatial import Delaunay, QhullError

    try:
        corners = owners[Delaunay(places - places.mean(axis=0)).simplices]
    except QhullError:  # all in one row
        return np.zeros(len(levels))
    here, there = np.repeat(corners, 2, axis=1).ravel(), corners[:, [1, 2, 0, 2, 0, 1]].ravel()
    here, there = here[here != there], there[here != there]
    steps = np.abs(levels[here] - levels[there])
    counts = np.bincount(here, minlength=len(levels))
    ranks = np.cumsum(counts) - counts + (AGREEING_SHARE * counts).astype(int)
    return np.where(counts > 0, np.append(steps[np.lexsort((steps, here))], 0)[ranks], 0)


def _close_misses(contours: Sequence[tuple[float, Any]], suspects: list[int], wild: list[int]) -> ndarray:
    """The same for some lines, from the nearest of all vertices. Thinned lines skip neighbours on a steep slope."""
    from scipy.spatial import KDTree

    misses = []
    for suspect in suspects:
        level, vertices = contours[suspect]
        others = [one for number, one in enumerate(contours) if number != suspect and number not in wild]
        levels = np.repeat([level for level, _ in others], [len(line) for _, line in others])
        nearest = KDTree(np.concatenate([line for _, line in others]), balanced_tree=False).query(vertices)[1]
        misses.append(np.quantile(np.abs(levels[nearest] - level), AGREEING_SHARE))
    return np.array(misses)


def screen(contours: Sequence[tuple[float, Any]]) -> list[int]:
    """The indices of the wild ones among pairs of a level and vertices. The wildest goes first, and so on."""
    levels = np.array([level for level, _ in contours])
    distinct = np.unique(levels)
    if len(levels) < MIN_LINES or len(distinct) < 4 or not np.isfinite(levels).all():
        return []
    stride = sum(len(line) for _, line in contours) // MAX_VERTICES + 1
    lines = [np.asarray(line, float)[::stride] for _, line in contours]
    places = np.concatenate(lines)
    owners = np.repeat(np.arange(len(lines)), list(map(len, lines)))
    low, high = np.quantile(levels[owners], [0.05, 0.95])
    wild: list[int] = []
    while len(wild) <= min(MAX_WILD, len(levels) // MIN_LINES):
        is_kept = ~np.isin(owners, wild)
        misses = _misses(places[is_kept], owners[is_kept], levels)
        interval = max(np.median(np.diff(distinct)), np.median(misses))
        limit = max(FACTOR * interval, MIN_SHARE * (high - low))
        suspects = np.flatnonzero(misses > limit)
        suspects = suspects[_close_misses(contours, suspects.tolist(), wild) > limit]
        if not len(suspects):
            return sorted(wild)
        # A ring inside a wild line misses by as much, but its level is like the others.
        wild.append(int(suspects[np.abs(levels[suspects] - np.median(levels)).argmax()]))
    return []
