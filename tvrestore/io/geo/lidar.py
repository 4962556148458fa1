"""LAS and LAZ point clouds, through laspy, read in chunks."""

import logging
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy import ndarray

from ...errors import InputError, require
from .. import opened
from ..source import decoding
from .features import Features
from .grids import DOUBLES, KEYS, TEXT, System

SUFFIXES = (".las", ".laz")
GROUND = 2
WATER = 9
NOISE = (7, 18)
UNCHUNKED = b"\1\0"  # the code of LASzip's first compressor
CHUNK = 1_000_000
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
            return System.named(text)
        except InputError:
            if KEYS not in found:
                log.warning("its coordinate system cannot be read; --crs gives one")
    if KEYS not in found:
        return None
    keys, doubles = (found.get(code, b"") for code in (KEYS, DOUBLES))
    geo = {KEYS: struct.unpack(f"<{len(keys) // 2}H", keys), DOUBLES: np.frombuffer(doubles, "<f8")}
    return System.from_tags(geo | {TEXT: found.get(TEXT, b"").rstrip(b"\0").decode("latin-1")})


def _check_compressor(header: Any) -> None:
    for record in header.vlrs:
        if record.user_id == "laszip encoded" and record.record_data_bytes()[:2] == UNCHUNKED:
            raise InputError("it was packed by LASzip's old, unchunked compressor; pack it again with laszip")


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

    By default those are the ground's and the water's. A file with no ground gives all but its noise, and so does one
    from which `returns` or `every_class` are asked.
    """
    laspy = require("laspy", "geo")
    seeks_ground = not classes and not returns and not every_class
    parts = [np.empty((0, 3))]
    is_water = [np.empty(0, bool)]
    counts = np.zeros(256, int)
    is_numbered = False
    with opened(path) as stream, decoding("las"), laspy.open(stream, closefd=False) as file:
        _check_compressor(file.header)
        for chunk in file.chunk_iterator(CHUNK):
            own = np.asarray(chunk.classification)
            if seeks_ground and not counts[GROUND] and (own == GROUND).any():
                parts = [part[wet] for part, wet in zip(parts, is_water)]
            is_numbered = is_numbered or not returns or bool(np.asarray(chunk.return_number).any())
            counts += np.bincount(own, minlength=256)
            is_wanted = _is_wanted(chunk, (GROUND, WATER) if seeks_ground and counts[GROUND] else classes, returns)
            parts.append(np.column_stack([np.asarray(axis)[is_wanted] for axis in (chunk.x, chunk.y, chunk.z)]))
            is_water.append(own[is_wanted] == WATER)
        if counts.sum() != file.header.point_count:
            raise InputError("the LAS file is truncated")
        system = _system(file.header)
    if counts.any() and not is_numbered:
        log.warning(f"its returns are not numbered, so --returns {returns} takes them all")
    points = np.concatenate(parts)
    is_lake = seeks_ground and not counts[GROUND] and counts[WATER] > counts.sum() / 2
    points = points[np.concatenate(is_water)] if is_lake else points
    is_ground = is_lake or (seeks_ground and counts[GROUND] > 0) or (bool(classes) and {*classes} <= {GROUND, WATER})
    return Cloud(Features(points, system=system), counts, bool(is_ground))
