"""Heights and vectors in map coordinates, from tables, vector files and rasters."""

import json
import logging
import re
import struct
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy import ndarray

from ..errors import InputError, require, unknown
from .grids import Grid, System
from .table import Table, decode_text

SUFFIXES = (".geojson", ".json", ".gpkg", ".shp", ".fgb")
HEIGHTS = ("z", "elev", "elevation", "height", "alt", "altitude", "level", "contour", "ele", "h", "depth", "value")
NAMES = {
    "x": ("x", "easting", "east", "lon", "long", "lng", "longitude", "e"),
    "y": ("y", "northing", "north", "lat", "latitude", "n"),
    "z": HEIGHTS,
    "dx": ("dx", "dzdx", "gx", "vx", "nx"),
    "dy": ("dy", "dzdy", "gy", "vy", "ny"),
    "tx": ("tx",),
    "ty": ("ty",),
}
log = logging.getLogger("tvrestore")


@dataclass(frozen=True)
class Features:
    """Rows of (x, y, z); lines as (level, rows of (x, y)); and rows of (x, y, east, north) for the vectors."""

    points: ndarray = field(default_factory=lambda: np.empty((0, 3)))
    lines: Sequence[tuple[float, ndarray]] = ()
    vectors: ndarray = field(default_factory=lambda: np.empty((0, 4)))
    tangents: ndarray = field(default_factory=lambda: np.empty((0, 4)))
    system: System | None = None
    grid: Grid | None = None

    def places(self) -> ndarray:
        """Every (x, y), in a fixed order."""
        return np.concatenate(
            [self.points[:, :2], self.vectors[:, :2], self.tangents[:, :2], *(line for _, line in self.lines)]
        )

    def moved(self, places: ndarray) -> "Features":
        """The features at new places, given in the order of `places()`."""
        tables = (self.points, self.vectors, self.tangents)
        parts = np.split(places, np.cumsum([*map(len, tables), *(len(line) for _, line in self.lines)]))
        points, vectors, tangents = (np.column_stack([part, table[:, 2:]]) for part, table in zip(parts, tables))
        lines = [(level, part) for (level, _), part in zip(self.lines, parts[3:])]
        return replace(self, points=points, lines=lines, vectors=vectors, tangents=tangents)


def _plain(name: str) -> str:
    """A column's name without case, punctuation or a unit."""
    return re.sub(r"[\W_]", "", re.sub(r"\s*[\[(].*|[ _](m|ft|deg)$", "", name.casefold()))


def from_table(table: Table, columns: Sequence[str] = ()) -> Features:
    """Points, whose columns are named in order by `columns`, or else found by their usual names."""
    if columns:
        if len(columns) not in (3, 5, 7):
            raise InputError(
                "--columns takes x,y,z, then dx,dy and tx,ty if there are any; leave a name empty to skip it"
            )
        found = {role: table.index(name) for role, name in zip(NAMES, columns) if name.strip()}
    elif table.has_header:
        plain = [_plain(name) for name in table.names]
        found = {
            role: plain.index(hits[0]) for role, usual in NAMES.items() if (hits := [n for n in usual if n in plain])
        }
        others = [k for k in range(len(plain)) if k not in found.values() and table.is_numeric(k)]
        if len(others) == 1 and not {"z", "dx", "tx"} & set(found):
            found["z"] = others[0]
            log.info(f"taking the column '{table.names[others[0]]}' as the height")
    elif len(table.names) in (3, 5):
        found = dict(zip(NAMES, range(len(table.names))))
    else:
        found = {}
    if (
        not {"x", "y"} <= set(found)
        or not {"z", "dx"} & set(found)
        or any((a in found) != (b in found) for a, b in (("dx", "dy"), ("tx", "ty")))
    ):
        raise InputError(
            f"cannot tell x, y and the height among its columns ({', '.join(table.names)}); name them with --columns"
        )
    values = {role: table.numbers(column) for role, column in found.items()}

    def rows(*roles: str) -> ndarray:
        if not set(roles) <= set(values):
            return np.empty((0, len(roles) + 2))
        every = np.column_stack([values[role] for role in ("x", "y", *roles)])
        return every[np.isfinite(every).all(axis=1)]

    features = Features(rows("z"), (), rows("dx", "dy"), rows("tx", "ty"))
    placed = np.isfinite(values["x"] + values["y"])
    known = np.isfinite([values[r] for r in ("z", "dx", "tx") if r in values])
    if skipped := np.count_nonzero(~(placed & known.any(axis=0))):
        log.warning(f"{skipped} row(s) lack a place, or both a height and a vector, and are left out")
    return features


