"""MRC and CCP4 maps, with their voxel size and header. A stack of images is no volume."""

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...errors import require
from .. import units
from ..limits import check_claim, check_size
from ..picture import Axis, Native, Picture
from ..source import How, Source


@dataclass(frozen=True)
class Headers(Native):
    header: Any
    extended: Any


def read(source: Source) -> Picture:
    mrcfile = require("mrcfile", "instrument")
    with source.on_disk() as path, warnings.catch_warnings(action="ignore"):
        # Many programs leave out the format's mark, so it is not insisted on.
        with mrcfile.open(path, header_only=True, permissive=True) as file:
            shape = mrcfile.utils.data_shape_from_header(file.header)
            dtype = mrcfile.utils.data_dtype_from_header(file.header)
            check_claim(shape, dtype.itemsize, source.size - 1024 - int(file.header.nsymbt))
            check_size(shape, dtype.itemsize)
        with mrcfile.open(path, permissive=True) as file:
            header = file.header.copy()
            data = file.data.astype(dtype.newbyteorder("="))
            sizes = file.voxel_size.item()
            native = Headers(header, file.extended_header.copy())
            is_stack = file.is_image_stack()
    if data.dtype == "i1" and header.tobytes()[152:156] == b"IMOD" and not header.tobytes()[156] & 1:
        data = data.view("u1")  # IMOD's bytes are unsigned, unless its flag says otherwise
    order = [int(header[name]) for name in ("maps", "mapr", "mapc")]
    steps = [float(f"{sizes[k - 1]:.7g}") for k in (order if sorted(order) == [1, 2, 3] else (3, 2, 1))]
    axes = [Axis("images"), *(Axis("space", step, "Å") if step > 0 else Axis() for step in steps)]
    axes[1] = Axis("images") if is_stack else axes[1]
    return Picture(data, "mrc", tuple(axes[-data.ndim :]), native=native)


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
        if data.ndim == 3 and (picture.channel_axis is not None or picture.axes[0].kind in ("images", "time")):
            file.set_image_stack()
        lengths = [axis for axis in picture.axes if axis.kind != "channel"][::-1]
        sides = [axis.step_in("Å") or 0 if axis.unit in units.METRES else 0 for axis in lengths]
        file.voxel_size = tuple([*sides, 0, 0][:3])
