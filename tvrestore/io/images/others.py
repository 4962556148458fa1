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
from ..colours import from_interleaved
from ..formats import FORMATS
from ..limits import check_claim, check_size
from ..picture import Coding, Native, Picture
from ..source import How, Source
from .pillow import metadata

MODES = {"1": "L", "P": "RGB", "PA": "RGBA"} | {mode: mode for mode in ("L", "LA", "RGB", "RGBA", "CMYK", "F", "I;16")}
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
    if format == "psd" and getattr(image, "n_frames", 1) > 1:
        source.warn("only the merged picture is restored, and its layers are left out")
    native = Codestream() if content.startswith(b"\xff\x4f") else Native()
    return from_interleaved(pixels, format, mode.endswith("A"), native=native, **fields)


def write(path: Path, picture: Picture, how: How) -> None:
    pixels = picture.interleaved()
    if pixels.itemsize > 1 and pixels.shape[-1] > 1:
        raise InputError(f"{how.format.upper()} is written in colour only at 8 bits; write .tif or .png instead")
    options: dict[str, Any] = {"no_jp2": True} if how.format == "jpeg2000" and picture.own(Codestream) else {}
    pixels = pixels[..., 0] if pixels.shape[-1] == 1 else pixels
    extension = FORMATS[how.format].suffixes[0]
    path.write_bytes(iio.imwrite("<bytes>", pixels, plugin="pillow", extension=extension, is_batch=False, **options))