def _parts(wkb: bytes, at: int = 0) -> Iterator[tuple[ndarray, int]]:
    """The points, lines and rings in well-known binary, as rows of (x, y, z or NaN), each with where it ends."""
    order = "<" if wkb[at] else ">"
    (code,) = struct.unpack_from(order + "I", wkb, at + 1)
    extra, kind = divmod(code & 0xFFFF, 1000)
    has_z = bool(code >> 31) or extra in (1, 3)
    width, at = 2 + has_z + (bool(code >> 30 & 1) or extra in (2, 3)), at + 5
    if kind > 7:
        raise InputError("it holds curved geometry; convert that to plain lines first")

    def count() -> int:
        nonlocal at
        at += 4
        return struct.unpack_from(order + "I", wkb, at - 4)[0]

    for _ in range(count() if kind >= 3 else 1):
        if kind > 3:
            part_end = at + 9  # an empty part
            for vertices, part_end in _parts(wkb, at):
                yield vertices, part_end
            at = part_end
        else:
            size = 1 if kind == 1 else count()
            rows = np.frombuffer(wkb, order + "f8", size * width, at).reshape(size, width)
            at = at + 8 * size * width
            yield np.column_stack([rows[:, :2], rows[:, 2] if has_z else np.full(size, np.nan)]), at


def _height(value: object) -> float:
    try:
        return float(value) if value is not None and str(value).strip() else np.nan  # type: ignore[arg-type]
    except ValueError as error:
        raise InputError(
            f"the height '{value}' is not a plain number; choose another --field, or correct it"
        ) from error


def from_vectors(path: Path, name: str | None, layer: str | None) -> Features:
    """Contour lines and spot heights from GeoJSON, a GeoPackage or a Shapefile."""
    pyogrio = require("pyogrio", "geo")
    try:
        is_json = path.suffix.lower().endswith("json")
        source = decode_text(path.read_bytes())[0].strip().encode() if is_json else path
        listed = json.loads(source).get("features", ()) if isinstance(source, bytes) else ()
        with warnings.catch_warnings(action="ignore"):
            layers: list[Any] = [own for own, kind in pyogrio.list_layers(source) if kind] if not is_json else [None]
            if layer is not None and not is_json and layer not in layers:
                raise InputError(str(unknown("layer", layer, layers)))
            read = [pyogrio.raw.read(source, layer=own) for own in ([layer] if layer and not is_json else layers)]
    except (RuntimeError, OSError, json.JSONDecodeError, AttributeError) as error:
        raise InputError(f"it is not a readable vector file ({getattr(error, 'strerror', None) or error})") from error
    if len({meta["crs"] for meta, *_ in read}) > 1:
        raise InputError(f"its layers ({', '.join(layers)}) have different coordinate systems; choose one with --layer")
    points, lines, lacking = [np.empty((0, 3))], [], 0
    # GDAL passes over a malformed feature in silence.
    if (broken := max(len(listed) - len(read[0][2]), 0) if listed else 0) + (
        shapeless := sum(shape is None for layer_read in read for shape in layer_read[2])
    ):
        log.warning(f"{broken + shapeless} feature(s) are malformed or have no geometry, and are left out")
    for (meta, _, shapes, columns), own in zip(read, [layer] if layer else layers):
        fields = [str(one) for one in meta["fields"]]
        parts = [[rows for rows, _ in _parts(shape) if len(rows)] if shape else [] for shape in shapes]
        in_z = name is None and any(np.nan_to_num(rows[:, 2]).any() for feature in parts for rows in feature)
        wanted = [
            k
            for usual in ([name.casefold()] if name else HEIGHTS)
            for k, one in enumerate(fields)
            if one.casefold() == usual
        ]
        if not in_z and not wanted:
            if len(read) > 1:
                log.warning(
                    f"the layer '{own}' has no heights, and is left out; its fields: {', '.join(fields) or 'none'}"
                )
                continue
            cause = f"it has no field '{name}'" if name else "it has no Z, and no field with a usual name for heights"
            raise InputError(f"{cause}; give one of these as --field: {', '.join(fields) or '(it has none)'}")
        for k, feature in enumerate(parts):
            for rows in feature:
                rows[:, 2] = rows[:, 2] if in_z else _height(columns[wanted[0]][k])
                if not np.isfinite(rows).all():
                    lacking += 1
                elif len(rows) > 1 and not np.ptp(rows[:, 2]):
                    lines.append((float(rows[0, 2]), rows[:, :2]))
                else:  # a spot height, or a line that climbs
                    points.append(rows)
    if lacking:
        log.warning(f"{lacking} feature(s) have no height, and are left out")
    features = Features(np.concatenate(points), lines)
    crs = read[0][0]["crs"] if read else None
    # GeoJSON is in degrees unless it says otherwise, but files in metres often do not say.
    if is_json and crs in ("EPSG:4326", "EPSG:4979") and b'"crs"' not in source:  # type: ignore[operator]
        degrees = (np.abs(features.places()) <= [360, 90]).all() and b'"planar"' not in source  # type: ignore[operator]
        crs = "EPSG:4326" if degrees else None
    return replace(features, system=System.named("EPSG:4326" if crs == "EPSG:4979" else crs) if crs else None)
