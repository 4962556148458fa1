"""Contour lines and spot heights from GeoJSON, GeoPackage, Shapefile, DXF, GPX, KML and the like, through pyogrio."""

import json
import logging
import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray

from ... import io
from ...errors import InputError, TvrestoreError, brief, listed, unknown
from . import drivers, geojson, wkb
from .features import HEIGHTS, Features
from .grids import System

SEQUENCES = (".geojsonl", ".geojsons", ".ndjson", ".jsonl")
# Beside other data in a folder, these are mostly its footprint, its index or a log.
COMPANIONS = (".kml", ".kmz", ".gml", ".sqlite", ".ndjson", ".jsonl")
SUFFIXES = {".geojson", ".json", ".topojson", ".gpkg", ".shp", ".shz", ".fgb", ".gdb", *SEQUENCES, *COMPANIONS}
SUFFIXES |= {".gpx", ".dxf", ".dgn", ".mif", ".gmt", ".e00", ".jml", ".sxf"}
HEAD = 4096  # bytes that tell a file's kind
# A GPX file's lines have no heights. Their points come again in layers of their own, which have.
GPX_LINES = ("routes", "tracks")
GPX_POINTS = ("waypoints", "route_points", "track_points")
log = logging.getLogger("tvrestore")


class _Layer(NamedTuple):
    """`shapes` are well-known binary, or None. `fields` maps a name to its value for each shape."""

    name: str | None
    crs: str | None
    shapes: Sequence[bytes | None]
    fields: dict[str, ndarray]


def _heights(layer: _Layer, name: str) -> list[float]:
    """A field's value for each shape. That of a feature with no geometry is not looked at."""
    heights = []
    for shape, value in zip(layer.shapes, layer.fields[name]):
        try:
            heights.append(float(value) if shape and value is not None and str(value).strip() else np.nan)
        except (ValueError, TypeError) as error:
            others = listed((other for other in layer.fields if other != name), 20)
            remedy = f"correct it, or give one of these as --field: {others}" if others else "correct it"
            cause = f"the height '{brief(value, 40)}' is not a plain number, in the field '{name}'"
            raise InputError(f"{cause}; {remedy}") from error
    return heights


def _are_decoration(flat: Sequence[bytes | None], heights: ndarray) -> bool:
    """Whether what lies at height 0 is no shore: it is far below the other `heights`, or it is only boxes and rules."""
    levels = np.unique(heights)
    is_far = levels[0] > 0.25 * levels[-1] or (len(levels) > 2 and levels[0] > 3 * np.diff(levels).max())
    parts = [rows for shape in filter(None, flat) for rows, _ in wkb.parts(shape)]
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
    kept = kept[_raised([shapes[k] for k in kept], "line")]
    return _Layer(wanted, None, [shapes[k] for k in kept], {})


def _raised(shapes: Sequence[bytes | None], kind: str) -> ndarray:
    """Which shapes to keep, in a format that gives a height of 0 to whatever has none."""
    tops = np.array(
        [
            max((np.nan_to_num(np.abs(rows[:, 2])).max(initial=0) for rows, _ in wkb.parts(shape)), default=0)
            if shape
            else 0
            for shape in shapes
        ]
    )
    flat = [shape for shape, top in zip(shapes, tops) if not top]
    if not (flat and tops.any() and _are_decoration(flat, tops[tops > 0])):
        return np.ones(len(shapes), bool)
    log.warning(f"{len(flat)} {kind}(s) at height 0, such as a frame, are left out; --layer chooses")
    return tops > 0


def _placemarks(layer: _Layer) -> _Layer:
    """A KML layer without what is only draped over the ground, if its heights are in Z."""
    if any(name.casefold() in HEIGHTS for name in layer.fields):
        return layer
    if any(str(mode).startswith("relative") for mode in layer.fields.get("altitudeMode", ())):
        log.warning(f"the layer '{layer.name}' has heights above the ground, which are taken as elevations")
    kept = _raised(layer.shapes, "placemark")
    shapes = [shape for shape, is_kept in zip(layer.shapes, kept) if is_kept]
    return layer._replace(shapes=shapes, fields={name: values[kept] for name, values in layer.fields.items()})


def _layers(source: Path | bytes, wanted: str | None, is_drawing: bool, needs_heights: bool) -> list[_Layer]:
    """A file's layers that have geometry, or the `wanted` one."""
    pyogrio = drivers.pyogrio()
    with warnings.catch_warnings(action="ignore"):
        if is_drawing:
            meta, _, shapes, columns = pyogrio.raw.read(source)
            return [_drawing(meta, shapes, columns, wanted)]
        # To list a document's layers is to parse it all, and GeoJSON has only one.
        is_single = isinstance(source, bytes) and source.startswith(b"{") and b'"Topology"' not in source
        listing: Any = [(None, True)] if is_single else pyogrio.list_layers(source)
        numbers = {k: name for k, (name, geometry) in enumerate(listing) if geometry}  # KML's names may repeat
        if needs_heights and {*numbers.values()} == {*GPX_LINES, *GPX_POINTS}:
            numbers = {k: name for k, name in numbers.items() if name in GPX_POINTS}
        if wanted is not None and not is_single:
            if wanted not in numbers.values():
                raise InputError(str(unknown("layer", wanted, numbers.values())))
            numbers = {k: name for k, name in numbers.items() if name == wanted}
        found: list[Any] = [(name, *pyogrio.raw.read(source, layer=k)) for k, name in numbers.items()]
    layers = [
        _Layer(name, meta["crs"], shapes, dict(zip(map(str, meta["fields"]), columns)))
        for name, meta, _, shapes, columns in found
    ]
    return [one for one in layers if len(one.shapes)] or layers[:1]


