"""OME-Zarr 0.4 and 0.5. The finest level is restored, and the coarser ones are rebuilt from it."""

import shutil
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy import ndarray

from ...errors import InputError, require
from ...operators.casting import cast
from ...tiling import tiles
from .. import inventory, units
from ..axes import other
from ..picture import Axis, Picture
from . import zarrs

NOT_SPACE = ("time", "channel", "other")  # the specification allows one axis of a custom type, in the channels' place


@dataclass(frozen=True)
class Pyramid(zarrs.Stored):
    """The group that was read, where it lies, and the paths of its levels."""

    group: Any
    home: Path
    levels: tuple[str, ...]


def multiscale(group: Any) -> Any:
    """A group's description of its image, or None if it is no image."""
    return next(iter(group.attrs.get("ome", group.attrs).get("multiscales") or ()), None)


def _pose(changes: list[Any], axes: list[Axis]) -> ndarray | None:
    """Where the first voxel lies, if it is not at the origin."""
    origin = np.zeros(len(axes))
    for change in changes:
        origin = origin * change.get("scale", 1) + change.get("translation", 0)
    space = [k for k, axis in enumerate(axes) if axis.kind == "space"][::-1][:3]
    if not origin[space].any():
        return None
    pose = np.eye(4)
    unit = axes[space[0]].unit
    for row, k in enumerate(space):
        pose[row, row] = axes[k].step_in(unit)
        pose[row, 3] = origin[k] * units.ratio(axes[k].unit, unit)
    return pose


def _channel_names(group: Any, count: int) -> tuple[str, ...]:
    channels = group.attrs.get("ome", group.attrs).get("omero", {}).get("channels", ())
    names = tuple(str(channel.get("label") or "") for channel in channels)
    return names if len(names) == count and all(names) else ()


def _extras(group: Any, path: Path, levels: tuple[str, ...]) -> tuple[str, ...]:
    members = [one.name for one in sorted(path.iterdir()) if one.is_dir()]
    attributes = [*group.attrs, *group.attrs.get("ome", ())]
    return (
        *["labels"] * ("labels" in members),
        *inventory.others("other member", members, ["labels"], {Path(level).parts[0] for level in levels}),
        *inventory.others("attribute", attributes, ("ome", "version", "multiscales", "omero", "_creator")),
    )


def picture_of(group: Any, path: Path) -> Picture:
    """A picture whose data is the finest level."""
    image = multiscale(group)
    levels = tuple(str(level["path"]) for level in image["datasets"])
    if any(Path(level).is_absolute() or ".." in Path(level).parts for level in levels):
        raise InputError("its levels lie outside the store")
    picture = zarrs.picture_of(group[levels[0]])
    described = image.get("axes", list("tczyx"))
    described = [axis if isinstance(axis, dict) else {"name": axis} for axis in described][-len(picture.axes) :]
    changes = [*image["datasets"][0].get("coordinateTransformations", ()), *image.get("coordinateTransformations", ())]
    steps = np.prod([np.ones(len(described)), *(one["scale"] for one in changes if "scale" in one)], axis=0).tolist()
    axes = []
    for axis, guess, step in zip(described, zarrs.named_axes([axis["name"] for axis in described]), steps):
        kind = axis.get("type") or guess.kind
        if kind in ("space", "time"):
            axes.append(Axis(kind, abs(step), units.named(axis.get("unit"))))
        else:
            axes.append(Axis(kind) if kind == "channel" else other(str(axis["name"])))
    extras = (*picture.native.extras, *_extras(group, path, levels))
    native = Pyramid(group[levels[0]], group, path.absolute(), levels, extras=extras)
    picture = replace(picture, format="ome-zarr", axes=tuple(axes), colours="bands", native=native)
    return replace(picture, pose=_pose(changes, axes), channel_names=_channel_names(group, picture.channels))


def in_order(picture: Picture) -> Picture:
    """The picture with its channels after time and before space, where OME-Zarr wants them."""
    axis = picture.channel_axis
    wanted = int(picture.axes[picture.channel_axis == 0].kind == "time")
    if axis is None or axis == wanted or picture.own(Pyramid):
        return picture
    axes = [one for one in picture.axes if one.kind != "channel"]
    axes.insert(wanted, Axis("channel"))
    return picture.cellwise(lambda part: replace(part, data=np.moveaxis(part.data, axis, wanted), axes=tuple(axes)))


