"""Gather a reconstruction's input files onto one grid."""

import logging
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy import ndarray

from ... import io
from ...errors import InputError, ParameterError, listed
from ...io import limits
from ...io.geo import features, lidar, surfaces, vectors
from ...io.geo.features import Features
from ...io.geo.grids import Grid, System
from ...operators import plates
from ...tasks.reconstruct import blunders
from .. import batch, holes, signals
from ..paths import Job
from . import gridding
from .gridding import Siting

log = logging.getLogger("tvrestore")


@contextmanager
def about(path: Path) -> Iterator[None]:
    """Name a file in the errors and notes of the block."""
    token = batch.current.set(Job(path, path))
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    finally:
        batch.current.reset(token)


def is_sparse(path: Path) -> bool:
    """Whether a file holds points or lines, and not a raster."""
    return path.suffix.lower() in (*vectors.SUFFIXES, *lidar.SUFFIXES) or signals.is_table(path, signals.Columns())


def _without_blunders(found: Features, where: Callable[[int], str]) -> tuple[Features, list[list[float]]]:
    """The features without their wild heights, and those."""
    wild = blunders.find(found.points, np.unique([level for level, _ in found.lines]))
    if not len(wild):
        return found, []
    worst = wild[np.argsort(-np.abs(found.points[wild, 2] - np.median(found.points[:, 2])))]
    named = [f"{found.points[k, 2]:.12g} ({where(k)})" for k in worst[:6]] + [""] * (len(wild) - 6)
    log.warning(f"{len(wild):,} wild height(s) are left out: {listed(named, 6)}; --keep-blunders fits them too")
    return replace(found, points=np.delete(found.points, wild, axis=0)), found.points[wild].tolist()


def _read(path: Path, options: Siting) -> tuple[Features, list[list[float]]]:
    """An input's features, and the wild heights that were left out of them."""
    table = None
    if path.suffix.lower() in vectors.SUFFIXES:
        found = vectors.read(path, options.field, options.layer)
    elif path.suffix.lower() in lidar.SUFFIXES:
        found = lidar.read(path, [int(one) for one in options.classes or ()])
    elif path == io.STREAM or signals.is_table(path, signals.Columns()):
        table = signals.read_table(path, signals.Columns((), options.delimiter, options.decimal))
        found = features.from_table(table, options.columns.split(",") if options.columns else ())
    else:
        return _read_raster(path, options), []

    def where(k: int) -> str:
        if table and found.origins is not None:
            return f"line {table.line(int(found.origins[k]))}"
        return "at {:.10g}, {:.10g}".format(*found.points[k, :2])

    return (found, []) if options.keep_blunders else _without_blunders(found, where)


def _read_raster(path: Path, options: Siting) -> Features:
    picture = io.read(path)
    grid, values = surfaces.grid_of(picture), surfaces.heights(picture)
    if options.mask:
        values[
            holes.mask_cells(io.read(options.mask, "mask"), picture.space, holes.Masking()) != options.invert_mask
        ] = np.nan
    known = np.argwhere(np.isfinite(values))
    return Features(np.column_stack([grid.to_map(known), values[*known.T]]), system=grid.system, grid=grid)


@dataclass(frozen=True)
class Site:
    """A grid, and the data and `outlines` in its rows and columns. `blunders` were left out, in map coordinates."""

    grid: Grid
    data: Features
    options: Siting
    outlines: Mapping[str, list[list[ndarray]]]
    blunders: list[list[float]]

    def keywords(self) -> dict[str, Any]:
        """The arguments of `tvrestore.reconstruct`."""
        tables = {name: getattr(self.data, name) for name in ("points", "vectors", "tangents")}
        shaping = {name: getattr(self.options, name) for name in ("min", "max", "max_distance", "wrap")}
        breaklines = [line for lines in self.outlines.get("breaklines", ()) for line in lines]
        return (
            tables
            | shaping
            | {**self.outlines, "breaklines": breaklines, "contours": self.data.lines, "spacing": self.grid.spacing}
        )

    def raster(self, path: Path, role: str) -> ndarray:
        """Another raster's values on this grid: interpolated if it has a place of its own, and NaN beyond it."""
        picture = io.read(path, role)
        with about(path):
            own, values = surfaces.grid_of(picture), surfaces.heights(picture)
            if own.shape == self.grid.shape and (
                not own.placed or not self.grid.placed or np.allclose(own.affine, self.grid.affine, 1e-12)
            ):
                return values
            centres = self.grid.to_map(np.indices(self.grid.shape).reshape(2, -1).T)
            if own.system and self.grid.system and self.grid.system.differs(own.system):
                centres = self.grid.system.convert(centres, own.system)
            places = own.to_cells(centres)
            inside = (np.abs(places - np.subtract(own.shape, 1) / 2) <= np.divide(own.shape, 2)).all(axis=1)
            if not own.placed or not inside.any():
                raise InputError(
                    f"the {role} is not on the surface's grid; --like {path} would put the surface on this one"
                )
        return np.where(inside, plates.sample(values, places), np.nan).reshape(self.grid.shape)


