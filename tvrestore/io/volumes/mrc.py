"""MRC and CCP4 maps, with their voxel size and header. A stack of images is no volume."""

import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy import ndarray

from ...errors import InputError, require
from .. import inventory, units
from ..limits import check_claim, check_count, check_size
from ..picture import Axis, Native, Picture, finer_pose
from ..source import How, Source

NSYMBT = slice(92, 96)  # where the header gives the length of the extended header
MACHINE_STAMP = 212  # and where it gives its byte order
OTHER_MODES = {3: "complex shorts", 16: "RGB bytes", 101: "4 bits to a sample"}


@dataclass(frozen=True)
class Headers(Native):
    header: Any
    extended: Any

    def subdivided(self, factors: tuple[int, ...]) -> "Headers":
        """The cell keeps its size. The origin becomes explicit, since start indices cannot say half a voxel."""
        header = self.header.copy()
        order = [int(header[name]) for name in ("mapc", "mapr", "maps")]
        order = order if sorted(order) == [1, 2, 3] else [1, 2, 3]
        sides = [length / max(int(header[f"m{name}"]), 1) for length, name in zip(header.cella.item(), "xyz")]
        pose = _pose(header, sides, order)
        for name, along, factor in zip("xyz", order, factors[::-1]):
            header[f"n{name}"] *= factor
            header[f"m{'xyz'[along - 1]}"] *= factor
        if pose is not None:
            header.origin = tuple(finer_pose(pose, factors)[:3, 3])
            header.nxstart = header.nystart = header.nzstart = 0
        return replace(self, header=header)


def _pose(header: Any, sides: Any, order: list[int]) -> ndarray | None:
    """From columns, rows and sections to ångströms. `order` has the cell's axis that each runs along.

    The cell's first axis lies along x, and its second in the plane of x and y. An origin overrides the start indices.
    """
    angles = np.radians(header.cellb.item())
    if not np.all((angles > 0) & (angles < np.pi)):
        angles = np.full(3, np.pi / 2)
    cosines = np.cos(angles).round(7)
    products = np.array([[1, cosines[2], cosines[1]], [cosines[2], 1, cosines[0]], [cosines[1], cosines[0], 1]])
    if min(sides) <= 0 or np.linalg.det(products) <= 0:
        return None
    steps = (np.linalg.cholesky(products).T * sides)[:, np.subtract(order, 1)]
    origin = np.array(header.origin.item())
    starts = [int(header[name]) for name in ("nxstart", "nystart", "nzstart")]
    pose = np.eye(4)
    pose[:3] = np.column_stack([steps, origin if origin.any() else steps @ starts])
    return pose


def _extras(header: Any) -> tuple[str, ...]:
    labels = [label for label in header.label if label.strip() and not label.startswith(b"Created by mrcfile")]
    is_crystal = int(header.ispg) % 400 > 1
    return inventory.present({"labels": labels, "extended header": header.nsymbt, "space group": is_crystal})


def read(source: Source) -> Picture:
    mrcfile = require("mrcfile", "instrument")
    head = source.file.read(MACHINE_STAMP + 1)
    extended = int.from_bytes(head[NSYMBT], "big" if head[MACHINE_STAMP:] == b"\x11" else "little")
    check_count(extended, "bytes of extended header", stored=source.size)
    with source.on_disk() as path, warnings.catch_warnings(action="ignore"):
        # Many programs leave out the format's mark, so it is not insisted on.
        with mrcfile.open(path, header_only=True, permissive=True) as file:
            if (mode := int(file.header.mode)) in OTHER_MODES:
                raise InputError(f"its mode {mode}, {OTHER_MODES[mode]}, is not supported; convert it to mode 0 or 2")
            shape = mrcfile.utils.data_shape_from_header(file.header)
            dtype = mrcfile.utils.data_dtype_from_header(file.header)
            check_claim(shape, dtype.itemsize, source.size - 1024 - int(file.header.nsymbt))
            check_size(shape, dtype.itemsize)
        with mrcfile.open(path, permissive=True) as file:
            header = file.header.copy()
            data = file.data.astype(dtype.newbyteorder("="))
            sizes = file.voxel_size.item()
            native = Headers(header, file.extended_header.copy(), extras=_extras(header))
            is_stack = file.is_image_stack()
    if data.dtype == "i1" and header.tobytes()[152:156] == b"IMOD" and not header.tobytes()[156] & 1:
        data = data.view("u1")  # IMOD's bytes are unsigned, unless its flag says otherwise
    order = [int(header[name]) for name in ("maps", "mapr", "mapc")]
    order = order if sorted(order) == [1, 2, 3] else [3, 2, 1]
    steps = [float(f"{sizes[k - 1]:.7g}") for k in order]
    axes = [Axis("other"), *(Axis("space", step, "Å") if step > 0 else Axis() for step in steps)]
    axes[1] = Axis("other") if is_stack else axes[1]
    pose = _pose(header, sizes, order[::-1]) if np.isfinite([*sizes, *header.origin.item()]).all() else None
    return Picture(data, "mrc", tuple(axes[-data.ndim :]), pose=pose, native=native)


def write(path: Path, picture: Picture, how: How) -> None:
    own = picture.own(Headers)
    data = picture.data if own or picture.channel_axis is None else picture.planes()
    with require("mrcfile", "instrument").new(path) as file, warnings.catch_warnings(action="ignore"):
        imod = own and data.dtype == "u1" and own.header.mode == 0
        file.set_data(data.view("i1") if imod else data)
        if own:
            file.set_extended_header(own.extended)
            for name in set(own.header.dtype.names) - {"mode", "machst", "map", "dmin", "dmax", "dmean", "rms"}:
                file.header[name] = own.header[name]
            return
        if data.ndim == 3 and (picture.channel_axis is not None or picture.axes[0].kind in ("other", "time")):
            file.set_image_stack()
        lengths = [axis for axis in picture.axes if axis.kind != "channel"][::-1]
        sides = [axis.step_in("Å") or 0 if axis.unit in units.METRES else 0 for axis in lengths]
        file.voxel_size = tuple([*sides, 0, 0][:3])
