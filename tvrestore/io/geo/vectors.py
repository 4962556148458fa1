"""Contour lines and spot heights from GeoJSON, GeoPackage, Shapefile and DXF, through pyogrio."""

import json
import logging
import re
import struct
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray

from ... import io
from ...errors import InputError, brief, listed, require, unknown
from ..tables.cells import decode_text
from .features import HEIGHTS, Features
from .grids import System

SUFFIXES = (".geojson", ".json", ".gpkg", ".shp", ".fgb", ".dxf")
FACETED = {15: 6, 16: 6, 17: 3}  # a polyhedral surface and a TIN are laid out as polygons are, and a triangle as one
log = logging.getLogger("tvrestore")


class _Layer(NamedTuple):
    """`shapes` are well-known binary, or None. `fields` maps a name to its value for each shape."""

    name: str | None
    crs: str | None
    shapes: Sequence[bytes | None]
    fields: dict[str, ndarray]


def _parts(wkb: bytes, at: int = 0) -> Iterator[tuple[ndarray, int]]:
    """The points, lines and rings in well-known binary, as rows of (x, y, z or NaN), each with where it ends."""
    order = "<" if wkb[at] else ">"
    (code,) = struct.unpack_from(order + "I", wkb, at + 1)
    extra, kind = divmod(code & 0xFFFF, 1000)
    has_z = bool(code >> 31) or extra in (1, 3)
    width = 2 + has_z + (bool(code >> 30 & 1) or extra in (2, 3))
    at = at + 5
    kind = FACETED.get(kind, kind)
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


def _height(value: Any) -> float:
    try:
        return float(value) if value is not None and str(value).strip() else np.nan
    except ValueError as error:
        message = f"the height '{brief(value, 40)}' is not a plain number; choose another --field, or correct it"
        raise InputError(message) from error


def _are_decoration(flat: Sequence[bytes | None], heights: ndarray) -> bool:
    """Whether what lies at height 0 is no shore: it is far below the other `heights`, or it is only boxes and rules."""
    levels = np.unique(heights)
    is_far = levels[0] > 0.25 * levels[-1] or (len(levels) > 2 and levels[0] > 3 * np.diff(levels).max())
    parts = [rows for shape in filter(None, flat) for rows, _ in _parts(shape)]
    steps = [np.diff(rows[:, :2], axis=0) for rows in parts]
    return bool(is_far or all(0 < len(one) <= 4 and not one.prod(axis=1).any() for one in steps))


def _drawing(meta: Any, shapes: Any, columns: Any, wanted: str | None) -> _Layer:
    """A DXF's lines and points, without its text and hatching. GDAL gives its layers as a field."""
    fields = dict(zip(map(str, meta["fields"]), columns))
    if wanted is not None and wanted not in fields["Layer"]:
        raise InputError(str(unknown("layer", wanted, dict.fromkeys(fields["Layer"]))))
    drawn = [not re.search("Text|Hatch|Dimension|Leader|Attribute", kind or "") for kind in fields["SubClasses"]]
    on_paper = np.nan_to_num(np.array(fields.get("PaperSpace", [0] * len(drawn)), float)) > 0
    kept = np.flatnonzero(np.array(drawn, bool) & ~on_paper & ((fields["Layer"] == wanted) | (wanted is None)))
    tops = np.array(
        [
            max((np.nan_to_num(np.abs(rows[:, 2])).max(initial=0) for rows, _ in _parts(shapes[k])), default=0)
            if shapes[k]
            else 0
            for k in kept
        ]
    )
    if (tops == 0).any() and tops.any() and _are_decoration([shapes[k] for k in kept[tops == 0]], tops[tops > 0]):
        log.warning(
            f"{np.count_nonzero(tops == 0)} line(s) at height 0, such as a frame, are left out; --layer chooses"
        )
        kept = kept[tops > 0]
    return _Layer(wanted, None, [shapes[k] for k in kept], {})


def _layers(source: Path | bytes, wanted: str | None) -> list[_Layer]:
    """A file's layers that have geometry, or the `wanted` one. Bytes are GeoJSON, which has one."""
    pyogrio = require("pyogrio", "geo")
    with warnings.catch_warnings(action="ignore"):
        names: list[Any] = [None]
        if isinstance(source, Path):
            names = [name for name, geometry in pyogrio.list_layers(source) if geometry]
            if source.suffix.lower() == ".dxf":
                meta, _, shapes, columns = pyogrio.raw.read(source)
                return [_drawing(meta, shapes, columns, wanted)]
            if wanted is not None and wanted not in names:
                raise InputError(str(unknown("layer", wanted, names)))
            names = [wanted] if wanted else names
        found = [(name, *pyogrio.raw.read(source, layer=name)) for name in names]
    return [
        _Layer(name, meta["crs"], shapes, dict(zip(map(str, meta["fields"]), columns)))
        for name, meta, _, shapes, columns in found
    ]


