"""LAS and LAZ point clouds, through laspy, read in chunks."""

import logging
import struct
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError, listed, require
from .. import opened
from ..source import decoding
from .features import Features
from .grids import DOUBLES, KEYS, TEXT, System

SUFFIXES = (".las", ".laz")
GROUND = 2
NOISE = (7, 18)
UNCHUNKED = b"\1\0"  # the code of LASzip's first compressor
CHUNK = 1_000_000


def _system(header: Any) -> System | None:
    """From its well-known text, or else from its GeoTIFF keys."""
    records = [*header.vlrs, *(header.evlrs or ())]
    found = {one.record_id: one.record_data_bytes() for one in records if one.user_id == "LASF_Projection"}
    if text := found.get(2112, b"").decode("latin-1").strip("\0'\" \n"):
        try:
            return System.named(text)
        except InputError:
            if KEYS not in found:
                logging.getLogger("tvrestore").warning("its coordinate system cannot be read; --crs gives one")
    if KEYS not in found:
        return None
    keys, doubles = (found.get(code, b"") for code in (KEYS, DOUBLES))
    geo = {KEYS: struct.unpack(f"<{len(keys) // 2}H", keys), DOUBLES: np.frombuffer(doubles, "<f8")}
    return System.from_tags(geo | {TEXT: found.get(TEXT, b"").rstrip(b"\0").decode("latin-1")})


def _check_compressor(header: Any) -> None:
    for record in header.vlrs:
        if record.user_id == "laszip encoded" and record.record_data_bytes()[:2] == UNCHUNKED:
            raise InputError("it was packed by LASzip's old, unchunked compressor; pack it again with laszip")


def read(path: Path, classes: Sequence[int] | None) -> Features:
    """The points of some classes. By default those are the ground's if there are any, and otherwise all but noise."""
    laspy = require("laspy", "geo")
    parts = [np.empty((0, 3))]
    counts = np.zeros(256, int)
    with opened(path) as stream, decoding("las"), laspy.open(stream, closefd=False) as file:
        _check_compressor(file.header)
        for chunk in file.chunk_iterator(CHUNK):
            own = np.asarray(chunk.classification)
            if not classes and not counts[GROUND] and (own == GROUND).any():
                del parts[1:]
            counts += np.bincount(own, minlength=256)
            wanted = np.isin(own, classes) if classes else own == GROUND if counts[GROUND] else ~np.isin(own, NOISE)
            wanted &= ~np.asarray(chunk.withheld, bool)
            parts.append(np.column_stack([np.asarray(axis)[wanted] for axis in (chunk.x, chunk.y, chunk.z)]))
        if counts.sum() != file.header.point_count:
            raise InputError("the LAS file is truncated")
        system = _system(file.header)
    points = np.concatenate(parts)
    present = np.flatnonzero(counts)
    if classes and not len(points):
        raise InputError(f"it has no points of class {listed(classes)}; its classes are {listed(present, 20)}")
    if not classes and not counts[GROUND] and counts[3:].any():
        logging.getLogger("tvrestore").warning("no point is classed as ground, so all are used; --classes chooses")
    elif not classes and counts[GROUND] < counts.sum() and counts[GROUND]:
        logging.getLogger("tvrestore").info(f"taking its {len(points):,} ground points; --classes chooses others")
    return Features(points, system=system)
