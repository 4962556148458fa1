"""Gather a reconstruction's input files onto one grid."""

import logging
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy import ndarray

from .. import io
from ..errors import InputError, ParameterError
from ..io import limits
from ..io.geo import features, surfaces, vectors
from ..io.geo.features import Features
from ..io.geo.grids import Grid, System
from ..operators import plates
from . import batch, holes, signals
from .paths import Job

BYTES_PER_CELL = 600
log = logging.getLogger("tvrestore")


@dataclass(frozen=True)
class Siting:
    """The options that choose a surface's grid, and say how to read its inputs."""

    like: Path | None = None
    cell: float | None = None
    bounds: tuple[float, float, float, float] | None = None
    size: tuple[int, int] | None = None
    crs: str | None = None
    field: str | None = None
    layer: str | None = None
    columns: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    mask: Path | None = None
    invert_mask: bool = False

    def __post_init__(self) -> None:
        if sum(map(bool, (self.like, self.cell, self.size))) > 1 or (self.like and self.bounds):
            raise ParameterError(
                "the grid comes from one of --like, --cell and --size; --bounds goes with the last two"
            )
        if self.bounds and (self.bounds[2] <= self.bounds[0] or self.bounds[3] <= self.bounds[1]):
            raise ParameterError("--bounds takes west, south, east and north, with west < east and south < north")

    @property
    def sets_grid(self) -> bool:
        return bool(self.like or self.cell or self.size or self.bounds)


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
    return path.suffix.lower() in vectors.SUFFIXES or signals.is_table(path, signals.Columns())


def _read(path: Path, options: Siting) -> Features:
    if path.suffix.lower() in vectors.SUFFIXES:
        return vectors.read(path, options.field, options.layer)
    if path == io.STREAM or signals.is_table(path, signals.Columns()):
        columns = options.columns.split(",") if options.columns else ()
        return features.from_table(
            signals.read_table(path, signals.Columns((), options.delimiter, options.decimal)), columns
        )
    picture = io.read(path)
    grid, values = surfaces.grid_of(picture), surfaces.heights(picture)
    if options.mask:
        values[
            holes.mask_cells(io.read(options.mask, "mask"), picture.space, holes.Masking()) != options.invert_mask
        ] = np.nan
    known = np.argwhere(np.isfinite(values))
    return Features(np.column_stack([grid.to_map(known), values[*known.T]]), system=grid.system, grid=grid)


def _round_number(value: float) -> float:
    """The largest of 1, 2 or 5 times a power of ten that is at most `value`."""
    power = 10.0 ** math.floor(math.log10(value))
    return power * max(step for step in (1, 2, 5) if step * power <= value * 1.000001)


def _usual_cell(found: Sequence[Features], extent: ndarray) -> float:
    """A third of the distance between the data, within 64 to 2000 cells a side."""
    length = sum(np.hypot(*np.diff(line, axis=0).T).sum() for one in found for _, line in one.lines)
    count = sum(len(one.points) + len(one.vectors) for one in found)
    apart = extent.prod() / length if length else math.sqrt(extent.prod() / max(count, 1))
    return _round_number(float(np.clip(apart / 3, extent.max() / 1000, extent.max() / 64)))


def _new_grid(found: Sequence[Features], system: System | None, options: Siting) -> Grid:
    """Within `--bounds`, which are outer edges; or else with the outermost data at the centres of the rim."""
    if options.bounds:
        low, high = np.reshape(options.bounds, (2, 2))
    else:
        places = np.concatenate([one.places() for one in found])
        if len(places) < 3 or not np.ptp(places, axis=0).all():
            raise InputError("there are too few points, or they are collinear: a surface needs at least 3 off one line")
        low, high = places.min(axis=0), places.max(axis=0)
    rim = 0 if options.bounds else 1
    if options.size:
        counts = np.array(options.size)
        cell = (high - low) / (counts - rim)
    else:
        cell = np.full(2, options.cell or _usual_cell(found, high - low))
        with np.errstate(over="ignore"):
            counts = np.minimum(np.ceil((high - low) / cell - 1e-6) + rim, 1e18)
    grid = Grid.north_up(
        (int(counts[1]), int(counts[0])), low[0] - rim * cell[0] / 2, high[1] + rim * cell[1] / 2, cell, system
    )
    if options.cell and (min(grid.shape) < 2 or cell[0] > (high - low).max()):
        unit = (
            "; its coordinates are degrees, so give the cell in degrees, or a projected --crs"
            if grid.geographic
            else ""
        )
        raise InputError(f"--cell {cell[0]:g} is larger than the data, which spans {(high - low).max():g}{unit}")
    if not options.size and not options.cell:
        log.info(f"the cell is {cell[0]:g}, which gives {grid.shape[1]}×{grid.shape[0]} cells; --cell chooses another")
    return grid


@dataclass(frozen=True)
class Site:
    """A grid, and the data in its rows and columns."""

    grid: Grid
    data: Features

    def keywords(self) -> dict[str, Any]:
        """The arguments of `tvrestore.reconstruct`."""
        tables = {name: getattr(self.data, name) for name in ("points", "vectors", "tangents")}
        return tables | {"contours": self.data.lines, "spacing": self.grid.spacing}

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


def load(inputs: Sequence[Path], options: Siting) -> Site:
    """Read the inputs, choose the grid, and bring everything into its coordinates."""
    found = []
    for path in inputs:
        with about(path):
            found.append(_read(path, options))
            if not len(found[-1].places()):
                raise InputError("it holds no heights or vectors")
    grid, system = None, System.named(options.crs) if options.crs else None
    if options.like:
        with about(options.like):
            grid = surfaces.grid_of(io.read(options.like))
    elif not options.sets_grid:
        grid = next((one.grid for one in found if one.grid and not (system and system.differs(one.system))), None)
    if grid and system and system.differs(grid.system):
        raise ParameterError("--crs differs from the coordinate system of --like; give only one of them")
    system = (grid and grid.system) or system or next((one.system for one in found if one.system), None)
    for k, one in enumerate(found):
        if one.system and system and one.system.differs(system) and not (grid and not grid.placed):
            with about(inputs[k]):
                found[k] = one.moved(one.system.convert(one.places(), system))
    grid = replace(grid, system=system) if grid else _new_grid(found, system, options)
    if (needed := math.prod(grid.shape) * BYTES_PER_CELL) > (free := limits.free_memory()):
        raise InputError(
            f"a grid of {grid.shape[1]:,.9g}×{grid.shape[0]:,.9g} cells needs {limits.size_text(needed)} of memory, "
            f"and {limits.size_text(free)} is free; give a larger --cell, or smaller --bounds"
        )
    found = [one.moved(grid.to_cells(one.places())) for one in found]
    points, vectors, tangents = (
        np.concatenate([getattr(one, name) for one in found]) for name in ("points", "vectors", "tangents")
    )
    for rows in (vectors, tangents):
        rows[:, 2:] = grid.turn(rows[:, 2:])
    return Site(grid, Features(points, [line for one in found for line in one.lines], vectors, tangents))
