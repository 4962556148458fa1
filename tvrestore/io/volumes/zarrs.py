"""Zarr arrays, with their fill value, and the axes and packing that xarray's attributes describe."""

import base64
import math
import os
import re
import shutil
import struct
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy import ndarray

from ...errors import InputError, require
from ...lazy import Box
from ...operators.sampling import crops
from .. import inventory, limits
from ..axes import OTHER_NAMES, other
from ..geo.grids import Grid, System
from ..mapped import Lazy
from ..picture import Axis, Coding, Kind, Native, Picture
from ..source import decoding
from .folders import ZARR_FILES

KINDS: dict[str, Kind] = dict.fromkeys(("c", "channel", "band"), "channel") | dict.fromkeys(("t", "time"), "time")  # type: ignore[assignment]
PACKING = ("scale_factor", "add_offset")
HANDLED = {*PACKING, "_FillValue", "_ARRAY_DIMENSIONS", "units"}
HANDLED |= {"spatial:transform", "spatial:dimensions", "proj:wkt2", "proj:code"}
APART = 0.1  # of the data's range; a fill that lies so far beyond it is no measurement


@dataclass(frozen=True)
class Stored(Native):
    """The array that was read."""

    array: Any

    def subdivided(self, factors: tuple[int, ...]) -> None:
        """Attributes, coordinates and labels may all describe the old cells."""


def named_axes(names: Sequence[object]) -> tuple[Axis, ...]:
    """Axes of the kinds that their names suggest. Only one holds channels."""
    words = [str(name).lower().replace("_", " ") for name in names]
    axes: list[Axis] = []
    for k, word in enumerate(words):
        kind = KINDS.get(word, "space")
        is_further = k < len(words) - 2 and set(word.split(" and ")) <= OTHER_NAMES
        axes.append(other(word) if is_further or (kind == "channel" and Axis(kind) in axes) else Axis(kind))
    return tuple(axes)


def axis_names(picture: Picture) -> list[str]:
    """The usual names of a picture's axes."""
    letters = ["x", "y", "z"]
    names = []
    for k, axis in reversed(list(enumerate(picture.axes))):
        further = (axis.name or "image").replace(" ", "_")
        name = {"channel": "c", "time": "t", "other": further}.get(axis.kind) or (letters.pop(0) if letters else None)
        names.append(name if name and name not in names else f"dim_{k}")
    return names[::-1]


def _is_filled_with_a_marker(array: Any) -> bool:
    """Zarr's fill is only the value of unwritten chunks. But xarray in Zarr 2 keeps nodata there, and so do others."""
    fill = array.fill_value
    if not fill or array.dtype.kind == "c" or math.isnan(fill):
        return False
    if {"_ARRAY_DIMENSIONS", "spatial:transform"} & set(array.attrs):
        return True
    sample = crops(Lazy((1, *array.shape), array.dtype, lambda box: _read(array, box[1:])[None]), 1 << 14)
    others = sample[(sample != fill) & np.isfinite(sample)].astype(float)
    if not others.size:
        return True
    gap = max(others.min() - float(fill), float(fill) - others.max())
    return bool(gap > max(APART * np.ptp(others), array.dtype.kind != "f"))


def _marker_attribute(picture: Picture) -> dict[str, Any]:
    """As xarray reads it from Zarr 3."""
    if picture.nodata is None:
        return {}
    is_float = picture.data.dtype.kind in "fc"
    return {
        "_FillValue": base64.b64encode(struct.pack("<d", picture.nodata)).decode() if is_float else int(picture.nodata)
    }


def _nodata(array: Any) -> float | None:
    marker = array.attrs.get("_FillValue")
    if marker is None and _is_filled_with_a_marker(array):
        marker = array.fill_value
    if isinstance(marker, str):  # as xarray writes a float in Zarr 3
        marker = float(marker) if len(marker) != 12 else struct.unpack("<d", base64.b64decode(marker))[0]
    return None if marker is None or array.dtype.kind == "c" or math.isnan(marker) else float(marker)


def _read(array: Any, box: Box) -> ndarray:
    """A damaged chunk shows only now, long after the store was opened."""
    with decoding("zarr"):
        return array[box]


def dimension_names(array: Any) -> Sequence[str]:
    return getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS") or ()


def _stored_bytes(folder: Path, enough: float) -> int:
    """The size of a folder's files. A store may have millions, so counting stops at `enough`."""
    total = 0
    for parent, _, names in os.walk(folder, followlinks=True):
        for name in names:
            total += os.path.getsize(os.path.join(parent, name))
            if total >= enough:
                return total
    return total


