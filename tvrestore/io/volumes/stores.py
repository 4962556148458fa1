"""Open a Zarr store, which holds a plain array or an OME-Zarr image."""

from pathlib import Path

from ...errors import InputError, listed, require
from ..picture import Picture
from ..source import How
from . import ome_zarr, zarrs


def read_folder(path: Path) -> Picture:
    zarr = require("zarr", "cluster")
    node = zarr.open(str(path.absolute()), mode="r")
    if not isinstance(node, zarr.Group):
        return zarrs.picture_of(node)
    if ome_zarr.multiscale(node):
        return ome_zarr.picture_of(node, path)
    arrays = [str(path / key) for key, one in node.members(max_depth=None) if isinstance(one, zarr.Array)]
    raise InputError(f"it is a Zarr group; name one of its arrays: {listed(sorted(arrays))}")


def write(path: Path, picture: Picture, how: How) -> None:
    raise InputError("only denoise, deblur, inpaint and reconstruct write Zarr; write .tif or .npy instead")