def _with_heights(layer: _Layer, field: str | None) -> list[ndarray] | None:
    """A layer's points and lines as rows of (x, y, height), or None if it gives no heights."""
    shapes = [[rows for rows, _ in _parts(shape) if len(rows)] if shape else [] for shape in layer.shapes]
    usual = [field.casefold()] if field else HEIGHTS
    names = [own for one in usual for own in layer.fields if own.casefold() == one]
    parts = [rows for shape in shapes for rows in shape]
    raised = np.mean([np.nan_to_num(rows[:, 2]).any() for rows in parts] or [0])
    if not names:
        return parts if raised and not field else None
    if not field and raised > 0.5:
        with suppress(InputError):
            pairs = (
                (rows[:, 2], _height(value)) for shape, value in zip(shapes, layer.fields[names[0]]) for rows in shape
            )
            if any(np.ptp(z) == 0 and abs(z[0] - height) > 0.01 + 1e-3 * abs(height) for z, height in pairs):
                log.warning(f"Z is taken as the height, but the field '{names[0]}' disagrees; --field chooses that")
        return parts
    if len(names) > 1:
        log.warning(f"the field '{names[0]}' is taken as the height, and not {listed(names[1:])}; --field chooses")
    for shape, value in zip(shapes, layer.fields[names[0]]):
        for rows in shape:
            rows[:, 2] = _height(value)
    return parts


def _gathered(layers: Sequence[_Layer], field: str | None) -> Features:
    points = [np.empty((0, 3))]
    lines = []
    lacking = 0
    for layer in layers:
        parts = _with_heights(layer, field)
        known = listed(layer.fields, 20)
        if parts is None and len(layers) == 1:
            cause = f"it has no field '{field}'" if field else "it has no Z, and no field with a usual name for heights"
            raise InputError(f"{cause}; give one of these as --field: {known or '(it has none)'}")
        if parts is None:
            log.warning(f"the layer '{layer.name}' has no heights, and is left out; its fields: {known or 'none'}")
        for rows in parts or ():
            if not np.isfinite(rows).all():
                lacking += 1
            elif len(rows) > 1 and not np.ptp(rows[:, 2]):
                lines.append((float(rows[0, 2]), rows[:, :2]))
            else:  # a spot height, or a line that climbs
                points.append(rows)
    if lacking:
        log.warning(f"{lacking} feature(s) have no height, and are left out")
    return Features(np.concatenate(points), lines)


def _could_be_degrees(shapes: Sequence[bytes | None]) -> bool:
    return not any(
        (np.abs(rows[:, :2]) > [361, 90.001]).any() for shape in filter(None, shapes) for rows, _ in _parts(shape)
    )


def _unquoted(node: Any, is_place: bool = False) -> Any:
    """GeoJSON with numbers in place of quoted coordinates, which some exports write and GDAL drops."""
    if isinstance(node, dict):
        return {
            key: value if key == "properties" else _unquoted(value, key == "coordinates") for key, value in node.items()
        }
    if isinstance(node, list):
        return [_unquoted(one, is_place) for one in node]
    if is_place and isinstance(node, str):
        try:
            return float(node)
        except ValueError as error:
            raise InputError(f"the quoted coordinate '{brief(node, 40)}' is not a number") from error
    return node


def _read(path: Path, layer: str | None) -> tuple[list[_Layer], System | None]:
    """A file's layers, and their coordinate system."""
    with io.opened(path) as file:
        text = decode_text(file.read())[0].strip().encode() if path.suffix.lower().endswith("json") else None
    try:
        members = {} if text is None else json.loads(text)
        if text is not None and re.search(rb'"coordinates"\s*:[\s\[\]\d.,eE+-]*\[[\s\d.,eE+-]*"', text):
            text = json.dumps(_unquoted(members)).encode()
        count = len(members.get("features") or ())
        layers = _layers(path if text is None else text, layer)
    except (RuntimeError, OSError, json.JSONDecodeError, AttributeError, TypeError) as error:
        cause = brief(getattr(error, "strerror", None) or error)
        raise InputError(f"it is not a readable vector file ({cause})") from error
    if len({one.crs for one in layers}) > 1:
        names = ", ".join(str(one.name) for one in layers)
        raise InputError(f"its layers ({names}) have different coordinate systems; choose one with --layer")
    # GDAL passes over a malformed feature in silence.
    shapes = [shape for one in layers for shape in one.shapes]
    if lost := max(count - len(shapes), 0) + shapes.count(None):
        log.warning(f"{lost} feature(s) are malformed or have no geometry, and are left out")
    crs = layers[0].crs if layers else None
    crs = "EPSG:4326" if crs == "EPSG:4979" else crs
    if not crs or "Undefined" in crs.partition(",")[0]:  # as a GeoPackage calls its systems 0 and -1
        return layers, None
    # GeoJSON is in degrees unless it says otherwise, but files in metres often do not say.
    is_unsaid = text is not None and crs == "EPSG:4326" and not members.get("crs")
    system = System.named(crs)
    if system.geographic and not _could_be_degrees(shapes):
        if not is_unsaid:
            log.warning("its coordinates cannot be the degrees that it says, so they are taken as planar; see --crs")
        return layers, None
    return layers, None if is_unsaid and members.get("name") == "planar" else system


def read(path: Path, field: str | None, layer: str | None) -> Features:
    """A file's features. Heights come from `field`, or else from Z or a field with a usual name."""
    layers, system = _read(path, layer)
    return replace(_gathered(layers, field), system=system)


def outlines(path: Path) -> tuple[list[list[ndarray]], System | None]:
    """Each feature's lines or rings as rows of (x, y), and their coordinate system. Heights are not needed."""
    layers, system = _read(path, None)
    found = [
        [rows[:, :2] for rows, _ in _parts(shape) if len(rows) > 1] for one in layers for shape in one.shapes if shape
    ]
    if not any(found):
        raise InputError("it holds no lines or polygons")
    return [rings for rings in found if rings], system
