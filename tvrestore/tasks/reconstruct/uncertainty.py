"""How far a surface can be trusted: the share of it that is far from all data, and each cell's expected error."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy import ndarray

from ...errors import InputError
from ...lazy import Box
from ...operators import plates, shapes
from ...operators.regions import dilate
from ...solvers.run import Run
from .builder import LARGEST_TRIAL, Builder, middle_of
from .ground import Ground, Polygon
from .lowest import spacing_of

FAR = 3  # times the data's spacing; no point that `validated` leaves out lies so far from the rest
BLOCKS = 3  # in which that distance is measured
MAX_BLOCKS = 1000  # a side
COVERED = 0.95  # the share of the errors that lie within twice the uncertainty
MIN_ERRORS = 150  # in a range of distances, so that such a quantile can be told
ENOUGH_ERRORS = 4000
THINNINGS = (4, 16, 64, 256)  # by which the points are thinned, to see errors at greater distances
CLUSTERED = 5  # times the least distances between points, from which the cells lie in gaps between clusters
GAP_SIDE = 4  # times the usual distance from a cell to the data
MIN_POINTS = 12
AT_DATA = 0.25  # the least share of the nearest errors that is expected at a datum itself
GROWTH = 0.7  # the power of the distance by which errors grow, beyond those that were seen
# A cell between two contours is wrong by at most their interval. These two were measured on Jacksboro.
BAND_ERROR = 0.27  # of the interval
DOUBLED = 1.3  # the errors at an interval, over the differences that doubling it makes


def _places(ground: Ground) -> ndarray:
    return np.concatenate([table[:, :2] for table in (ground.points, ground.lines.places, ground.vectors)])


def far_distance(ground: Ground) -> float:
    """From which distance a cell is far from the data, in units of the shorter side of a cell."""
    spots = np.concatenate([ground.points[:, :2], ground.vectors[:, :2]]) * ground.steps
    spacings = [spacing_of(spots)] if len(spots) > MIN_POINTS else []
    if len(ground.lines.values):
        spacings = [2 * replace(ground, points=ground.points[:0]).observations().spacing, *spacings]
    return FAR * max([*spacings, 1.0] if spacings else [math.inf])


def far_share(ground: Ground, distance: float) -> float:
    """The share of the cells with a height that have no datum within about that distance. Flats are known."""
    sides = np.multiply(ground.shape, ground.steps)
    if distance > sides.max():
        return 0.0
    block = max(distance / BLOCKS, sides.max() / MAX_BLOCKS)
    per_cell = np.divide(ground.steps, block)
    rows, columns = np.ceil(sides / block).astype(int)
    places = ((_places(ground) + 0.5) * per_cell).astype(np.int32)
    is_near = np.zeros((rows, columns), bool)
    is_near[places[:, 0].clip(0, rows - 1), places[:, 1].clip(0, columns - 1)] = True
    is_near = dilate(is_near, max(round(distance / block), 1))

    def cells(polygons: Sequence[Polygon]) -> list[ndarray]:
        return [shapes.inside([(ring + 0.5) * per_cell - 0.5 for ring in one], is_near.shape) for one in polygons]

    is_kept = np.logical_or.reduce(cells(ground.boundary)) if ground.boundary else np.ones_like(is_near)
    is_far = is_kept & ~np.logical_or.reduce([is_near, *cells(ground.flats)])
    return float(is_far.sum() / max(is_kept.sum(), 1))


def _distances(ground: Ground, places: ndarray) -> ndarray:
    from scipy.spatial import KDTree

    return KDTree(_places(ground) * ground.steps).query(places * ground.steps)[0]


def _profile(distances: ndarray, errors: ndarray) -> Iterator[tuple[float, float]]:
    """For each range of distances that has enough errors: its middle, and half the size that covers most of them."""
    order = np.argsort(distances)
    count = int(np.clip(len(order) // MIN_ERRORS, 1, 10))
    for part in np.array_split(order, count):
        yield float(np.median(distances[part])), float(np.quantile(np.abs(errors[part]), COVERED)) / 2


def _left_out(builder: Builder, ground: Ground, folds: list[ndarray]) -> tuple[ndarray, ndarray]:
    """The distances and errors of the points that each fold leaves out."""
    distances = []
    errors = []
    for is_out in folds:
        kept = replace(ground, points=ground.points[~is_out])
        left = ground.points[is_out][:ENOUGH_ERRORS]
        distances.append(_distances(kept, left[:, :2]))
        errors.append(plates.sample(builder.whole(kept, Run(1e-4)), left[:, :2]) - left[:, 2])
    return np.concatenate(distances), np.concatenate(errors)


def _of_points(builder: Builder, ground: Ground) -> list[tuple[float, float]]:
    """Tenths of the points show the errors near the data, and ever thinner samples those further off."""
    rng = np.random.default_rng(1)
    ground = replace(ground, points=rng.permutation(ground.points))
    # Points at one place stay together, or a duplicate would vouch for its twin.
    place = np.unique(ground.points[:, :2] @ [1, 1j], return_inverse=True)[1]
    ranks = rng.permutation(place.max() + 1)[place]
    count = min(math.ceil(10 * ENOUGH_ERRORS / len(ranks)), 10, place.max() + 1)
    profile = list(_profile(*_left_out(builder, ground, [ranks % 10 == fold for fold in range(count)])))
    for factor in THINNINGS:
        if place.max() < MIN_POINTS * factor or len(ground.lines.values):
            break
        further = _profile(*_left_out(builder, ground, [ranks % factor != fold for fold in range(2)]))
        profile += [row for row in further if row[0] > 1.2 * profile[-1][0]]
    return _with_gaps(builder, ground, profile)


def _with_gaps(builder: Builder, ground: Ground, profile: list[tuple[float, float]]) -> list[tuple[float, float]]:
    """Along tracks and in clusters, a point that is left out has data on both sides, and a cell beside them has not.

    So the points are also left out in squares as wide as the grid's usual gaps.
    """
    cells = np.random.default_rng(1).random((ENOUGH_ERRORS, 2)) * np.subtract(ground.shape, 1)
    usual = float(np.median(_distances(ground, cells)))
    if usual < CLUSTERED * profile[0][0] or len(ground.lines.values):
        return profile
    squares = (ground.points[:, :2] * ground.steps // (GAP_SIDE * usual)).astype(int).sum(axis=1) % 2
    if min(np.bincount(squares, minlength=2)) < MIN_POINTS:
        return profile
    rows = [
        np.transpose(one) for one in (profile, [*_profile(*_left_out(builder, ground, [squares == 0, squares == 1]))])
    ]
    distances = np.union1d(rows[0][0], rows[1][0])
    errors = np.maximum(np.interp(distances, *rows[0]), np.interp(distances, rows[1][0], rows[1][1], left=0))
    return list(zip(distances.tolist(), errors.tolist()))


def _of_contours(builder: Builder, ground: Ground) -> list[tuple[float, float]]:
    """What leaving out every other level does to the surface shows how its errors grow away from a contour."""
    levels = np.unique(ground.lines.values)
    surface = builder.whole(ground, Run(1e-4))
    cells = np.argwhere((surface > levels[0]) & (surface < levels[-1]))
    cells = cells[:: len(cells) // (5 * ENOUGH_ERRORS) + 1]
    distances = []
    errors = []
    for odd in (0, 1) if len(levels) > 3 else (1,) * (len(levels) == 3 and len(cells) > 0):
        kept = replace(ground, lines=ground.lines[np.searchsorted(levels, ground.lines.values) % 2 != odd])
        ends = np.unique(kept.lines.values)[[0, -1]]
        own = cells[(surface[*cells.T] >= ends[0]) & (surface[*cells.T] <= ends[1])]
        distances.append(_distances(kept, own))
        errors.append((builder.whole(kept, Run(1e-4)) - surface)[*own.T])
    if not sum(map(len, errors)):
        raise InputError("`uncertainty` needs at least 3 contour levels, or 8 points")
    max_count = BAND_ERROR * float(np.median(np.diff(levels)))
    profile = [
        (far, min(DOUBLED * error, max_count)) for far, error in _profile(*map(np.concatenate, (distances, errors)))
    ]
    return [*profile, (max(far_distance(ground), 2 * profile[-1][0]), max_count)]


@dataclass(frozen=True)
class Uncertainty:
    """Each cell's expected error, worked out on slicing. `errors` are those at some `distances` from the data."""

    surface: Any
    tree: Any
    steps: tuple[float, ...]
    distances: ndarray
    errors: ndarray
    nearest: float
    dtype = np.dtype(np.float32)

    @classmethod
    def of(cls, builder: Builder, ground: Ground, surface: Any, misfit: float) -> "Uncertainty":
        """On a large grid, the errors are those of a window near the middle."""
        from scipy.spatial import KDTree

        is_large = math.prod(ground.shape) > LARGEST_TRIAL**2
        trial = middle_of(ground, LARGEST_TRIAL) if is_large else ground
        by_level = len(trial.lines.values) > 4 * len(trial.points)
        if not by_level and len(trial.points) < 8:
            raise InputError("`uncertainty` needs at least 3 contour levels, or 8 points")
        distances, errors = np.transpose((_of_contours if by_level else _of_points)(builder, trial))
        places = _places(ground)
        if ground.wrap:
            places = np.concatenate([np.add(places, [0, turn * ground.shape[1]]) for turn in (-1, 0, 1)])
        tree = KDTree(places * ground.steps, 32, compact_nodes=False, balanced_tree=False)
        rising = (np.maximum.accumulate(errors) + np.minimum.accumulate(errors[::-1])[::-1]) / 2
        nearest = float(np.clip(misfit, AT_DATA * rising[0], rising[0]))
        return cls(surface, tree, ground.steps, np.maximum(distances, 1e-3), rising, nearest)

    def __getitem__(self, box: Box) -> ndarray:
        heights = self.surface[box]
        distances = self.tree.query(np.moveaxis(np.mgrid[box[0], box[1]], 0, -1) * self.steps)[0]
        errors = np.interp(distances, [0, *self.distances], [self.nearest, *self.errors])
        errors *= np.maximum(distances / self.distances[-1], 1) ** GROWTH
        return np.where(np.isnan(heights), np.nan, errors).astype(self.dtype)
