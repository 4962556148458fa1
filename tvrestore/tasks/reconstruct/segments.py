"""Find what stands on the ground by its walls, as in Sithole and Vosselman's "Filtering of airborne laser scanner data
based on segmented point clouds".

Cells that no wall parts form a segment. One whose walls mostly lead down is raised, however wide it is.
"""

import numpy as np
from numpy import ndarray

from .lowest import Lowest

WALL = 1.0  # metres; a lower step is no wall
STEEPEST = 0.6  # and each metre between two points allows so much more
GAP_SLOPE = 0.5  # across a gap in the data, a gentler step is no wall
ROUGHNESS = 0.1  # metres, by which smooth ground may step besides that slope
MIN_LAND = 400  # square metres of smooth ground, from which it is followed to its edge
MIN_BRINK = 60  # and of the strip along that edge
WIDEST_BRIDGE = 45  # metres, measured askew
ROUNDS = 4  # a storey or a tree that is taken away lays bare the next walls
LARGEST = 200_000  # square metres; a larger segment is a plateau
LONGEST_ROOF = 150  # metres; one roof may well cross a narrower strip of data
EDGE = 2  # cells, since the outermost are partly empty
MOSTLY_WALLED = 0.55  # the share of its outline that leads down, for a roof that joins the ground somewhere
DOWNWARD = 0.6  # of a raised segment's walls, at least this share leads down,
ENCLOSED = 0.45  # and so does this share of its outline, the edge of the data included


def _neighbours(lowest: Lowest, left: ndarray) -> tuple[ndarray, ndarray, ndarray]:
    """By their places among the points that are `left`: the pairs that are next in a row or column, and the ends."""
    numbers = np.full(lowest.shape, -1, np.int32)
    numbers.flat[lowest.cells[left]] = np.arange(len(left))
    firsts, seconds, ends = [], [], []
    for grid in (numbers, numbers.T):
        lines, _ = np.nonzero(grid >= 0)
        own = grid[grid >= 0]
        is_pair = lines[1:] == lines[:-1]
        firsts.append(own[:-1][is_pair])
        seconds.append(own[1:][is_pair])
        ends += [own[np.append(True, ~is_pair)], own[np.append(~is_pair, True)]]
    return np.concatenate(firsts), np.concatenate(seconds), np.concatenate(ends)


def _segments(first: ndarray, second: ndarray, count: int) -> ndarray:
    """The number of each point's segment, given the pairs that are joined."""
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components

    links = sparse.coo_array((np.ones(len(first), bool), (first, second)), (count, count))
    return connected_components(links, directed=False)[1]


def _crosses(lowest: Lowest, left: ndarray, segments: ndarray) -> ndarray:
    """Which segments reach from one edge of the data to the opposite one, as a terrace does and no roof."""
    count = segments.max() + 1
    crosses = np.zeros(count, bool)
    for places, size in zip(np.unravel_index(lowest.cells[left], lowest.shape), lowest.shape, strict=True):
        at_start = np.bincount(segments[places < EDGE], minlength=count) > 0
        at_end = np.bincount(segments[places >= size - EDGE], minlength=count) > 0
        crosses |= at_start & at_end & (size * lowest.cell > LONGEST_ROOF)
    return crosses


