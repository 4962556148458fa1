"""Turn a picture upright, as its orientation tag asks, and reset the tag."""

import re
import struct
from dataclasses import replace

import numpy as np
from numpy import ndarray

from ..picture import Picture

_XMP = re.compile(rb'(tiff:Orientation(?:="|>))([1-8])')
# The axes that each orientation mirrors. From 5 on, rows and columns are swapped first.
_FLIPS = {1: (), 2: (-1,), 3: (-1, -2), 4: (-2,), 5: (), 6: (-1,), 7: (-1, -2), 8: (-2,)}


def reset(exif: bytes) -> tuple[int | None, bytes]:
    """The orientation, and the block with only that value changed, which keeps maker notes valid."""
    order = "<" if exif[:2] == b"II" else ">"
    try:
        (start,) = struct.unpack_from(order + "I", exif, 4)
        (count,) = struct.unpack_from(order + "H", exif, start)
        for place in range(start + 2, start + 2 + 12 * count, 12):
            tag, kind = struct.unpack_from(order + "HH", exif, place)
            if tag == 274:
                code = order + ("I" if kind == 4 else "H")
                (value,) = struct.unpack_from(code, exif, place + 8)
                return value, exif[: place + 8] + struct.pack(code, 1) + exif[place + 8 + struct.calcsize(code) :]
    except struct.error:  # a damaged block says nothing, and is passed on as it is
        pass
    return None, exif


def as_upright(picture: Picture) -> Picture:
    """The picture with tags that ask for no turn."""
    exif = picture.exif and reset(picture.exif)[1]
    return replace(picture, exif=exif, xmp=picture.xmp and _XMP.sub(rb"\g<1>1", picture.xmp))


def orientation_of(picture: Picture) -> int:
    """The turn that its tags ask for, from 1 for none to 8."""
    found = reset(picture.exif)[0] if picture.exif else None
    in_xmp = _XMP.search(picture.xmp or b"")
    orientation = found or (int(in_xmp[2]) if in_xmp else 1)
    return orientation if orientation in _FLIPS else 1


def turned(array: ndarray, orientation: int) -> ndarray:
    """An array whose last two axes are stored rows and columns, as displayed."""
    return np.flip(array.swapaxes(-1, -2) if orientation >= 5 else array, _FLIPS[orientation])


def upright(picture: Picture, orientation: int | None = None) -> Picture:
    """The picture as displayed. `orientation` is for formats that keep it outside the EXIF block."""
    orientation = orientation or orientation_of(picture)
    if orientation not in range(2, 9):
        return picture
    axes = list(picture.axes)
    plane = [k for k, axis in enumerate(picture.axes) if axis.kind != "channel"][-2:]
    if orientation >= 5:
        axes[plane[0]], axes[plane[1]] = axes[plane[1]], axes[plane[0]]
    return replace(
        as_upright(picture),
        data=picture.unplanes(turned(picture.planes(), orientation)),
        alpha=None if picture.alpha is None else turned(picture.alpha, orientation),
        dpi=picture.dpi[::-1] if picture.dpi and orientation >= 5 else picture.dpi,
        axes=tuple(axes),
        valid=None if picture.valid is None else turned(picture.valid, orientation),
    )
