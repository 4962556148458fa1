"""Gather a reconstruction's input files onto one grid."""

import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy import ndarray

from ... import io
from ...errors import InputError, ParameterError
from ...io import limits
from ...io.geo import surfaces, vectors
from ...io.geo.features import Features
from ...io.geo.grids import Grid, System
from ...io.picture import Picture
from ...operators import plates
from .. import files
from . import clouds, gridding, screening
from . import inputs as surface_inputs
from .gridding import Siting
from .inputs import Input, about, is_cloud, is_sparse

log = logging.getLogger("tvrestore")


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

    def heights(self, path: Path, role: str) -> ndarray:
        """Another surface on this grid, with NaN for its undeclared fill values too."""
        picture = io.read(path, role)
        with about(path):
            picture = files.with_fills(picture)
        return self._resampled(picture, path, role)

    def raster(self, path: Path, role: str) -> ndarray:
        """A map of a parameter on this grid. Its values may lie far apart on purpose."""
        return self._resampled(io.read(path, role), path, role)

    def _resampled(self, picture: Picture, path: Path, role: str) -> ndarray:
        """A raster's values on this grid: interpolated if it has a place of its own, and NaN beyond it."""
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
    for flag, given in (("--classes", options.classes), ("--returns", options.returns)):
        if given and not any(map(is_cloud, paths)):
            log.warning(f"{flag} has no effect here: it is for LAS and LAZ files")


def _warn_of_full_raster(inputs: Sequence[Input], options: Siting) -> None:
    found = inputs[0].features
    is_full = len(inputs) == 1 and found.grid and len(found.points) == math.prod(found.grid.shape)
    if is_full and not (options.sets_grid or options.crs):
        log.warning(
            "every cell of the raster has a value, so there is nothing to reconstruct, and it is only smoothed as "
            "terrain; --mask marks the cells that are known. Projections need tvrestore.solve"
        )


def _given_grid(inputs: Sequence[Features], options: Siting) -> tuple[Grid | None, System | None]:
    """The grid of --like or of a raster input, if one holds; and the coordinate system to work in."""
    system = System.named(options.crs) if options.crs else None
    grid = None
    if options.like:
        with about(options.like):
            grid = surface_inputs.grid_of(io.peek(options.like, Path) or io.read(options.like))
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


def _gathered(
    paths: Sequence[Path], options: Siting
) -> tuple[list[Input], Grid | None, System | None, float, float | None]:
    """The inputs in one system; any given grid; the system; the metres in a height; a globe's middle longitude."""
    inputs = surface_inputs.read(paths, options)
    _warn_of_full_raster(inputs, options)
    grid, system = _given_grid([one.features for one in inputs], options)
    height_metres = clouds.height_unit(inputs, system)
    inputs = clouds.in_one_unit(inputs, system, height_metres)
    found = [one.features for one in inputs]
    is_placed = grid is None or grid.placed
    for k, one in enumerate(found):
        if is_placed and one.system and system and one.system.differs(system):
            with about(inputs[k].path):
                found[k] = one.moved(one.system.convert(one.places(), system))
    middle = None
    if is_placed and system and system.geographic:  # longitudes that differ by 360 are one place
        middle = _middle_longitude(found, grid, options)
        found = [_turned(one, middle) for one in found]
    return [replace(one, features=own) for one, own in zip(inputs, found)], grid, system, height_metres, middle


def load(paths: Sequence[Path], options: Siting) -> Site:
    """Read the inputs, choose the grid, and bring everything into its coordinates."""
    _warn_of_idle_options(paths, options)
    inputs, grid, system, height_metres, middle = _gathered(paths, options)
    # Blunders must go before the grid is chosen. A grid that is given says by itself which places belong.
    is_unbounded = not (grid or options.bounds or options.keep_blunders)
    inputs, wild = screening.without_wild_places(inputs) if is_unbounded else (inputs, [])
    inputs = clouds.ground_of(inputs, system, height_metres, options)
    found = [one.features for one in inputs]
    if not options.keep_blunders:
        inputs, wild_lines = screening.without_wild_lines(inputs)
        found, wild_heights = screening.without_wild_heights(inputs)
        wild += wild_lines + wild_heights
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