def picture_of(array: Any) -> Picture:
    """A picture whose data is read from the Zarr array on slicing."""
    if array.dtype.kind not in "iufc" or not array.ndim or not array.size:
        raise InputError(f"it holds {array.dtype} of shape {array.shape}, not an array of numbers")
    limits.check_streamed(array.shape)
    limits.check_size(array.chunks, array.dtype.itemsize)
    stored = _stored_bytes(Path(array.store.root, array.path), array.nbytes / limits.EMPTY_CHUNKS)
    limits.check_claim(array.shape, array.dtype.itemsize, stored, limits.EMPTY_CHUNKS)
    names = dimension_names(array)
    axes = named_axes(names) if len(names) == array.ndim else (Axis("unknown"),) * array.ndim
    scale, offset = (float(array.attrs.get(name, usual)) for name, usual in zip(PACKING, (1, 0)))
    coding = Coding((scale,), (offset,), array.attrs.get("units"))
    picture = Picture(
        Lazy(array.shape, array.dtype, partial(_read, array)),
        "zarr",
        axes,
        coding,
        nodata=_nodata(array),
        native=Stored(array, extras=inventory.others("attribute", array.attrs, HANDLED)),
    )
    if "spatial:transform" not in array.attrs or len(picture.space) < 2:
        return picture
    system = System.declared(text) if (text := array.attrs.get("proj:wkt2") or array.attrs.get("proj:code")) else None
    affine = np.array(array.attrs["spatial:transform"][:6], float).reshape(2, 3)
    return replace(picture, place=Grid((picture.space[-2], picture.space[-1]), affine, system))


def layout(picture: Picture) -> dict[str, Any]:
    """The arguments that give a new array a picture's meaning, and its source's layout if that is Zarr too."""
    own = picture.own(Stored)
    if not own:
        attributes: dict[str, Any] = {"units": picture.coding.unit} if picture.coding.unit else {}
        attributes |= _marker_attribute(picture)
        if picture.place:  # under the names of the GeoZarr conventions
            attributes["spatial:transform"] = picture.place.affine.ravel().tolist()
            attributes["spatial:dimensions"] = ["y", "x"]
            if picture.place.system and picture.place.system.crs:
                attributes["proj:wkt2"] = picture.place.system.crs.to_wkt(version="WKT2_2019")
        return {"attributes": attributes, "dimension_names": axis_names(picture), "fill_value": picture.nodata or 0}
    array = own.array
    version = own.array.metadata.zarr_format
    attributes = dict(array.attrs)
    same = array.dtype == picture.data.dtype
    for name in (*(() if picture.coding.scaled else PACKING), *(() if same else ("_FillValue",))):
        attributes.pop(name, None)
    attributes |= {} if same else _marker_attribute(picture) if version == 3 else {}
    fill = array.fill_value if same else picture.nodata or 0
    like: dict[str, Any] = {"attributes": attributes, "zarr_format": version, "compressors": array.compressors or None}
    return like | {"fill_value": fill} | ({"dimension_names": array.metadata.dimension_names} if version == 3 else {})


def create(path: Path, picture: Picture, space: tuple[int, ...], tile: Sequence[int], **more: Any) -> list[int]:
    """Make an empty array for such a picture over `space`. Returns the tile, cut down to whole chunks or shards.

    So no two tiles write one file.
    """
    own = picture.own(Stored)
    axis = picture.channel_axis

    def of_space(sizes: Sequence[int]) -> list[int]:
        return [size for k, size in enumerate(sizes) if k != axis]

    usual = of_space(own.array.chunks) if own else [1024 if len(space) < 3 else 128] * len(space)
    chunks = unit = list(map(min, usual, tile))
    if own and own.array.shards:
        unit = [
            min(shard, side) // chunk * chunk for shard, side, chunk in zip(of_space(own.array.shards), tile, chunks)
        ]
        more["shards"] = picture.shape_in(tuple(unit))
    require("zarr", "cluster").create_array(
        str(path),
        shape=picture.shape_in(space),
        dtype=picture.data.dtype,
        chunks=picture.shape_in(tuple(chunks)),
        **layout(picture) | more,
    )
    return [side if side >= size else side // step * step for side, step, size in zip(tile, unit, space)]


def opened(path: Path) -> Any:
    """An array, open for writing."""
    return require("zarr", "cluster").open_array(str(path), mode="r+")


def carry_over_other_files(old: Path, new: Path) -> None:
    """Copy to a new array whatever the folder of the old one holds besides its metadata and its chunks."""
    with decoding("zarr"):
        array = require("zarr", "cluster").open_array(str(old), mode="r")
    first_key = array.metadata.encode_chunk_key((0,) * array.ndim)
    chunk_key = re.compile(re.escape(first_key).replace("0", r"\d+"))
    for path in old.rglob("*"):
        name = path.relative_to(old).as_posix()
        if name in ZARR_FILES or chunk_key.fullmatch(name) or (path.is_dir() and not path.is_symlink()):
            continue
        (new / name).parent.mkdir(parents=True, exist_ok=True)
        if not os.path.lexists(new / name):  # as it does in a draft that was interrupted here
            shutil.copy2(path, new / name, follow_symlinks=False)