def _turned(found: Features, middle: float) -> Features:
    tables = {name: gridding.around(middle, getattr(found, name)) for name in ("points", "vectors", "tangents")}
    return replace(found, lines=[(level, gridding.around(middle, line, True)) for level, line in found.lines], **tables)  # type: ignore[arg-type]


def _outlines(path: Path, grid: Grid, middle: float | None) -> list[list[ndarray]]:
    """A file's lines or polygons, in a grid's rows and columns."""
    with about(path):
        found, system = vectors.outlines(path)
        if system and grid.system and grid.placed and system.differs(grid.system):
            found = [[system.convert(ring, grid.system) for ring in rings] for rings in found]
        found = [
            [grid.to_cells(ring if middle is None else gridding.around(middle, ring, True)) for ring in rings]
            for rings in found
        ]
        rings = [ring for rings in found for ring in rings]
        if not any((ring.max(axis=0) > -1).all() and (ring.min(axis=0) < grid.shape).all() for ring in rings):
            raise InputError("it lies wholly outside the grid; check its coordinates")
    return found


def load(inputs: Sequence[Path], options: Siting) -> Site:
    """Read the inputs, choose the grid, and bring everything into its coordinates."""
    found, wild = list[Features](), list[list[float]]()
    for path in inputs:
        with about(path):
            one, left_out = _read(path, options)
            found, wild = [*found, one], wild + left_out
            if not len(one.points) and not len(one.places()):
                raise InputError("it holds no heights or vectors")
    grid, system = None, System.named(options.crs) if options.crs else None
    if options.like:
        with about(options.like):
            grid = surfaces.grid_of(io.peek(options.like, Path) or io.read(options.like))
    elif not options.sets_grid:
        grid = next((one.grid for one in found if one.grid and not (system and system.differs(one.system))), None)
    if grid and system and system.differs(grid.system):
        raise ParameterError("--crs differs from the coordinate system of --like; give only one of them")
    system = (grid and grid.system) or system or next((one.system for one in found if one.system), None)
    for k, one in enumerate(found):
        if one.system and system and one.system.differs(system) and not (grid and not grid.placed):
            with about(inputs[k]):
                found[k] = one.moved(one.system.convert(one.places(), system))
    middle = None
    if system and system.geographic and (grid is None or grid.placed):  # longitudes that differ by 360 are one place
        middle = float(grid.to_map(np.array([grid.shape]) / 2 - 0.5)[0, 0]) if grid else None
        middle = (options.bounds[0] + options.bounds[2]) / 2 if options.bounds else middle
        middle = gridding.middle_longitude(found) if middle is None else middle
        found = [_turned(one, middle) for one in found]
    grid = replace(grid, system=system) if grid else gridding.new_grid(found, system, options)
    gridding.check_globe(grid, options.wrap)
    if math.prod(grid.shape) > limits.MAX_STREAMED:
        raise InputError(
            f"the grid would have over {limits.MAX_STREAMED:,} cells; give a larger --cell, or smaller --bounds"
        )
    del one
    found = [found.pop(0).in_cells(grid) for _ in inputs]
    points, vectors, tangents = (
        np.concatenate([getattr(one, name) for one in found]) for name in ("points", "vectors", "tangents")
    )
    for rows in (vectors, tangents):
        rows[:, 2:] = grid.turn(rows[:, 2:])
    named = {name: getattr(options, name) for name in ("breaklines", "flat", "boundary")}
    outlines = {name: _outlines(path, grid, middle) for name, path in named.items() if path}
    return Site(
        grid,
        Features(points, [line for one in found for line in one.lines], vectors, tangents),
        options,
        outlines,
        wild,
    )
