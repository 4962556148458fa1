"""Keep EXIF true to the pixels: turn a picture upright and reset the tag, or scale the sizes of an enlarged one."""

import re
import struct
from dataclasses import replace
from fractions import Fraction
from functools import partial

import numpy as np
from numpy import ndarray

from ..picture import Picture

_XMP = re.compile(rb'(tiff:Orientation(?:="|>))([1-8])')
# The axes that each orientation mirrors. From 5 on, rows and columns are swapped first.
_FLIPS = {1: (), 2: (-1,), 3: (-1, -2), 4: (-2,), 5: (), 6: (-1,), 7: (-1, -2), 8: (-2,)}
# The tags that count pixels, or pixels to a length.
_ACROSS = {256: "ImageWidth", 282: "XResolution", 40962: "PixelXDimension", 41486: "FocalPlaneXResolution"}
_DOWN = {257: "ImageLength", 283: "YResolution", 40963: "PixelYDimension", 41487: "FocalPlaneYResolution"}
_EXIF_DIRECTORY = 34665
_SHORT, _LONG, _RATIONAL = 3, 4, 5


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
    planes = turned(picture.planes(), orientation)
    compressed = picture.quantisation
    return replace(
        as_upright(picture),
        data=picture.unplanes(planes),
        quantisation=compressed and compressed.turned(planes.shape[-2:], orientation >= 5, _FLIPS[orientation]),
        alpha=None if picture.alpha is None else turned(picture.alpha, orientation),
        dpi=picture.dpi[::-1] if picture.dpi and orientation >= 5 else picture.dpi,
        axes=tuple(axes),
        valid=None if picture.valid is None else turned(picture.valid, orientation),
    )


def subdivided(exif: bytes, down: int, across: int) -> bytes:
    """The block with its sizes and resolutions multiplied in place. A damaged one is passed on as it is."""
    order = "<" if exif[:2] == b"II" else ">"
    factors = dict.fromkeys(_ACROSS, across) | dict.fromkeys(_DOWN, down)
    block = bytearray(exif)

    def scale_directory(start: int) -> None:
        (count,) = struct.unpack_from(order + "H", exif, start)
        for place in range(start + 2, start + 2 + 12 * count, 12):
            tag, kind, _, value = struct.unpack_from(order + "HHII", exif, place)
            if tag == _EXIF_DIRECTORY and len(starts) == 1:
                starts.append(value)
            elif tag in factors and kind == _RATIONAL:
                top, bottom = struct.unpack_from(order + "II", exif, value)
                ratio = Fraction(top * factors[tag], bottom or 1)
                ratio = ratio.limit_denominator(max((1 << 31) // (int(ratio) + 1), 1))
                struct.pack_into(order + "II", block, value, ratio.numerator, ratio.denominator)
            elif tag in factors and kind in (_SHORT, _LONG):
                size = struct.unpack_from(order + "H", exif, place + 8)[0] if kind == _SHORT else value
                struct.pack_into(order + "HII", block, place + 2, _LONG, 1, size * factors[tag])

    try:
        starts = [struct.unpack_from(order + "I", exif, 4)[0]]
        for start in starts:
            scale_directory(start)
    except struct.error:
        return exif
    return bytes(block)


def subdivided_xmp(packet: bytes, down: int, across: int) -> bytes:
    """The same for XMP's copies of those tags."""
    for names, factor in ((_ACROSS.values(), across), (_DOWN.values(), down)):
        pattern = f'((?:tiff|exif):(?:{"|".join(names)})(?:="|>))(\\d{{1,12}})'.encode()
        packet = re.sub(pattern, partial(_times, factor), packet)
    return packet


def _times(factor: int, found: re.Match[bytes]) -> bytes:
    return found[1] + b"%d" % (int(found[2]) * factor)
