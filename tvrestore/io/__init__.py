"""Read and write files. A file is known by its content; a name only says what to write."""

import importlib
import io
import logging
import re
import sys
from dataclasses import dataclass, replace
from pathlib import Path
from types import ModuleType
from typing import BinaryIO

import numpy as np

from ..errors import InputError, TvrestoreError
from .atomic import replacing
from .picture import Picture, describe

STREAM = Path("-")
ANY = ("*",)


@dataclass(frozen=True)
class Format:
    """A file format: how to know it, the module that codes it, and what it can hold."""

    suffixes: tuple[str, ...]
    magic: bytes
    module: str
    dtypes: tuple[str, ...] = ("uint8",)
    channels: tuple[int, ...] | None = (1, 3)
    alpha: bool = True
    frames: bool = False
    side: float = 2**31 - 1
    keeps: tuple[str, ...] = ("icc", "exif")


FORMATS = {
    "png": Format((".png", ".apng"), rb"\x89PNG", "png", ("uint8", "uint16"), side=1_000_000),
    "jpeg": Format((".jpg", ".jpeg", ".jpe", ".jfif"), rb"\xff\xd8\xff", "pillow", alpha=False, side=65_500),
    "tiff": Format(
        (".tif", ".tiff", ".btf"), rb"II[*+]\0|MM\0[*+]", "tiff", ANY, None, frames=True,
        keeps=("icc", "exif", "georeferenced"),
    ),
    "webp": Format((".webp",), rb"RIFF....WEBP", "pillow", side=16_383),
    "bmp": Format((".bmp",), rb"BM....\0\0\0\0", "pillow", alpha=False, keeps=()),
    "gif": Format((".gif",), rb"GIF8[79]a", "pillow", side=65_535, keeps=()),
    "pnm": Format((".pnm", ".pgm", ".ppm", ".pbm"), rb"P[1-6]\s", "pnm", ("uint8", "uint16"), alpha=False, keeps=()),
    "npy": Format((".npy",), rb"\x93NUMPY", "npy", ANY, None, frames=True, keeps=()),
}  # fmt: skip


def _module(format: str) -> ModuleType:
    return importlib.import_module(f".{FORMATS[format].module}", __name__)


def sniff(head: bytes) -> str | None:
    """The format that a file's first bytes announce."""
    return next((name for name, format in FORMATS.items() if re.match(format.magic, head, re.DOTALL)), None)


def named(path: Path) -> str | None:
    """The format that a name's extension stands for."""
    return next((name for name, format in FORMATS.items() if path.name.lower().endswith(format.suffixes)), None)


def is_image(path: Path) -> bool:
    """Whether a file in a folder is ours to restore. A damaged image counts, so that it gets reported."""
    if named(path):
        return True
    try:
        with path.open("rb") as file:
            found = sniff(file.read(400))
    except OSError:
        return False
    # Overviews and camera raw files are TIFF inside, but are not images to restore.
    return found is not None and not (found == "tiff" and path.suffix.lower() in _NOT_IMAGES)


_NOT_IMAGES = (".ovr", ".msk", ".dng", ".nef", ".cr2", ".arw", ".pef")


def opened(path: Path) -> BinaryIO:
    """A seekable binary file. `-` is standard input."""
    try:
        file: BinaryIO = sys.stdin.buffer if path == STREAM else path.open("rb")
        return file if path != STREAM and file.seekable() else io.BytesIO(file.read())
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror or error}") from error


def decode(file: BinaryIO) -> Picture:
    """The picture in an open file."""
    head = file.read(400)
    format = sniff(head)
    if format is None:
        cause = "it is not an image in a known format" if head else "the file is empty"
        raise InputError(f"{cause}. Formats: {', '.join(FORMATS)}")
    file.seek(0)
    try:
        return _module(format).read(file)
    except (TvrestoreError, MemoryError):
        raise
    except Exception as error:  # decoders raise all sorts on damaged files
        raise InputError(f"the {format.upper()} file is damaged or truncated ({error})") from error


def read(path: Path, role: str | None = None) -> Picture:
    """The picture in a file. `role` names a file that is not the main input, in errors."""
    try:
        with opened(path) as file:
            return decode(file)
    except InputError as error:
        raise InputError(f"the {role} {path}: {error}") if role else error from error.__cause__


def check(picture: Picture, format: str, dtype: np.dtype) -> None:
    """Refuse a format that cannot hold the picture as `dtype`, and warn of metadata that it drops."""
    able, name, space = FORMATS[format], format.upper(), picture.space
    animated = "duration" in picture.native and format in ("gif", "webp", "png")
    lack = None
    if not able.frames and len(space) != 2 and not animated:
        lack = f"data of shape {describe(picture.data.shape)}"
    elif able.channels and picture.channels not in able.channels and not (picture.cmyk and format == "jpeg"):
        lack = "CMYK" if picture.cmyk else f"{picture.channels} bands"
    elif picture.alpha is not None and not able.alpha and not (format == "bmp" == picture.format):
        lack = "transparency"
    elif max(space) > able.side:
        lack = f"more than {able.side} pixels a side"
    if lack:
        raise InputError(f"{name} cannot hold {lack}; write .tif or .npy instead")
    if able.dtypes != ANY and dtype.name not in able.dtypes:
        raise InputError(f"{name} cannot hold {dtype}; write .tif or .npy, or convert with --dtype {able.dtypes[-1]}")
    words = {"icc": "ICC profile", "exif": "EXIF data", "georeferenced": "georeferencing"}
    if lost := [word for key, word in words.items() if getattr(picture, key) and key not in able.keeps]:
        logging.getLogger("tvrestore").warning(f"{name} does not keep the {' or the '.join(lost)}; TIFF does")


def write(path: Path, picture: Picture, format: str, quality: int | None = None) -> None:
    """Write a picture atomically. `-` is standard output."""
    if picture.top and format not in (picture.format, "pnm", "npy", "tiff"):  # these have no largest value to declare
        stretched = picture.data * (np.iinfo(picture.data.dtype).max / picture.top)
        picture = replace(picture, data=stretched.round().astype(picture.data.dtype), top=None)

    def encode(file: BinaryIO) -> None:
        if FORMATS[format].module == "pillow":
            _module(format).save(file, picture, format.upper(), quality)
        else:
            _module(format).write(file, picture, quality)

    if path == STREAM or (path.exists() and not path.is_file() and not path.is_dir()):
        encode(buffer := io.BytesIO())
        write_bytes(path, buffer.getvalue())
        return
    with replacing(path) as temporary, temporary.open("w+b") as file:
        encode(file)


def write_bytes(path: Path, content: bytes) -> None:
    """Write finished content atomically. `-` is standard output."""
    if path == STREAM:
        sys.stdout.buffer.write(content)
        sys.stdout.buffer.flush()
        return
    with replacing(path) as temporary:
        temporary.write_bytes(content)


def split_name(path: Path) -> tuple[str, str]:
    """A file's name without its extension, and the extension, which may be double."""
    name = path.name
    cut = next((len(end) for end in (".nii.gz", ".ome.tif", ".ome.tiff") if name.lower().endswith(end)), len(path.suffix))
    return name[: len(name) - cut], name[len(name) - cut :]
