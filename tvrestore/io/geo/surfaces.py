"""Turn a surface into a raster and back, and write contours and points."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy import ndarray

from ... import io
from ...errors import InputError
from ...tiling import tiles
from ..mapped import Lazy
from ..picture import Coding, Picture
from .grids import Grid

RASTERS = ("tiff", "npy", "png", "asc", "netcdf", "zarr")


def as_picture(surface: Any, grid: Grid, format: str) -> Picture:
    """A surface, which need only slice, ready to write: as floats, or for PNG in 16 bits with a scale and an offset."""
    parts = (surface[box] for box in tiles.slabs(grid.shape, 1 << 22))
    ends = np.array([(np.fmin.reduce(part, None), np.fmax.reduce(part, None), np.isnan(part).any()) for part in parts])
    low = float(np.fmin.reduce(ends[:, 0]))
    high = float(np.fmax.reduce(ends[:, 1]))
    if np.isnan(low):
        raise InputError("no cell of the grid has a height; check the coordinates of --boundary, and --max-distance")
    if format == "png":
        scale = (high - low) / 65535 or 1.0
        return Picture(np.rint((surface[:, :] - low) / scale).astype(np.uint16), "png", coding=Coding((scale,), (low,)))
    # Single precision, unless the heights are so far from zero that it would step the relief.
    dtype = np.dtype(np.float32 if max(-low, high) <= 1e3 * (high - low or np.inf) else float)
    inward = [
        float(np.nextafter(dtype.type(a), dtype.type(b))) if (float(dtype.type(a)) - a) * (b - a) < 0 else a
        for a, b in ((low, high), (high, low))
    ]

    def rounded(box: tiles.Box) -> ndarray:  # rounding must not cross a bound
        return np.clip(surface[box], min(inward), max(inward)).astype(dtype)

    data = rounded(np.s_[:, :]) if isinstance(surface, ndarray) else Lazy(grid.shape, dtype, rounded)
    return Picture(data, "tiff", nodata=np.nan if ends[:, 2].any() else None, place=grid if grid.placed else None)


def grid_of(picture: Picture) -> Grid:
    """A raster's own grid."""
    picture = picture.as_plane()
    if len(picture.space) != 2:
        raise InputError(f"a surface needs a 2-D raster, and this has {len(picture.space)} axes")
    return picture.place or Grid.unplaced((picture.space[0], picture.space[1]))


def heights(picture: Picture) -> ndarray:
    """A raster's heights, with NaN where it has none."""
    if picture.dtype.kind == "c":
        raise InputError("a raster of heights must hold real numbers")
    picture = picture.as_plane()
    planes = picture.planes(picture.values()).astype(float)
    if len(picture.space) != 2 or not all(np.array_equal(plane, planes[0], equal_nan=True) for plane in planes):
        raise InputError("a raster of heights must be 2-D, with one band")
    return planes[0]


def write_contours(path: Path, lines: Sequence[tuple[float, ndarray]], grid: Grid) -> None:
    """Level lines in (row, column), as GeoJSON in the grid's coordinates, with the height in `elev`."""
    features = [
        {
            "type": "Feature",
            "properties": {"elev": float(level)},
            "geometry": {"type": "LineString", "coordinates": grid.to_map(line).tolist()},
        }
        for level, line in lines
    ]
    place: dict[str, object] = {"name": "planar"}  # which tells our reader that these are not degrees
    if grid.system and (crs := grid.system.crs):
        name = f"EPSG:{crs.to_epsg()}" if crs.to_epsg() else crs.to_wkt()
        place = {"crs": {"type": "name", "properties": {"name": name}}}
    io.write_bytes(path, json.dumps({"type": "FeatureCollection", **place, "features": features}).encode())


def write_points(path: Path, places: ndarray, values: ndarray, grid: Grid) -> None:
    """Heights at (row, column), as CSV in the grid's coordinates."""
    rows = np.column_stack([grid.to_map(places), values]).tolist()
    io.write_bytes(path, ("x,y,z\n" + "".join(f"{x!r},{y!r},{z!r}\n" for x, y, z in rows)).encode())
