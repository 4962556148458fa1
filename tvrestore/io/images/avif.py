"""AVIF. Pillow codes its metadata but only 8 bits, and imagecodecs codes every depth but no metadata."""

import io
import re
import struct
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
from PIL import Image

from ...errors import InputError
from ..colours import from_interleaved
from ..limits import check_size
from ..picture import Coding, Native, Picture
from ..source import How, Source
from .exif import upright
from .heif import at_depth
from .pillow import QUALITY, metadata, opened


@dataclass(frozen=True)
class Space(Native):
    """The codes of its colour primaries and its tone curve."""

    primaries: int = 1
    transfer: int = 13


def _header(content: bytes) -> bytes:
    return content[: content.index(b"mdat")] if content.index(b"meta") < content.index(b"mdat") else content


def read(source: Source) -> Picture:
    content = source.file.read()
    image = opened(io.BytesIO(content), "avif")
    if image.n_frames > 1:
        raise InputError("it is an animated AVIF; save it as video or as a multi-page TIFF")
    check_size((*image.size, 4), 2)
    pixels = np.atleast_3d(imagecodecs.avif_decode(content))
    twelve = any(flags[0] & 0x20 for flags in re.findall(rb"av1C..(.)", _header(content), re.DOTALL))
    coding = Coding(top=None if pixels.itemsize == 1 else 4095 if twelve else 1023)
    codes = re.search(rb"colrnclx(....)", _header(content), re.DOTALL)
    primaries, transfer = struct.unpack(">HH", codes[1]) if codes else (1, 13)
    native = Space(primaries, transfer, extras=("colour space",) * (primaries > 2))
    fields = metadata(image.info)  # Pillow puts the container's turn into EXIF
    return upright(from_interleaved(pixels, "avif", pixels.shape[-1] in (2, 4), coding=coding, native=native, **fields))


def _payloads(content: bytes) -> list[tuple[int, int, int]]:
    """For each coded image of a file from libavif: where its extent is recorded, its start and its length."""
    header = _header(content)
    coded = [struct.unpack(">H", item)[0] for item in re.findall(rb"infe\x02...(..)..av01", header, re.DOTALL)]
    table = header.index(b"iloc") + 12
    entries = [struct.unpack_from(">H4xII", content, table + 14 * k) for k in range(content[table - 1])]
    return [(table + 14 * k + 6, entry[1], entry[2]) for k, entry in enumerate(entries) if entry[0] in coded]


def _wrapped(wrapper: bytes, coded: bytes) -> bytes:
    """A file with the metadata of `wrapper`, and the images of `coded`, which have the same size and channels."""
    out = bytearray(wrapper)
    old = _payloads(wrapper)
    del out[min(start for _, start, _ in old) :]  # libavif puts the images last
    for (record, _, _), (_, start, length) in zip(old, _payloads(coded), strict=True):
        struct.pack_into(">II", out, record, len(out), length)
        out += coded[start : start + length]
    struct.pack_into(">I", out, size_at := len(_header(wrapper)) - 4, len(out) - size_at)
    for box in (rb"av1C....", rb"pixi\0{4}(?:\x01.|\x03...)", rb"colrnclx.{7}"):
        for place, new in zip(
            re.finditer(box, _header(wrapper), re.DOTALL), re.findall(box, _header(coded), re.DOTALL)
        ):
            out[place.start() : place.end()] = new[: len(place[0])].ljust(len(place[0]), new[-1:])
    return bytes(out)


def write(path: Path, picture: Picture, how: How) -> None:
    pixels, depth = at_depth(picture)
    own = picture.own(Space) or Space()
    quality = how.quality or QUALITY
    if pixels.shape[-1] < 3:  # so that both libraries lay out the same boxes
        pixels = np.ascontiguousarray(pixels[..., [0, 0, 0, 1][: pixels.shape[-1] + 2]])
    options: dict[str, Any] = {
        "primaries": own.primaries,
        "transfer": own.transfer,
        "matrix": 6,
        "pixelformat": "yuv444",
    }
    coded = bytes(imagecodecs.avif_encode(pixels, min(quality, 99), speed=6, bitspersample=depth, **options))
    given = {"icc_profile": picture.icc, "exif": picture.exif and b"Exif\0\0" + picture.exif, "xmp": picture.xmp}
    if options := {key: value for key, value in given.items() if value}:
        layers = 2 + len(_payloads(coded))  # an alpha that hides nothing is left out
        blank = Image.new("RGBA"[:layers], pixels.shape[1::-1], (9,) * layers)
        blank.save(wrapper := io.BytesIO(), "AVIF", subsampling="4:4:4", speed=10, **options)
        coded = _wrapped(wrapper.getvalue(), coded)
    path.write_bytes(coded)
