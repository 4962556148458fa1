"""Every picture format that has no module of its own, through imageio and its Pillow plugin."""

import io
from pathlib import Path
from typing import Any

import imageio.v3 as iio
import numpy as np
from numpy import ndarray
from PIL import Image

from ...errors import InputError
from .. import inventory
from ..colours import from_interleaved
from ..formats import FORMATS
from ..limits import check_claim, check_size
from ..picture import Coding, Native, Picture
from ..source import How, Source
from .pillow import metadata

MODES = {"1": "L", "P": "RGB", "PA": "RGBA"} | {mode: mode for mode in ("L", "LA", "RGB", "RGBA", "CMYK", "F", "I;16")}
# Of Pillow's `info`: what is read, and how the file was coded.
HANDLED = {"icc_profile", "exif", "xmp", "dpi", "transparency", "compression", "orientation", "gamma"}
PIXELS_PER_BYTE = 2000  # more than run-length coding reaches


def _check_depth(head: bytes, format: str) -> None:
    """Refuse the depths that Pillow would change without a word."""
    bits = 8 * head[3] if format == "sgi" else max(head[23], 8) if format == "psd" else 8
    if bits != 8:
        raise InputError(f"{bits}-bit {format.upper()} cannot be read at its depth; convert it to TIFF first")


def decoded(content: bytes, image: Any) -> tuple[ndarray, str]:
    """The pixels of a file whose header Pillow has read as `image`, and their mode."""
    if image.mode not in MODES:
        raise InputError(f"its colour mode {image.mode} cannot be read; convert it to RGB first")
    mode = "RGBA" if image.mode == "P" and image.has_transparency_data else MODES[image.mode]
    return np.atleast_3d(iio.imread(content, plugin="pillow", index=image.tell(), mode=mode)), mode


def read(source: Source) -> Picture:
    content = source.file.read()
    format = source.format
    _check_depth(content, format)
    image = Image.open(io.BytesIO(content), formats=[format.upper()])  # only the header
    check_claim((image.height, image.width), 1, len(content), PIXELS_PER_BYTE)
    check_size((image.height, image.width, 4), 1)
    pixels, mode = decoded(content, image)
    fields = metadata(image.info) | {"coding": Coding(bits=1 if image.mode == "1" else None)}
    has_layers = format == "psd" and getattr(image, "n_frames", 1) > 1
    dropped = (*inventory.present({"layers": has_layers}), *inventory.others("header field", image.info, HANDLED))
    return from_interleaved(pixels, format, mode.endswith("A"), native=Native(dropped=dropped), **fields)


def write(path: Path, picture: Picture, how: How, **options: Any) -> None:
    pixels = picture.interleaved()
    if pixels.itemsize > 1 and pixels.shape[-1] > 1:
        raise InputError(f"{how.format.upper()} is written in colour only at 8 bits; write .tif or .png instead")
    pixels = pixels[..., 0] if pixels.shape[-1] == 1 else pixels
    extension = FORMATS[how.format].suffixes[0]
    path.write_bytes(iio.imwrite("<bytes>", pixels, plugin="pillow", extension=extension, is_batch=False, **options))
