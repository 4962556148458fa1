"""JPEG 2000: bare codestreams, JP2 and JPX. See ITU-T T.800, annexes A and I.

Pillow and imagecodecs both decode with OpenJPEG, and each reads files that the other does not.
"""

import io
import re
import struct
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
from numpy import ndarray
from PIL import Image

from ...errors import InputError
from .. import inventory
from ..colours import from_interleaved
from ..limits import check_claim, check_size
from ..picture import Axis, Native, Picture
from ..source import How, Source
from . import boxes, others
from .pillow import metadata

STRUCTURE = {b"jP  ", b"ftyp", b"rreq", b"jp2h", b"jp2c", b"jpch", b"jplh"}
STRUCTURE |= {b"ihdr", b"bpcc", b"colr", b"pclr", b"cmap", b"cdef", b"res "}
GEO_JP2 = bytes.fromhex("b14bf8bd083d4b43")
END = b"\xff\xd9"
PROFILED = (b"\2", b"\3")  # the methods of `colr` that hold an ICC profile
PIXELS_PER_BYTE = 1e7  # more than a blank picture reaches
# The start of a codestream, and its SIZ segment: the picture's far and near corners, and the count of components.
_SIZE = re.compile(rb"\xff\x4f\xff\x51.{4}(.{16}).{16}(..)", re.DOTALL)


@dataclass(frozen=True)
class Codestream(Native):
    """A JPEG 2000 stream that has no boxes around it."""


def _check_header(stream: bytes) -> None:
    """Refuse a size that cannot be, and the depths that would be changed without a word."""
    size = _SIZE.match(stream)
    if not size:
        raise InputError("the JPEG2000 file is damaged or truncated: it has no codestream")
    right, bottom, left, top = struct.unpack(">4I", size[1])
    channels = int.from_bytes(size[2])
    check_claim((bottom - top, right - left), 1, len(stream), PIXELS_PER_BYTE)
    check_size((bottom - top, right - left, max(channels, 4)), 1)
    for depth in stream[size.end() : size.end() + 3 * channels : 3]:
        bits = depth % 128 + 1
        is_signed = depth > 127
        if is_signed or (bits != 8 and (bits, channels) != (16, 1)):
            kind = f"{'signed ' * is_signed}{bits}-bit {'colour ' * (channels > 1)}JPEG2000"
            raise InputError(f"{kind} cannot be read at its depth; convert it to TIFF first")


def _is_reordered(definitions: bytes) -> bool:
    """Whether `cdef` gives the colours in another order than the usual one, which Pillow would not notice."""
    rows = struct.iter_unpack(">3H", definitions[2:])
    return any(type == 0 and colour != channel + 1 for channel, type, colour in rows)


def _by_imagecodecs(stream: bytes, top: list[tuple[bytes, bytes]]) -> ndarray:
    """The first picture's samples. It is shown no ICC profile, since it would apply that."""
    header = list(boxes.walk(dict(top).get(b"jp2h", b"")))
    if header:
        unspecified = b"\1" + bytes(6)
        plain = [(name, unspecified if name == b"colr" and body[:1] in PROFILED else body) for name, body in header]
        parts = [*top[:2], (b"jp2h", b"".join(boxes.box(*one) for one in plain)), (b"jp2c", stream)]
        stream = b"".join(boxes.box(*one) for one in parts)
    return np.atleast_3d(imagecodecs.jpeg2k_decode(stream, planar=False))


def read(source: Source) -> Picture:
    content = source.file.read()
    if GEO_JP2 in content or b"gml.data" in content:
        raise InputError("it is a georeferenced JPEG 2000, whose place would be lost; convert it with gdal_translate")
    is_bare = content.startswith(b"\xff\x4f")
    top = [] if is_bare else list(boxes.walk(content))
    streams = [content] if is_bare else [body for name, body in top if name == b"jp2c"]
    if not streams and b"ftbl" in dict(top):
        raise InputError("its codestream is in fragments, which cannot be read; convert it to JP2 first")
    _check_header(streams[0] if streams else b"")
    header = dict(reversed(list(boxes.walk(dict(top).get(b"jp2h", b"")))))  # of several `colr`, the first counts
    fields: dict[str, Any] = {}
    pixels = None
    mode = ""
    with suppress(OSError, ValueError):
        image = Image.open(io.BytesIO(content), formats=["JPEG2000"])
        fields = metadata(image.info)
        if not _is_reordered(header.get(b"cdef", b"")):
            pixels, mode = others.decoded(content, image)
    if pixels is None:
        if not streams[0].rstrip(b"\0").endswith(END):
            raise InputError("the JPEG2000 file is damaged or truncated: its codestream has no end")
        pixels = _by_imagecodecs(streams[0], top)
        mode = "A" * (pixels.shape[-1] in (2, 4))
    if header.get(b"colr", b"")[:1] in PROFILED:
        fields["icc"] = header[b"colr"][3:]
    dropped = (
        *[f"other pictures of this JPX file with {len(streams)} pictures"] * (len(streams) > 1),
        *inventory.others("data box", [*dict(top), *header], STRUCTURE),
    )
    native = (Codestream if is_bare else Native)(dropped=dropped)
    if pixels.shape[-1] > 4:
        return Picture(pixels, "jpeg2000", (Axis(), Axis(), Axis("channel")), colours="bands", native=native, **fields)
    return from_interleaved(pixels, "jpeg2000", mode.endswith("A"), native=native, **fields)


def write(path: Path, picture: Picture, how: How) -> None:
    others.write(path, picture, how, no_jp2=bool(picture.own(Codestream)))
