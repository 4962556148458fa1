"""Every picture format that has no module of its own, through imageio and its Pillow plugin."""

import io
import re
import struct
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import imageio.v3 as iio
import numpy as np
from PIL import Image

from ...errors import InputError
from .. import inventory
from ..colours import from_interleaved
from ..formats import FORMATS
from ..limits import check_claim, check_size
from ..picture import Coding, Native, Picture
from ..source import How, Source
from . import boxes
from .pillow import metadata

MODES = {"1": "L", "P": "RGB", "PA": "RGBA"} | {mode: mode for mode in ("L", "LA", "RGB", "RGBA", "CMYK", "F", "I;16")}
JP2_STRUCTURE = {
    b"jP  ",
    b"ftyp",
    b"rreq",
    b"jp2h",
    b"jp2c",
    b"ihdr",
    b"bpcc",
    b"colr",
    b"pclr",
    b"cmap",
    b"cdef",
    b"res ",
}
# Of Pillow's `info`: what is read, and how the file was coded. JPEG 2000's comment names its encoder.
SETTLED = {
    "icc_profile",
    "exif",
    "xmp",
    "dpi",
    "transparency",
    "compression",
    "orientation",
    "scale",
    "gamma",
    "comment",
}
GEO_JP2 = bytes.fromhex("b14bf8bd083d4b43")


@dataclass(frozen=True)
class Codestream(Native):
    """A JPEG 2000 stream that has no boxes around it."""


def _check_depth(head: bytes, format: str) -> None:
    """Refuse the depths that Pillow would change without a word."""
    bits = 8
    channels = 1
    signed = False
    if format == "jpeg2000" and (size := re.search(rb"\xff\x4f\xff\x51.{36}(...)", head, re.DOTALL)):
        channels, depth = struct.unpack(">HB", size[1])
        bits = depth % 128 + 1
        signed = depth > 127
    elif format == "sgi":
        bits = 8 * head[3]
        channels = 0
    elif format == "psd":
        bits = max(head[23], 8)
        channels = 0
    elif head.startswith(b"PF"):
        bits = 32
        channels = 3
    if signed or (bits != 8 and (bits, channels) != (16, 1)):
        kind = f"{'signed ' * signed}{bits}-bit {'colour ' * (channels > 1)}{format.upper()}"
        raise InputError(f"{kind} cannot be read at its depth; convert it to TIFF first")


def _dropped(content: bytes, image: Any) -> tuple[str, ...]:
    top = dict(boxes.walk(content)) if content[4:8] == b"jP  " else {}
    header = dict(boxes.walk(top.get(b"jp2h", b"")))
    has_profile = header.get(b"colr", b"\1")[0] != 1 and not image.info.get("icc_profile")
    has_layers = image.format == "PSD" and getattr(image, "n_frames", 1) > 1
    return (
        *inventory.present({"layers": has_layers, "ICC profile": has_profile}),
        *inventory.others("data box", [*top, *header], JP2_STRUCTURE),
        *inventory.others("header field", image.info, SETTLED),
    )


def read(source: Source) -> Picture:
    content = source.file.read()
    format = source.format
    _check_depth(content, format)
    if format == "jpeg2000" and (GEO_JP2 in content or b"gml.data" in content):
        raise InputError("it is a georeferenced JPEG 2000, whose place would be lost; convert it with gdal_translate")
    image = Image.open(io.BytesIO(content), formats=["PPM" if format == "pfm" else format.upper()])  # only the header
    if image.mode not in MODES:
        raise InputError(f"its colour mode {image.mode} cannot be read; convert it to RGB first")
    check_claim((image.height, image.width), 1, len(content), 1e7 if format == "jpeg2000" else 2000)
    check_size((image.height, image.width, 4), 1)
    mode = "RGBA" if image.mode == "P" and image.has_transparency_data else MODES[image.mode]
    pixels = np.atleast_3d(iio.imread(content, plugin="pillow", index=image.tell(), mode=mode))
    fields = metadata(image.info) | {"coding": Coding(bits=1 if image.mode == "1" else None)}
    kind = Codestream if content.startswith(b"\xff\x4f") else Native
    native = kind(dropped=_dropped(content, image))
    return from_interleaved(pixels, format, mode.endswith("A"), native=native, **fields)


def write(path: Path, picture: Picture, how: How) -> None:
    pixels = picture.interleaved()
    if pixels.itemsize > 1 and pixels.shape[-1] > 1:
        raise InputError(f"{how.format.upper()} is written in colour only at 8 bits; write .tif or .png instead")
    options: dict[str, Any] = {"no_jp2": True} if how.format == "jpeg2000" and picture.own(Codestream) else {}
    pixels = pixels[..., 0] if pixels.shape[-1] == 1 else pixels
    extension = FORMATS[how.format].suffixes[0]
    path.write_bytes(iio.imwrite("<bytes>", pixels, plugin="pillow", extension=extension, is_batch=False, **options))
