"""NumPy's .npy files. Nothing is ever unpickled."""

import io
import math
from pathlib import Path

import numpy as np
from numpy.lib import format as layout

from ...errors import InputError
from ...tiling import tiles
from ..colours import join_alpha
from ..limits import check_claim, check_size
from ..mapped import Lazy, Mapped
from ..picture import Axis, Picture
from ..source import How, Source


def read(source: Source) -> Picture:
    file = source.file
    parse = layout.read_array_header_1_0 if layout.read_magic(file) == (1, 0) else layout.read_array_header_2_0
    shape, fortran, dtype = parse(file)
    if dtype.kind not in "biufc" or not shape:
        raise InputError(f"it holds {dtype if shape else 'one value'}, not an array of numbers")
    check_claim(shape, dtype.itemsize, source.size - file.tell())
    axes = (Axis("unknown"),) * len(shape)
    if source.scratch and source.path and math.prod(shape):
        raw = Mapped(source.path, shape[:: -1 if fortran else 1], dtype, file.tell())
        return Picture(Lazy(shape, raw.dtype, lambda box: raw[box[::-1]].T) if fortran else raw, "npy", axes)
    check_size(shape, dtype.itemsize)
    file.seek(0)
    return Picture(np.load(file, allow_pickle=False).astype(dtype.newbyteorder("="), copy=False), "npy", axes)


def write(path: Path, picture: Picture, how: How) -> None:
    data = picture.cellwise(join_alpha).data
    header = io.BytesIO()
    layout.write_array_header_1_0(header, {"descr": data.dtype.str, "fortran_order": False, "shape": data.shape})
    out = Mapped.create(path, data.shape, data.dtype, header.getvalue())
    for box in tiles.slabs(data.shape, 1 << 22):
        out[box] = data[box]
