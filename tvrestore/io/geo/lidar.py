"""LAS and LAZ point clouds, through laspy, read in chunks."""

import logging
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy import ndarray

from ...errors import InputError, require
from .. import opened
from ..source import decoding
from . import las_counts
from .features import Features
from .grids import DOUBLES, KEYS, TEXT, System

SUFFIXES = (".las", ".laz")
# The classes of ASPRS. Key points are ground that was picked out for a thinned model.
GROUND = (2, 8)
WATER = 9
ROAD = 11  # since LAS 1.4; before that it was reserved, and surveys used it for bridges or for withheld points
NOISE = (7, 18)
CHUNK = 1_000_000  # points that are read at a time
MAX_CHUNK_BYTES = 1 << 27  # a point may have 64 KB of extra bytes
log = logging.getLogger("tvrestore")


@dataclass(frozen=True)
class Cloud:
    """The points that were taken, and how many the file has of each class. `is_ground` says that its classes chose."""

    features: Features
    counts: ndarray
    is_ground: bool


def _system(header: Any) -> System | None:
    """From its well-known text, or else from its GeoTIFF keys."""
    records = [*header.vlrs, *(header.evlrs or ())]
    found = {one.record_id: one.record_data_bytes() for one in records if one.user_id == "LASF_Projection"}
    if text := found.get(2112, b"").decode("latin-1").strip("\0'\" \n"):
        try:
            return System.declared(text)
        except InputError:
            if KEYS not in found:
                log.warning("its coordinate system cannot be read; --crs gives one")
    if KEYS not in found:
        return None
    keys, doubles = (found.get(code, b"") for code in (KEYS, DOUBLES))
    geo = {KEYS: struct.unpack(f"<{len(keys) // 2}H", keys), DOUBLES: np.frombuffer(doubles, "<f8")}
    return System.from_tags(geo | {TEXT: found.get(TEXT, b"").rstrip(b"\0").decode("latin-1")})


def _reader(stream: BinaryIO) -> Any:
    """laspy's reader, once the file is found to hold what its header counts."""
    laspy = require("laspy", "geo")
    size = stream.seek(0, 2)
    stream.seek(0)
    las_counts.check_records(stream, size)
    header = laspy.LasHeader.read_from(stream)
    chunk_bytes = las_counts.check_points(stream, size, header) * header.point_format.size
    stream.seek(0)
    # The parallel decoder sets aside memory for a whole chunk, however few points it has.
    return laspy.open(
        stream, closefd=False, laz_backend=laspy.LazBackend.Lazrs if chunk_bytes > MAX_CHUNK_BYTES else None
    )


def _is_wanted(chunk: Any, classes: Sequence[int], returns: str | None) -> ndarray:
    own = np.asarray(chunk.classification)
    is_wanted = np.isin(own, classes) if classes else ~np.isin(own, NOISE)
    if returns == "first":  # a scanner that does not count its returns writes 0
        is_wanted &= np.asarray(chunk.return_number) <= 1
    elif returns == "last":
        is_wanted &= np.asarray(chunk.return_number) >= np.asarray(chunk.number_of_returns)
    return is_wanted & ~np.asarray(chunk.withheld, bool)


def read(path: Path, classes: Sequence[int], returns: str | None = None, every_class: bool = False) -> Cloud:
    """The points of some classes and returns.

    By default those are the ground's, the roads' and the water's. A file with no ground gives all but its noise,
    and so does one from which `returns` or `every_class` are asked.
    """
    seeks_ground = not classes and not returns and not every_class
    parts = [np.empty((0, 3))]
    is_cover = [np.empty(0, bool)]
    counts = np.zeros(256, int)
    has_ground = is_numbered = False
    with opened(path) as stream, decoding("las"), _reader(stream) as file:
        cover = (WATER, ROAD) if file.header.version.minor >= 4 else (WATER,)  # what stands in for the ground
        for chunk in file.chunk_iterator(min(CHUNK, MAX_CHUNK_BYTES // file.header.point_format.size)):
            own = np.asarray(chunk.classification)
            if seeks_ground and not has_ground and np.isin(own, GROUND).any():
                has_ground = True
                parts = [part[covers] for part, covers in zip(parts, is_cover)]
            is_numbered = is_numbered or not returns or bool(np.asarray(chunk.return_number).any())
            counts += np.bincount(own, minlength=256)
            is_wanted = _is_wanted(chunk, (*GROUND, *cover) if has_ground else classes, returns)
            parts.append(np.column_stack([np.asarray(axis)[is_wanted] for axis in (chunk.x, chunk.y, chunk.z)]))
            is_cover.append(np.isin(own[is_wanted], cover))
        if counts.sum() != file.header.point_count:
            raise InputError("the LAS file is truncated")
        system = _system(file.header)
    if counts.any() and not is_numbered:
        log.warning(f"its returns are not numbered, so --returns {returns} takes them all")
    if has_ground and counts[ROAD] and ROAD not in cover:
        log.warning(
            f"{counts[ROAD]:,} point(s) of class 11 are left out, since it means a road only from LAS 1.4 on; "
            "--classes 2,8,9,11 takes them"
        )
    points = np.concatenate(parts)
    is_covered = seeks_ground and not has_ground and counts[list(cover)].sum() > counts.sum() / 2  # as by a lake
    points = points[np.concatenate(is_cover)] if is_covered else points
    is_ground = is_covered or has_ground or (bool(classes) and {*classes} <= {*GROUND, WATER, ROAD})
    return Cloud(Features(points, system=system), counts, bool(is_ground))
