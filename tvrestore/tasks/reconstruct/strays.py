"""Find wild places: a few that lie so far from a survey that a grid around them all would hardly show it.

They come from a missing fix written as (0, 0), from x and y swapped, or from a slipped digit.
"""

import numpy as np
from numpy import ndarray

MIN_DISTANCE = 10  # from the survey's centre, in its radii; the survey would fill a fifth of the grid's side at most
MIN_POINTS = 5  # places; fewer have no radius to speak of
# More strays than both of these are a sparse survey around a dense one.
MAX_COUNT = 5
MAX_SHARE = 0.01
MIN_CLUSTER = 8  # so many places near each other are a second site
SAMPLE = 10_000  # places that give the centre


def _beyond_gaps(places: ndarray) -> tuple[ndarray, list[tuple[float, ndarray]]]:
    """The centre; and for each wide gap in the distances from it, the radius within and the indices beyond."""
    centre = np.median(places[:: len(places) // SAMPLE + 1], axis=0)
    distances = np.maximum(np.abs(places[:, 0] - centre[0]), np.abs(places[:, 1] - centre[1]))
    is_outer = distances > MIN_DISTANCE * np.median(distances[:: len(places) // SAMPLE + 1])
    outer = np.flatnonzero(is_outer)
    outer = outer[np.argsort(distances[outer])]
    radii = np.append(distances.max(where=~is_outer, initial=0), distances[outer])
    gaps = np.flatnonzero((radii[1:] > MIN_DISTANCE * radii[:-1]) & (radii[:-1] > 0))
    return centre, [(float(radii[k]), outer[k:]) for k in gaps if len(places) - len(outer) + k >= MIN_POINTS]


def _are_strays(far: ndarray, centre: ndarray, radius: float, point_count: int) -> bool:
    """Repeats of one place count once, and places that lie in the survey once swapped do not count at all."""
    from scipy.spatial import KDTree

    is_swapped = np.abs(far[:, ::-1] - centre).max(axis=1) <= 2 * radius
    unexplained = np.unique(far[~is_swapped], axis=0)
    if len(unexplained) > min(max(MAX_COUNT, MAX_SHARE * point_count), point_count / 3):
        return False
    company = KDTree(unexplained).query_ball_point(unexplained, MIN_DISTANCE * radius, return_length=True)
    return not (company >= MIN_CLUSTER).any()


def screen(places: ndarray) -> tuple[ndarray, ndarray]:
    """Among rows of (x, y), the indices of the wild ones, and of those that are as far but too many to be mistakes."""
    wild = np.empty(0, int)
    if len(places) <= MIN_POINTS:
        return wild, wild
    centre, gaps = _beyond_gaps(places)
    for radius, far in gaps:
        if _are_strays(places[far], centre, radius, len(places) - len(far)):
            wild = far
            break
    return np.sort(wild), np.setdiff1d(gaps[0][1], wild) if gaps else wild