def _raised_once(lowest: Lowest, left: ndarray, apart_too: ndarray | None = None) -> ndarray:
    """Which of the points that are `left` lie in a raised segment. Those marked `apart_too` join no others."""
    points = lowest.points[left]
    first, second, ends = _neighbours(lowest, left)
    across, along, step = (points[first] - points[second]).T
    apart = np.hypot(across, along)
    is_wall = np.abs(step) > WALL + STEEPEST * np.minimum(apart, 1.5 * lowest.cell)
    is_close = apart < 3 * lowest.cell
    # Across a gap, only a step that is steep all the way is a wall. Nothing else there says anything.
    is_joined = ~is_wall & is_close
    is_wall &= np.abs(step) > GAP_SLOPE * apart
    if apart_too is not None:
        is_joined &= apart_too[first] == apart_too[second]
    segments = _segments(first[is_joined], second[is_joined], len(points))
    count = segments.max() + 1

    is_parting = segments[first] != segments[second]
    is_open = is_parting & ~is_wall
    is_wall &= is_parting
    upper = segments[np.where(step > 0, first, second)[is_wall]]
    lower = segments[np.where(step > 0, second, first)[is_wall]]
    down = np.bincount(upper, minlength=count)
    up = np.bincount(lower, minlength=count)
    rim = np.bincount(segments[np.concatenate([ends, first[is_open], second[is_open]])], minlength=count)
    area = np.bincount(segments) * lowest.cell**2
    is_raised = (down > DOWNWARD * (down + up)) & (down > ENCLOSED * (down + rim)) & (area < LARGEST)
    if apart_too is not None:
        is_raised &= (down > MOSTLY_WALLED * (down + rim)) & (np.bincount(segments, apart_too) > 0)
    return (is_raised & ~_crosses(lowest, left, segments))[segments]


def raised(lowest: Lowest) -> ndarray:
    """Which of the lowest points lie on a roof or a crown."""
    is_raised = np.zeros(len(lowest.points), bool)
    for _ in range(ROUNDS):
        left = np.flatnonzero(~is_raised)
        found = _raised_once(lowest, left)
        if not found.any() or found.all():
            break
        is_raised[left[found]] = True
    # A ramp, a heap or a bank joins a roof to the ground on one side. It still falls away on both sides across that.
    left = np.flatnonzero(~is_raised)
    if (is_span := _spans(lowest.only(~is_raised), LONGEST_ROOF)).any():
        is_raised[left[_raised_once(lowest, left, is_span)]] = True
    return is_raised


def _spans(lowest: Lowest, longest: float) -> ndarray:
    """Which points lie in a short run, along a row or a column, that falls away at both ends, as a bridge does."""
    numbers = np.full(lowest.shape, -1, np.int32)
    numbers.flat[lowest.cells] = np.arange(len(lowest.cells))
    is_span = np.zeros(len(lowest.cells), bool)
    for grid in (numbers, numbers.T):
        own = grid[grid >= 0]
        steps = np.diff(lowest.points[own, 2], prepend=np.nan, append=np.nan)
        is_break = ~(np.abs(steps) < WALL)
        runs = np.cumsum(is_break[:-1]) - 1
        edges = np.flatnonzero(is_break)
        falls_away = (steps[edges[:-1]] > 0) & (steps[edges[1:]] < 0)
        is_span[own] |= (falls_away & (np.diff(edges) * lowest.cell < longest))[runs]
    return is_span


def brinks(lowest: Lowest, is_ground: ndarray, is_cut: ndarray) -> tuple[ndarray, ndarray]:
    """The points that continue the ground smoothly, and those of them that a plate has cut off at a cliff's edge."""
    first, second, _ = _neighbours(lowest, np.arange(len(is_ground)))
    across, along, step = (lowest.points[first] - lowest.points[second]).T
    apart = np.hypot(across, along)
    is_smooth = (np.abs(step) < ROUGHNESS + GAP_SLOPE * apart) & (apart < 3 * lowest.cell)
    segments = _segments(first[is_smooth], second[is_smooth], len(is_ground))
    sizes = np.bincount(segments)
    is_land = (np.bincount(segments, is_ground) > 0.5 * sizes) & (sizes * lowest.cell**2 > MIN_LAND)
    is_brink = is_cut & is_land[segments] & ~_spans(lowest, WIDEST_BRIDGE)
    # A shrub may join the ground smoothly too, but it is small.
    is_within = is_smooth & is_brink[first] & is_brink[second]
    strips = _segments(first[is_within], second[is_within], len(is_ground))
    return is_land[segments], is_brink & (np.bincount(strips) * lowest.cell**2 > MIN_BRINK)[strips]
