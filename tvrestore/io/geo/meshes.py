"""Write a surface as a mesh of triangles."""

from pathlib import Path

import numpy as np
from numpy import ndarray

from ...atomic import replacing
from .grids import Grid

SUFFIXES = (".ply", ".obj")


def write_mesh(path: Path, surface: ndarray, grid: Grid) -> None:
    """Two upward-facing triangles for each square of cell centres, as binary PLY or as OBJ."""
    places = np.indices(surface.shape).reshape(2, -1).T
    # Degrees are no unit to pair with heights, so such a grid is written in metres from its corner.
    flat = places[:, ::-1] * grid.spacing[::-1] * [1, -1] if grid.geographic else grid.to_map(places)
    vertices = np.column_stack([flat, surface.ravel()])
    index = np.arange(surface.size).reshape(surface.shape)
    a = index[:-1, :-1]
    b = index[1:, :-1]
    c = index[1:, 1:]
    d = index[:-1, 1:]
    faces = np.stack([a, b, c, a, c, d], axis=-1).reshape(-1, 3)
    faces = faces if grid.geographic or np.linalg.det(grid.affine[:, :2]) < 0 else faces[:, ::-1]
    known = np.isfinite(surface).ravel()
    vertices = vertices[known]
    faces = (np.cumsum(known) - 1)[faces[known[faces].all(axis=1)]]
    with replacing(path) as temporary, temporary.open("wb") as file:
        if path.suffix.lower() == ".obj":
            np.savetxt(file, vertices, "v %.11g %.11g %.8g")
            np.savetxt(file, faces + 1, "f %d %d %d")
            return
        header = ["ply", "format binary_little_endian 1.0", f"element vertex {len(vertices)}"]
        header += [f"property double {axis}" for axis in "xyz"]
        header += [f"element face {len(faces)}", "property list uchar int vertex_indices", "end_header", ""]
        records = np.empty(len(faces), [("count", "u1"), ("corners", "<i4", 3)])
        records["count"] = 3
        records["corners"] = faces
        file.write("\n".join(header).encode() + vertices.astype("<f8").tobytes() + records.tobytes())
