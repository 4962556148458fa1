"""All that is known of a surface, checked and laid on its grid. Places are (row, column)."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy import ndarray

from ...errors import InputError, ParameterError
from ...methods.reconstruct._base import Heights, Observations
from ...operators import shapes
from ...parameters import check_number
from ...tiling.fill_values import FillValues
from .. import arrays
from . import input_checks

Polygon = Sequence[ndarray]
log = logging.getLogger("tvrestore")


def _polygons(given: Any, name: str) -> list[Polygon]:
    """Each polygon's rings. A polygon may be one ring, and the whole may be one polygon of one ring."""
    if given is None or not len(given):
        return []
    try:
        given = [given] if np.ndim(given[0][0]) == 0 else given
        listed = [[one] if np.ndim(one[0][0]) == 0 else one for one in given]
    except (TypeError, IndexError) as error:
        raise InputError(
            f"{name} must be polygons: arrays of (row, column) vertices, or lists of such rings"
        ) from error
    return [[input_checks.table(ring, 2, f"a ring of {name}") for ring in rings] for rings in listed]


def _without_fill_values(points: ndarray) -> ndarray:
    if fills := FillValues.of(points[None, :, 2]):
        log.warning(fills.warning)
        return points[~fills.found_in(points[:, 2])]
    return points


@dataclass(frozen=True)
class Ground:
    """`points` are rows of (row, column, height), and `lines` the contours' vertices. `cuts` are break lines' segments.

    `flats` are level polygons, with their `shores`' heights once those are found.
    `max_distance` is in the unit of `steps`.
    """

    shape: tuple[int, int]
    steps: tuple[float, ...]
    points: ndarray
    lines: Heights
    vectors: ndarray
    tangents: ndarray
    cuts: ndarray
    limits: tuple[float, float]
    flats: Sequence[Polygon]
    boundary: Sequence[Polygon]
    max_distance: float | None
    wrap: bool
    shores: Sequence[float] = ()

    @classmethod
    def checked(
        cls,
        shape: Sequence[int],
        points: Any = None,
        contours: Any = None,
        *,
        vectors: Any = None,
        tangents: Any = None,
        spacing: Any = None,
        breaklines: Any = None,
        flat: Any = None,
        boundary: Any = None,
        min: Any = None,
        max: Any = None,
        max_distance: Any = None,
        wrap: bool = False,
    ) -> "Ground":
        """From the arguments of `tvrestore.reconstruct`. What lies off the grid is left out."""
        if np.shape(shape) != (2,):
            raise InputError(f"shape must be (rows, columns), not {shape}")
        size: Any = tuple(check_number("each side of the grid", n, kind=int, low=2) for n in shape)
        steps = arrays.grid_steps(spacing, 2)
        cell = 1.0 if spacing is None else float(np.min(check_number("spacing", spacing, kind=tuple)[-2:]))
        low, high = (check_number(name, value, low=-np.inf) for name, value in (("min", min), ("max", max)))
        if low is not None and high is not None and low >= high:
            raise ParameterError(f"min must be below max, and {low:g} is not below {high:g}")
        limits = (-np.inf if low is None else low, np.inf if high is None else high)
        data = input_checks.on_grid(size, steps, points, contours, vectors, tangents, wrap)
        data = (_without_fill_values(data[0]), *data[1:])
        input_checks.warn_of_bounds(np.concatenate([data[0][:, 2], data[1].values]), low, high)
        if not len(data[0]) + len(data[1].values):
            log.info("no height is given, so the surface is put at 0 at the first vector")
        cuts = shapes.segments(
            input_checks.table(line, 2, "a break line") for line in (() if breaklines is None else breaklines)
        )
        max_distance = check_number("max_distance", max_distance, positive=True)
        shaped = (
            _polygons(flat, "flat"),
            _polygons(boundary, "boundary"),
            max_distance and max_distance / cell,
            bool(wrap),
        )
        return cls(size, steps, data[0], data[1], data[2] * [1, 1, cell, cell], data[3], cuts, limits, *shaped)

    @property
    def is_constrained(self) -> bool:
        """Whether the model has break lines or bounds."""
        return bool(len(self.cuts) or np.isfinite(self.limits).any())

    def observations(self) -> Observations:
        """What a method is given."""
        points = self.points
        if not len(points) + len(self.lines.values) and len(self.vectors):
            points = np.array([[*self.vectors[0, :2], 0.0]])
        count = len(points)
        spots = Heights(points[:, :2], points[:, 2], np.ones(count), np.full(count, -1), np.zeros((count, 2)))
        heights = self.lines.joined(spots) if len(self.lines.values) else spots
        return Observations(self.shape, self.steps, heights, self.vectors, self.tangents, self.cuts, self.limits)

    def within(self, box: Sequence[slice]) -> "Ground":
        """The part in a box, which may reach past the grid, as a ground of its own. A wrapped grid repeats."""
        corner = np.array([part.start for part in box])
        shape = tuple(part.stop - part.start for part in box)
        width = self.shape[1]
        turns = range(box[1].start // width, (box[1].stop - 1) // width + 1) if self.wrap else [0]
        shifts = [np.array([0, turn * width]) - corner for turn in turns]

        def rows(table: ndarray) -> ndarray:
            found = []
            for shift in shifts:
                part = table.compress(input_checks.inside(table, shape, shift), axis=0)
                part[:, 0] += shift[0]
                part[:, 1] += shift[1]
                found.append(part)
            return np.concatenate(found) if len(found) > 1 else found[0]

        lines = self.lines[:0]
        for shift in shifts:
            part = self.lines[input_checks.inside(self.lines.places, shape, shift)]
            lines = lines.joined(replace(part, places=part.places + shift))
        cuts = np.concatenate([self.cuts + shift for shift in shifts])
        near = (cuts.max(axis=1, initial=-np.inf) >= -1).all(axis=1) & (cuts.min(axis=1, initial=np.inf) <= shape).all(
            axis=1
        )
        tables = {name: rows(getattr(self, name)) for name in ("points", "vectors", "tangents")}
        return replace(self, shape=shape, lines=lines, cuts=cuts[near], wrap=False, flats=(), boundary=(), **tables)  # type: ignore[arg-type]

    def finished(self, surface: ndarray, box: Sequence[slice], far: ndarray | None = None) -> ndarray:
        """A box of the surface with its flats level, and NaN outside the boundary and where it is `far` from data."""
        corner = [part.start for part in box]

        def cells(polygon: Polygon) -> ndarray:
            return shapes.inside([ring - corner for ring in polygon], surface.shape)

        np.clip(surface, *self.limits, out=surface)  # which only removes what rounding and blending left
        surface[False if far is None else far] = np.nan
        for polygon, level in zip(self.flats, self.shores):
            if (polygon[0].max(axis=0) >= corner).all() and (polygon[0].min(axis=0) - corner < surface.shape).all():
                surface[cells(polygon)] = level
        if self.boundary:
            surface[~np.logical_or.reduce([cells(polygon) for polygon in self.boundary])] = np.nan
        return surface


def far_from(places: ndarray, ground: Ground, box: Sequence[slice]) -> ndarray | None:
    """The cells of a box that are farther from every one of some places than the surface extends."""
    if ground.max_distance is None:
        return None
    from scipy.spatial import KDTree

    cells = np.moveaxis(np.mgrid[box[0], box[1]], 0, -1) * ground.steps
    return np.isinf(KDTree(places * ground.steps).query(cells, distance_upper_bound=ground.max_distance * 1.000001)[0])
