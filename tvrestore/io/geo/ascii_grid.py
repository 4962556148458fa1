"""Esri's ASCII grid, with the coordinate system in a `.prj` file beside it."""

import io
import re
from pathlib import Path

import numpy as np
from numpy import ndarray

from ...errors import InputError
from .. import inventory
from ..limits import check_claim, check_size
from ..picture import Picture
from ..source import How, Source
from .grids import Grid, System

HUGE = 1e30
_KEY = re.compile(rb"\s*(ncols|nrows|[xy]ll(?:corner|cent(?:er|re))|cellsize|d[xy]|nodata_value)\s+(\S+)", re.I)


def _system(source: Source) -> System | None:
    for path in [source.path.with_suffix(end) for end in (".prj", ".PRJ")] if source.path else []:
        if path.is_file():
            if not (system := System.from_prj(path.read_text("latin-1"))):
                source.warn(f"{path.name} holds no coordinate system that GDAL knows, so the output has none")
            return system
    return None


def _with_one_marker(values: ndarray, marker: float | None) -> ndarray:
    """GDAL compares in single precision, so a header and its cells may spell a huge marker with different digits."""
    if marker is None or not abs(marker) > HUGE:
        return values
    return np.where(np.isclose(values, marker, 1e-6, 0), marker, values)


def read(source: Source) -> Picture:
    content = source.file.read().removeprefix(b"\xef\xbb\xbf")
    header = {}
    start = 0
    while found := _KEY.match(content, start):
        header[found[1].decode().lower()[:7]] = float(found[2].replace(b",", b"."))
        start = found.end()
    width, height = (header.get(key, header.get("cellsiz", 0)) for key in ("dx", "dy"))
    corner = [
        header.get(f"{axis}llcorn", header.get(f"{axis}llcent", np.nan) - side / 2)
        for axis, side in zip("xy", (width, height))
    ]
    if not {"ncols", "nrows"} <= header.keys() or not min(width, height) > 0 or np.isnan(corner).any():
        raise InputError("its header must give ncols, nrows, xllcorner, yllcorner and cellsize")
    shape = (int(header["nrows"]), int(header["ncols"]))
    body = content[start:].replace(b",", b".")
    if unknown := re.match(rb"\s*(?!nan|inf)([a-z_]+)", body, re.IGNORECASE):
        inventory.refuse("header line", [unknown[1]])
    check_claim(shape, 2, len(body) + 1)
    check_size(shape, 8)
    values = np.concatenate([np.array(line.split(), float) for line in io.BytesIO(body)])
    if values.size != shape[0] * shape[1]:
        raise InputError(f"the file is damaged or truncated: it has {values.size:,} values, not {shape[0]}×{shape[1]}")
    system = _system(source)
    place = Grid.north_up(shape, corner[0], corner[1] + shape[0] * height, (width, height), system)
    # Single precision, if it holds every digit that was typed.
    narrow = not re.search(rb"[1-9](?:\.?\d){7}", re.sub(rb"\S+[eE]\+?0?38\b", b"", body))
    with np.errstate(over="ignore"):
        data = _with_one_marker(values, header.get("nodata_")).reshape(shape).astype(np.float32 if narrow else float)
    return Picture(data, "asc", nodata=header.get("nodata_"), place=place)


def write(path: Path, picture: Picture, how: How) -> None:
    data = picture.planes()[0]
    (width, shear, west), (skew, height, north) = (picture.place or Grid.unplaced(data.shape)).affine.tolist()
    if shear or skew or width < 0:
        raise InputError("an ASCII grid cannot be rotated; write .tif instead")
    data, south = (data[::-1], north) if height > 0 else (data, north + height * len(data))
    header = {"ncols": data.shape[1], "nrows": len(data), "xllcorner": west, "yllcorner": south}
    header |= {"cellsize": width} if np.isclose(width, abs(height), 1e-9, 0) else {"dx": width, "dy": abs(height)}
    if (gaps := picture.missing()) is not None or picture.nodata is not None:
        unused = -9999.0 if not (data == -9999).any() else -3e38
        marker = header["NODATA_value"] = (
            unused if picture.nodata is None or np.isnan(picture.nodata) else picture.nodata
        )
        data = data if gaps is None else np.where(~np.isfinite(data), marker, data)
    lines = "\n".join(f"{key} {repr(value).removesuffix('.0')}" for key, value in header.items())
    np.savetxt(path, data, "%.9g" if data.dtype == np.float32 else "%.17g", header=lines, comments="")
