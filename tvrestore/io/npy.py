"""NumPy's .npy files. Nothing is ever unpickled."""

import math
from typing import BinaryIO

import numpy as np
from numpy.lib import format as layout

from ..errors import InputError
from .limits import check_size
from .picture import Picture


def header(file: BinaryIO) -> tuple[tuple[int, ...], bool, np.dtype]:
    """The shape, whether the order is Fortran's, and the type. The file is left at the first value."""
    parse = layout.read_array_header_1_0 if layout.read_magic(file) == (1, 0) else layout.read_array_header_2_0
    shape, fortran, dtype = parse(file)
    if dtype.kind not in "biuf" or not shape:
        raise InputError(f"it holds {dtype if shape else 'one value'}, not an array of real numbers")
    start = file.tell()
    if file.seek(0, 2) - start < math.prod(shape) * dtype.itemsize:
        raise InputError(f"the file is truncated: its header says {shape}, which it is too short to hold")
    file.seek(start)
    return shape, fortran, dtype


def read(file: BinaryIO) -> Picture:
    shape, _, dtype = header(file)
    check_size(shape, dtype.itemsize)
    file.seek(0)
    data = np.load(file, allow_pickle=False).astype(dtype.newbyteorder("="), copy=False)
    return Picture(data, "npy", guessed=data.ndim > 2)


def write(file: BinaryIO, picture: Picture, quality: int | None) -> None:
    data = picture.data if picture.alpha is None else picture.interleaved()
    np.save(file, np.ascontiguousarray(data), allow_pickle=False)
