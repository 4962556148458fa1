"""A plan for a surface: the method and its parameters, the lakes' levels, and a measure of the error."""

import logging
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy import ndarray

from ... import registry
from ...errors import InputError, ParameterError
from ...methods.reconstruct._base import Observations
from ...methods.reconstruct._validation import groups
from ...methods.spec import Method
from ...operators import plates, shapes
from ...operators.sampling import checked_span
from ...result import Result
from ...solvers.run import Run
from .. import runs
from ..request import Request
from . import input_checks
from .ground import Ground

SAMPLED = 300_000  # of more points than this, those around the middle choose the parameters
LARGEST_TRIAL = 700  # the side of the window in which a large grid is validated
log = logging.getLogger("tvrestore")


def usual_method(ground: Ground) -> str:
    """terrain for heights alone. With vectors, the model that suits the heights that there are."""
    if not len(ground.vectors) + len(ground.tangents):
        return "terrain"
    if len(ground.lines.values) or len(ground.tangents):
        return "vector-matching"
    return "sparse-tv" if len(ground.points) else "tv-h1-curl-free"


def middle_of(ground: Ground, side: float) -> Ground:
    """A square of the ground around a datum near the middle of the data."""
    places = ground.points[:, :2] if len(ground.points) > len(ground.lines.values) else ground.lines.places
    some = places[:: len(places) // 20_000 + 1]
    centre = some[np.abs(some - np.median(some, axis=0)).sum(axis=1).argmin()]
    starts = np.clip(centre - side / 2, 0, np.maximum(np.subtract(ground.shape, side), 0)).astype(int).tolist()
    return ground.within([slice(start, min(start + int(side), size)) for start, size in zip(starts, ground.shape)])


@dataclass(frozen=True)
class Builder:
    """A method with its parameters, in the data's units. Heights are solved from `offset`, in units of `scale`."""

    method: str
    solver: str
    params: dict[str, Any]
    offset: float
    scale: float

    @property
    def entry(self) -> Method:
        """The method's entry in the registry."""
        return registry.get("reconstruct", self.method)

    @classmethod
    def chosen(cls, ground: Ground, request: Request) -> "Builder":
        """Complete a request."""
        entry = registry.get("reconstruct", request.method or usual_method(ground))
        solver = entry.solver(request.solver)
        given = entry.check(request.params)
        if not entry.takes_constraints and (ground.is_constrained or ground.wrap):
            raise ParameterError(f"{entry.name} takes no break lines, bounds or wrapping; terrain does")
        if not entry.takes_vectors and len(ground.vectors) + len(ground.tangents):
            log.warning(f"{entry.name} uses heights alone, so the vectors are left out")
        values = (
            np.concatenate([ground.points[:, 2], ground.lines.values])
            if len(ground.lines.values)
            else ground.points[:, 2]
        )
        is_many = entry.is_local and len(ground.points) > SAMPLED
        side = math.sqrt(math.prod(ground.shape) * SAMPLED / len(ground.points)) if is_many else 0
        observations = (middle_of(ground, max(side, 200)) if is_many else ground).observations()
        if not entry.takes_vectors or not len(observations.vectors):
            input_checks.check_span(observations)
        scale = checked_span(float(np.ptp(values)) if len(values) and np.ptp(values) else observations.slope)
        offset = float(values.mean()) if len(values) else 0.0
        if entry.tune and set(entry.fields) - set(given):
            given |= entry.tune(observations.scaled(offset, scale), given)
        return cls(entry.name, solver, entry.complete(given, observations), offset, scale)

    def solve(self, observations: Observations, run: Run, **changes: Any) -> ndarray:
        """The surface of a survey, with some parameters changed."""
        entry = self.entry
        run.scale = self.scale
        run.degree = entry.degree
        params = entry.params(**entry.scaled(self.params | changes, 1 / self.scale))
        surface = entry.solve(observations.scaled(self.offset, self.scale), params, run) * self.scale + self.offset
        if not np.isfinite(surface).all():
            raise runs.diverged(self.method)
        return surface

    def whole(self, ground: Ground, run: Run) -> ndarray:
        """The surface of a ground that fits in memory. A wrapped one is solved with its ends repeated."""
        if not ground.wrap:
            return self.solve(ground.observations(), run)
        rows, width = ground.shape
        lead = max(width // 2, 1)
        wide = self.solve(ground.within([slice(0, rows), slice(-lead, width + lead)]).observations(), run)
        # Each end fades into its twin at the other, so that the seam is as smooth as the rest.
        surface = wide[:, lead : lead + width].copy()
        fade = max(lead // 2, 1)
        share = 0.5 - np.arange(0.5, fade) / fade / 2
        surface[:, :fade] += share * (wide[:, lead + width :][:, :fade] - surface[:, :fade])
        surface[:, -fade:] += share[::-1] * (wide[:, lead - fade : lead] - surface[:, -fade:])
        return surface

    def with_shores(self, ground: Ground) -> Ground:
        """The ground with each flat's level found, its shore as data at that level, and no point left inside it."""
        if not ground.flats:
            return ground
        from scipy.spatial import KDTree

        levels = []
        points = ground.points
        for polygon in ground.flats:
            shore = shapes.along(shapes.segments(polygon, closed=True))
            shore = shore[input_checks.inside(shore, ground.shape)]
            if not len(shore):
                raise InputError("a flat's shore lies wholly outside the grid; check its coordinates")
            low = np.maximum(shore.min(axis=0) - 40, 0).astype(int)
            high = np.minimum(shore.max(axis=0) + 40, ground.shape).astype(int)
            part = ground.within(list(map(slice, low, high)))
            if len(part.points) + len(part.lines.values) < 10:
                part = ground
                low = np.zeros(2, int)
            data = part.observations().heights
            on_shore = KDTree(shore - low).query(data.places, distance_upper_bound=0.3)[0] < np.inf
            if np.count_nonzero(on_shore) >= max(len(shore) / 4, 3):  # a contour or a survey follows it
                found = data.values[on_shore]
            else:
                coarse = max(math.sqrt(math.prod(part.shape) / 300_000), 1)
                observations, changes = coarsened(part, self, coarse)
                found = plates.sample(self.solve(observations, Run(), **changes), (shore - low) / coarse)
            levels.append(float(np.clip(np.median(found), *ground.limits)))
            cells = np.rint(points[:, :2]).astype(int) - low
            near = np.flatnonzero(((cells >= 0) & (cells < part.shape)).all(axis=1))
            wet = near[shapes.inside([ring - low for ring in polygon], part.shape)[*cells[near].T]]
            points = np.concatenate(
                [np.delete(points, wet, axis=0), np.column_stack([shore, np.full(len(shore), levels[-1])])]
            )
        return replace(ground, points=points, shores=levels)

    def validated(self, ground: Ground) -> float:
        """The root mean square error on data that is left out: tenths of the points, or else fifths of the levels."""
        ground = (
            middle_of(ground, LARGEST_TRIAL)
            if math.prod(ground.shape) > LARGEST_TRIAL**2 and self.entry.is_local
            else ground
        )
        levels = np.unique(ground.lines.values)
        errors = []
        by_level = len(levels) >= 5 and len(ground.points) < 30
        if not by_level and len(ground.points) < 8:
            raise InputError("`validate` needs at least 8 points, or 5 contour levels")
        place = np.zeros(1, int) if by_level else groups(ground.points[:, :2])
        folds = (
            np.searchsorted(levels, ground.lines.values) % 5
            if by_level
            else np.random.default_rng(1).permutation(place.max() + 1)[place] % 10
        )
        for fold in np.unique(folds)[: 5 if by_level else math.ceil(30_000 / len(folds))]:
            out = folds == fold
            if by_level:
                kept = replace(ground, lines=ground.lines[~out])
                places = ground.lines.places[out]
                heights = ground.lines.values[out]
            else:
                kept = replace(ground, points=ground.points[~out])
                places = ground.points[out, :2]
                heights = ground.points[out, 2]
            errors.append(plates.sample(self.whole(kept, Run(1e-4)), places) - heights)
        return float(np.sqrt(np.mean(np.concatenate(errors) ** 2)))

    def result(self, surface: Any, run: Run) -> Result:
        """The record of a finished run."""
        return runs.finish(surface, self.entry, self.solver, self.params, None, run)


def coarsened(ground: Ground, builder: Builder, factor: float) -> tuple[Observations, dict[str, Any]]:
    """A survey on cells `factor` times as wide, its points merged, and the parameters that keep terrain's energy."""
    if factor == 1:
        return ground.observations(), {}
    rows, columns = (math.ceil((size - 1) / factor) + 1 for size in ground.shape)
    cell = (np.rint(ground.points[:, 0] / factor) * columns + np.rint(ground.points[:, 1] / factor)).astype(np.intp)
    counts = np.bincount(cell)
    used = np.flatnonzero(counts)
    means = np.column_stack([np.bincount(cell, column)[used] / counts[used] for column in ground.points.T])
    observations = replace(ground, points=means).observations()
    weights = np.concatenate([ground.lines.weights, counts[used]]) * factor**2 * builder.params.get("fit", 1)
    heights = replace(
        observations.heights, places=observations.heights.places / factor, weights=np.minimum(weights, 300)
    )
    changes = {"fit": 1.0, "margin": 0} | {
        name: builder.params.get(name, 0) * factor**power for name, power in (("tension", 2), ("pull", 4))
    }
    coarse = Observations((rows, columns), ground.steps, heights, cuts=ground.cuts / factor, limits=ground.limits)
    return coarse, changes if builder.entry.is_local else {}
