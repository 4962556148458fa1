"""The file formats: how each is known, and what it can hold."""

import logging
import math
import re
import zlib
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..errors import InputError
from .picture import Picture, describe

ANY = ("*",)
NIFTI = ("uint8", "int8", "uint16", "int16", "uint32", "int32", "uint64", "int64", "float64", "float32")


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
    "nifti": Format((".nii",), rb".{344}n\+1\0|.{4}n\+2\0", "nifti", NIFTI, None, False, True, 32_767, ()),
    "nifti-gz": Format((".nii.gz",), rb"(?!)", "nifti", NIFTI, None, False, True, 32_767, ()),
    "zarr": Format((".zarr",), rb"(?!)", "zarrs", ANY, None, frames=True, side=math.inf, keeps=()),
    "dicom": Format((".dcm",), rb".{128}DICM", "dicom", ()),
}  # fmt: skip


def sniff(head: bytes) -> str | None:
    """The format that a file's first bytes announce."""
    if head.startswith(b"\x1f\x8b"):
        with suppress(zlib.error):
            return "nifti-gz" if sniff(zlib.decompressobj(31).decompress(head, 400)) == "nifti" else None
    # DICOM comes first, since its preamble may be a TIFF header.
    return next((name for name, format in reversed(FORMATS.items()) if re.match(format.magic, head, re.DOTALL)), None)


def named(path: Path) -> str | None:
    """The format that a name's extension stands for."""
    return next((name for name, format in FORMATS.items() if path.name.lower().endswith(format.suffixes)), None)


def format_of(path: Path) -> str | None:
    """The format of a file's content, if it can be read."""
    with suppress(OSError), path.open("rb") as file:
        return sniff(file.read(2048))
    return None


def is_image(path: Path) -> bool:
    """Whether a file in a folder is ours to restore. A damaged image counts, so that it gets reported."""
    # Overviews and camera raw files are TIFF inside, but are not images to restore.
    return bool(named(path) or (path.is_file() and path.suffix.lower() not in _NOT_IMAGES and format_of(path)))


_NOT_IMAGES = (".ovr", ".msk", ".dng", ".nef", ".cr2", ".arw", ".pef")


def check(picture: Picture, format: str, dtype: np.dtype) -> None:
    """Refuse a format that cannot hold the picture as `dtype`, and warn of metadata that it drops."""
    if format == "dicom":
        raise InputError("DICOM is read but not written; name the output .nii.gz or .tif")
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


def split_name(path: Path) -> tuple[str, str]:
    """A file's name without its extension, and the extension, which may be double."""
    name = path.name
    cut = next(
        (len(end) for end in (".nii.gz", ".ome.tif", ".ome.tiff") if name.lower().endswith(end)), len(path.suffix)
    )
    return name[: len(name) - cut], name[len(name) - cut :]
