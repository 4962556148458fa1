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
from ..aligning import laid_over
from ..paths import Job
from . import gridding
from .gridding import Siting

MOST_NAMED = 6  # blunders in a warning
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


@dataclass(frozen=True)
class _Input:
    """A file's features. `where` says where one of its points stands. A raster has none, as it is not screened."""

    features: Features
    where: Callable[[int], str] | None = None


def _without_blunders(paths: Sequence[Path], inputs: list[_Input]) -> tuple[list[Features], list[list[float]]]:
    """Each input's features without their wild heights, and those. All inputs are screened together."""
    tables = [one.features.points if one.where else np.empty((0, 3)) for one in inputs]
    points = np.concatenate(tables)
    contours = [line for one in inputs for line in one.features.lines]
    wild = blunders.screen(points[:, [1, 0, 2]] * [-1, 1, 1], contours, (1, 1))
    wild = wild[np.argsort(-np.abs(points[wild, 2] - np.median(points[:, 2])))] if len(wild) else wild
    kept = []
    start = 0
    for path, one, table in zip(paths, inputs, tables):
        own = wild[(start <= wild) & (wild < start + len(table))] - start
        start += len(table)
        if not len(own) or not one.where:
            kept.append(one.features)
            continue
        named = [f"{table[k, 2]:.12g} ({one.where(k)})" for k in own[:MOST_NAMED]] + [""] * (len(own) - MOST_NAMED)
        with about(path):
            log.warning(
                f"{len(own):,} wild height(s) are left out: {listed(named, MOST_NAMED)}; --keep-blunders fits them too"
            )
        kept.append(replace(one.features, points=np.delete(table, own, axis=0)))
    return kept, points[np.sort(wild)].tolist()


def _read(path: Path, options: Siting) -> _Input:
    table = None
    if path.suffix.lower() in vectors.SUFFIXES:
        found = vectors.read(path, options.field, options.layer)
    elif path.suffix.lower() in lidar.SUFFIXES:
        found = lidar.read(path, [int(one) for one in options.classes or ()])
    elif path == io.STREAM or signals.is_table(path, signals.Columns()):
        table = signals.read_table(path, signals.Columns((), options.delimiter, options.decimal))
        found = features.from_table(table, options.columns.split(",") if options.columns else ())
    else:
        return _Input(_read_raster(path, options))

    def where(k: int) -> str:
        if table and found.origins is not None:
            return f"line {table.line(int(found.origins[k]))}"
        return "at {:.10g}, {:.10g}".format(*found.points[k, :2])

    return _Input(found, where)


def _read_raster(path: Path, options: Siting) -> Features:
    picture = io.read(path)
    grid = surfaces.grid_of(picture)
    values = surfaces.heights(picture)
    if options.mask:
        mask = laid_over(io.read(options.mask, "mask"), picture, "mask")
        values[holes.mask_cells(mask, values.shape, holes.Masking()) != options.invert_mask] = np.nan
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
            own = surfaces.grid_of(picture)
            values = surfaces.heights(picture)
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


def _warn_of_idle_options(paths: Sequence[Path], options: Siting) -> None:
    has_raster = not all(path == io.STREAM or is_sparse(path) for path in paths)
    if options.mask and not has_raster:
        log.warning("--mask has no effect here: it is for a raster input. --boundary cuts the surface to an outline")
    if options.invert_mask and not (options.mask and has_raster):
        log.warning("--invert-mask has no effect without a raster input and its --mask")
    if options.classes and not any(path.suffix.lower() in lidar.SUFFIXES for path in paths):
        log.warning("--classes has no effect here: it is for LAS and LAZ files")


def _given_grid(inputs: Sequence[Features], options: Siting) -> tuple[Grid | None, System | None]:
    """The grid of --like or of a raster input, if one holds; and the coordinate system to work in."""
    system = System.named(options.crs) if options.crs else None
    grid = None
    if options.like:
        with about(options.like):
            grid = surfaces.grid_of(io.peek(options.like, Path) or io.read(options.like))
    elif not options.sets_grid:
        grid = next((one.grid for one in inputs if one.grid and not (system and system.differs(one.system))), None)
    if grid and system and system.differs(grid.system):
        raise ParameterError("--crs differs from the coordinate system of --like; give only one of them")
    return grid, (grid and grid.system) or system or next((one.system for one in inputs if one.system), None)


def _middle_longitude(inputs: Sequence[Features], grid: Grid | None, options: Siting) -> float:
    if options.bounds:
        return (options.bounds[0] + options.bounds[2]) / 2
    if grid:
        return float(grid.to_map(np.array([grid.shape]) / 2 - 0.5)[0, 0])
    return gridding.middle_longitude(inputs)


def _on_grid(inputs: list[Features], grid: Grid) -> Features:
    """All features as one, in rows and columns. The list is emptied on the way, so that a large cloud is held once."""
    placed = [inputs.pop(0).in_cells(grid) for _ in range(len(inputs))]
    points = np.concatenate([one.points for one in placed])
    vectors = np.concatenate([one.vectors for one in placed])
    tangents = np.concatenate([one.tangents for one in placed])
    for rows in (vectors, tangents):
        rows[:, 2:] = grid.turn(rows[:, 2:])
    return Features(points, [line for one in placed for line in one.lines], vectors, tangents)


def _gathered(paths: Sequence[Path], options: Siting) -> tuple[list[_Input], Grid | None, System | None, float | None]:
    """The inputs in one coordinate system, any grid that is given, that system, and on a globe the middle longitude."""
    inputs = []
    for path in paths:
        with about(path):
            inputs.append(_read(path, options))
            if not len(inputs[-1].features.points) and not len(inputs[-1].features.places()):
                raise InputError("it holds no heights or vectors")
    found = [one.features for one in inputs]
    grid, system = _given_grid(found, options)
    is_placed = grid is None or grid.placed
    for k, one in enumerate(found):
        if is_placed and one.system and system and one.system.differs(system):
            with about(paths[k]):
                found[k] = one.moved(one.system.convert(one.places(), system))
    middle = None
    if is_placed and system and system.geographic:  # longitudes that differ by 360 are one place
        middle = _middle_longitude(found, grid, options)
        found = [_turned(one, middle) for one in found]
    return [replace(one, features=own) for one, own in zip(inputs, found)], grid, system, middle


def load(paths: Sequence[Path], options: Siting) -> Site:
    """Read the inputs, choose the grid, and bring everything into its coordinates."""
    _warn_of_idle_options(paths, options)
    inputs, grid, system, middle = _gathered(paths, options)
    # A blunder may lie far from the rest, so it must go before the grid is chosen.
    found, wild = ([one.features for one in inputs], []) if options.keep_blunders else _without_blunders(paths, inputs)
    del inputs
    grid = replace(grid, system=system) if grid else gridding.new_grid(found, system, options)
    gridding.check_globe(grid, options.wrap)
    if math.prod(grid.shape) > limits.MAX_STREAMED:
        remedy = "give a larger --cell, or smaller --bounds"
        raise InputError(f"the grid would have over {limits.MAX_STREAMED:,} cells; {remedy}")
    data = _on_grid(found, grid)
    named = {"breaklines": options.breaklines, "flat": options.flat, "boundary": options.boundary}
    outlines = {name: _outlines(path, grid, middle) for name, path in named.items() if path}
    return Site(grid, data, options, outlines, wild)
