"""Write a surface as a raster or a mesh, and write contours and points."""

import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy import ndarray

from ... import io
from ...atomic import replacing
from ...errors import InputError
from ..picture import Coding, Picture
from .grids import Grid

MESHES = (".ply", ".obj")


def write_raster(path: Path, surface: ndarray, grid: Grid, format: str) -> dict[str, float]:
    """Write floats, or for PNG 16 bits, in which case height = offset + scale·value is recorded and returned."""
    if format != "png":
        # Single precision, unless the heights are so far from zero that it would step the relief.
        narrow = np.abs(surface).max() <= 1e3 * (np.ptp(surface) or np.inf)
        place = grid if grid.placed else None
        io.write(path, Picture(surface.astype(np.float32 if narrow else float), "tiff", place=place), format)
        return {}
    offset, scale = float(surface.min()), float(np.ptp(surface)) / 65535 or 1.0
    levels = np.rint((surface - offset) / scale).astype(np.uint16)
    io.write(path, Picture(levels, "png", coding=Coding((scale,), (offset,))), "png")
    return {"offset": offset, "scale": scale}


def grid_of(picture: Picture) -> Grid:
    """A raster's own grid."""
    if len(picture.space) != 2:
        raise InputError(f"a surface needs a 2-D raster, and this has {len(picture.space)} axes")
    return picture.place or Grid.unplaced((picture.space[0], picture.space[1]))


def heights(picture: Picture) -> ndarray:
    """A raster's heights, with NaN where it has none."""
    if picture.dtype.kind == "c":
        raise InputError("a raster of heights must hold real numbers")
    planes = picture.planes(picture.values()).astype(float)
    if len(picture.space) != 2 or not all(np.array_equal(plane, planes[0], equal_nan=True) for plane in planes):
        raise InputError("a raster of heights must be 2-D, with one band")
    return planes[0]


def write_mesh(path: Path, surface: ndarray, grid: Grid) -> None:
    """Two upward-facing triangles for each square of cell centres, as binary PLY or as OBJ."""
    places = np.indices(surface.shape).reshape(2, -1).T
    # Degrees are no unit to pair with heights, so such a grid is written in metres from its corner.
    flat = places[:, ::-1] * grid.spacing[::-1] * [1, -1] if grid.geographic else grid.to_map(places)
    vertices = np.column_stack([flat, surface.ravel()])
    index = np.arange(surface.size).reshape(surface.shape)
    a, b, c, d = index[:-1, :-1], index[1:, :-1], index[1:, 1:], index[:-1, 1:]
    faces = np.stack([a, b, c, a, c, d], axis=-1).reshape(-1, 3)
    faces = faces if grid.geographic or np.linalg.det(grid.affine[:, :2]) < 0 else faces[:, ::-1]
    with replacing(path) as temporary, temporary.open("wb") as file:
        if path.suffix.lower() == ".obj":
            np.savetxt(file, vertices, "v %.11g %.11g %.8g")
            np.savetxt(file, faces + 1, "f %d %d %d")
            return
        header = ["ply", "format binary_little_endian 1.0", f"element vertex {len(vertices)}"]
        header += [f"property double {axis}" for axis in "xyz"]
        header += [f"element face {len(faces)}", "property list uchar int vertex_indices", "end_header", ""]
        records = np.empty(len(faces), [("count", "u1"), ("corners", "<i4", 3)])
        records["count"], records["corners"] = 3, faces
        file.write("\n".join(header).encode() + vertices.astype("<f8").tobytes() + records.tobytes())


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
