"""Turn a picture upright, as its orientation tag asks, and reset the tag."""

import re
import struct
from dataclasses import replace

import numpy as np
from numpy import ndarray

from ..picture import Picture

_XMP = re.compile(rb'(tiff:Orientation(?:="|>))([1-8])')


def _reset(exif: bytes) -> tuple[int | None, bytes]:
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
    exif = picture.exif and _reset(picture.exif)[1]
    return replace(picture, exif=exif, xmp=picture.xmp and _XMP.sub(rb"\g<1>1", picture.xmp))


def upright(picture: Picture, orientation: int | None = None) -> Picture:
    """The picture as displayed. `orientation` is for formats that keep it outside the EXIF block."""
    found = _reset(picture.exif)[0] if picture.exif else None
    in_xmp = _XMP.search(picture.xmp or b"")
    orientation = orientation or found or (int(in_xmp[2]) if in_xmp else 1)
    if orientation not in range(2, 9):
        return picture

    def turn(array: ndarray) -> ndarray:
        array = array.swapaxes(-1, -2) if orientation >= 5 else array
        return np.flip(array, {2: (-1,), 3: (-1, -2), 4: (-2,), 5: (), 6: (-1,), 7: (-1, -2), 8: (-2,)}[orientation])

    axes = list(picture.axes)
    plane = [k for k, axis in enumerate(picture.axes) if axis.kind != "channel"][-2:]
    if orientation >= 5:
        axes[plane[0]], axes[plane[1]] = axes[plane[1]], axes[plane[0]]
    return replace(
        as_upright(picture),
        data=picture.unplanes(turn(picture.planes())),
        alpha=None if picture.alpha is None else turn(picture.alpha),
        dpi=picture.dpi[::-1] if picture.dpi and orientation >= 5 else picture.dpi,
        axes=tuple(axes),
        valid=None if picture.valid is None else turn(picture.valid),
    )
