"""Open a Zarr store, which holds a plain array or an OME-Zarr image."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from ...errors import InputError, listed, require
from .. import inventory
from ..picture import Picture
from ..source import How
from . import ome_zarr, zarrs
from .folders import is_store


def _coordinates(array: Any, path: Path) -> tuple[str, ...]:
    """Those that xarray keeps for an array, in other arrays of its group."""
    names = [*zarrs.dimension_names(array), *str(array.attrs.get("grid_mapping", "")).split()]
    beside = [name for name in names if name and is_store(path.absolute().parent / Path(name).name)]
    return inventory.others("neighbouring coordinate", beside)


def read_folder(path: Path) -> Picture:
    zarr = require("zarr", "cluster")
    node = zarr.open(str(path.absolute()), mode="r")
    if not isinstance(node, zarr.Group):
        picture = zarrs.picture_of(node)
        return replace(picture, native=replace(picture.native, dropped=_coordinates(node, path)))
    if ome_zarr.multiscale(node):
        return ome_zarr.picture_of(node, path)
    members = dict(node.members(max_depth=None))
    images = [key for key, one in members.items() if isinstance(one, zarr.Group) and ome_zarr.multiscale(one)]
    images = sorted(key for key in images if "labels" not in key.split("/"))
    if len(images) == 1:
        picture = ome_zarr.picture_of(members[images[0]], path / images[0])
        others = [one.name for one in sorted(path.iterdir()) if one.is_dir()]
        dropped = inventory.others("other member", others, images[0].split("/")[:1])
        return replace(picture, native=replace(picture.native, dropped=dropped))
    if images:
        raise InputError(f"it holds {len(images)} images; name one of them: {listed(path / key for key in images)}")
    arrays = [str(path / key) for key, one in members.items() if isinstance(one, zarr.Array)]
    raise InputError(f"it is a Zarr group; name one of its arrays: {listed(sorted(arrays))}")


def write(path: Path, picture: Picture, how: How) -> None:
    raise InputError("only denoise, deblur, inpaint and reconstruct write Zarr; write .tif or .npy instead")