def _described(picture: Picture, count: int) -> dict[str, Any]:
    """The attributes for a picture from another format, with so many levels."""
    axes = [
        {"name": name, "type": axis.kind if axis.kind in NOT_SPACE else "space"}
        | ({"unit": units.LONG[axis.unit]} if axis.unit in units.LONG else {})
        for name, axis in zip(zarrs.axis_names(picture), picture.axes)
    ]
    steps = np.array([axis.step or 1.0 for axis in picture.axes])
    levels = []
    for k in range(count):
        scale = steps * [*[1] * (len(steps) - 2), 2**k, 2**k]
        moves = [
            {"type": "scale", "scale": scale.tolist()},
            {"type": "translation", "translation": ((scale - steps) / 2).tolist()},
        ]
        levels.append({"path": str(k), "coordinateTransformations": moves})
    described: dict[str, Any] = {"version": "0.5", "multiscales": [{"axes": axes, "datasets": levels}]}
    if picture.channel_names:
        window = {"min": 0, "start": 0, "max": picture.white, "end": picture.white}
        channels = [{"label": name, "color": "FFFFFF", "window": window} for name in picture.channel_names]
        described["omero"] = {"channels": channels}
    return {"ome": described}


def finest(path: Path, picture: Picture) -> Path:
    """Where the finest level of an output lies."""
    own = picture.own(Pyramid)
    return path / (own.levels[0] if own else "0")


def create(path: Path, picture: Picture, space: tuple[int, ...], tile: Sequence[int]) -> list[int]:
    """Make the group and its finest level. See `zarrs.create`."""
    own = picture.own(Pyramid)
    if not own and not 2 <= sum(axis.kind not in NOT_SPACE for axis in picture.axes) <= 3:
        raise InputError("OME-Zarr holds two or three axes of space; name the output .zarr instead")
    count = 1 + max(int(np.ceil(np.log2(max(space[-2:]) / 512))), 0)
    attributes = dict(own.group.attrs) if own else _described(picture, count)
    version = own.group.metadata.zarr_format if own else 3
    require("zarr", "cluster").open_group(str(path), mode="w", zarr_format=version, attributes=attributes)
    encoding = {"chunk_key_encoding": {"name": "v2", "separator": "/"}} if version == 2 else {}
    return zarrs.create(finest(path, picture), picture, space, tile, **encoding)


def _shrink(source: Any, target: Any, nodata: float | None) -> None:
    """Fill a coarser level with the means of the cells that each of its own covers."""
    factors = [max(round(a / b), 1) for a, b in zip(source.shape, target.shape)]
    for box in tiles.slabs(target.shape, (1 << 22) // int(np.prod(factors))):
        wide = tuple(
            slice(min(part.start * k, size - 1), part.stop * k) for part, k, size in zip(box, factors, source.shape)
        )
        cells = source[wide]
        sizes = [part.stop - part.start for part in box]
        cells = np.pad(cells, [(0, max(n * k - have, 0)) for n, k, have in zip(sizes, factors, cells.shape)], "edge")
        cells = cells[tuple(slice(n * k) for n, k in zip(sizes, factors))].reshape(
            np.column_stack([sizes, factors]).ravel()
        )
        known = np.isfinite(cells) & (cells != nodata)
        within = tuple(range(1, cells.ndim, 2))
        counts = known.sum(axis=within)
        means = np.where(known, cells, 0).sum(axis=within, dtype=float) / np.maximum(counts, 1)
        target[box] = cast(np.where(counts, means, np.nan if nodata is None else nodata), target.dtype)


def complete(path: Path, picture: Picture) -> None:
    """Build the coarser levels, and copy whatever else the source holds, such as its labels."""
    zarr = require("zarr", "cluster")
    own = picture.own(Pyramid)
    group = zarr.open_group(str(path), mode="r+", use_consolidated=False)
    levels = [level["path"] for level in multiscale(group)["datasets"]]
    above = zarrs.opened(finest(path, picture))
    keys = {"name": "v2" if above.metadata.zarr_format == 2 else "default", "separator": "/"}
    for level in levels[1:]:
        shape = own.group[level].shape if own else (*above.shape[:-2], *(-(-size // 2) for size in above.shape[-2:]))
        below = zarr.create_array(
            str(path / level),
            shape=shape,
            dtype=above.dtype,
            chunks=tuple(map(min, above.chunks, shape)),
            overwrite=True,
            chunk_key_encoding=keys,
            **zarrs.layout(picture),
        )
        _shrink(above, below, picture.nodata)
        above = below
    folders = {Path(level).parts[0] for level in levels}
    for member in own.home.iterdir() if own else ():
        if member.is_dir() and not member.is_symlink() and member.name not in folders:
            shutil.copytree(member, path / member.name, symlinks=True, dirs_exist_ok=True)