def _with_heights(layer: _Layer, field: str | None) -> list[ndarray] | None:
    """A layer's points and lines as rows of (x, y, height), or None if it gives no heights."""
    shapes = [[rows for rows, _ in wkb.parts(shape) if len(rows)] if shape else [] for shape in layer.shapes]
    usual = [field.casefold()] if field else HEIGHTS
    names = [own for one in usual for own in layer.fields if own.casefold() == one]
    parts = [rows for shape in shapes for rows in shape]
    raised = np.mean([np.nan_to_num(rows[:, 2]).any() for rows in parts] or [0])
    if not names:
        return parts if raised and not field else None
    if not field and raised > 0.5:
        with suppress(InputError):
            pairs = ((rows[:, 2], height) for shape, height in zip(shapes, _heights(layer, names[0])) for rows in shape)
            if any(np.ptp(z) == 0 and abs(z[0] - height) > 0.01 + 1e-3 * abs(height) for z, height in pairs):
                log.warning(f"Z is taken as the height, but the field '{names[0]}' disagrees; --field chooses that")
        return parts
    if len(names) > 1:
        log.warning(f"the field '{names[0]}' is taken as the height, and not {listed(names[1:])}; --field chooses")
    for shape, height in zip(shapes, _heights(layer, names[0])):
        for rows in shape:
            rows[:, 2] = height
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
        (np.abs(rows[:, :2]) > [361, 90.001]).any() for shape in filter(None, shapes) for rows, _ in wkb.parts(shape)
    )


def _head(path: Path) -> bytes:
    with io.opened(path) as file:
        return file.read(HEAD).removeprefix(b"\xef\xbb\xbf").lstrip()


def _source(path: Path) -> tuple[Path | bytes, dict[str, Any] | None]:
    """What GDAL is to open, and a JSON document's members.

    JSON and XML go as bytes, so that GDAL neither reads a schema beside them nor writes one there.
    """
    if path.is_dir():
        return path.absolute(), None
    head = _head(path)
    drivers.refuse_references(path, head)
    is_json = path.suffix.lower().endswith(("json", *SEQUENCES)) or head.startswith((b"{", b"\x1e"))
    if not is_json and not head.startswith(b"<"):
        return path.absolute(), None
    return geojson.for_gdal(path.read_bytes()) if is_json else (path.read_bytes(), None)


def is_named(path: Path) -> bool:
    """Whether a file has the name of a vector format."""
    if path.suffix.lower() == ".tab" and path.is_file():
        return drivers.is_mapinfo(_head(path))
    return path.suffix.lower() in SUFFIXES


def is_readable(path: Path) -> bool:
    """Whether GDAL finds vectors in a file of any other name, such as GML in `.xml` or a Shapefile in `.zip`."""
    drivers.refuse_references(path, _head(path))
    if path.suffix.lower() == ".zip" and not drivers.is_closed_archive(path):
        return False
    unreadable = (TvrestoreError, RuntimeError, OSError, ValueError, AttributeError, TypeError)
    with suppress(*unreadable), warnings.catch_warnings(action="ignore"):
        return bool(len(drivers.pyogrio().list_layers(_source(path)[0])))
    return False


def _read(path: Path, layer: str | None, needs_heights: bool = True) -> tuple[list[_Layer], System | None]:
    """A file's layers, and their coordinate system."""
    try:
        source, document = _source(path)
        members = document or {}
        count = len(members.get("features") or ())
        layers = _layers(source, layer, path.suffix.lower() == ".dxf", needs_heights)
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
    is_unsaid = document is not None and crs == "EPSG:4326" and not members.get("crs")
    system = System.declared(crs)
    if system.geographic and not _could_be_degrees(shapes):
        if not is_unsaid:
            log.warning("its coordinates cannot be the degrees that it says, so they are taken as planar; see --crs")
        return layers, None
    return layers, None if is_unsaid and members.get("name") == "planar" else system


def read(path: Path, field: str | None, layer: str | None) -> Features:
    """A file's features. Heights come from `field`, or else from Z or a field with a usual name."""
    layers, system = _read(path, layer)
    if path.suffix.lower() in (".kml", ".kmz") and not field:
        layers = [_placemarks(one) for one in layers]
    return replace(_gathered(layers, field), system=system)


def outlines(path: Path) -> tuple[list[list[ndarray]], System | None]:
    """Each feature's lines or rings as rows of (x, y), and their coordinate system. Heights are not needed."""
    layers, system = _read(path, None, needs_heights=False)
    found = [
        [rows[:, :2] for rows, _ in wkb.parts(shape) if len(rows) > 1]
        for one in layers
        for shape in one.shapes
        if shape
    ]
    if not any(found):
        raise InputError("it holds no lines or polygons")
    return [rings for rings in found if rings], system
