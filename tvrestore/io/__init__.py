"""Read and write files. A file is known by its content; a name only says what to write."""

import importlib
import io
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import BinaryIO

import numpy as np

from ..errors import InputError, TvrestoreError
from . import zarrs
from .atomic import replacing
from .formats import FORMATS, named, sniff
from .limits import check_size
from .picture import Picture

STREAM = Path("-")


def _module(format: str) -> ModuleType:
    return importlib.import_module(f".{FORMATS[format].module}", __name__)


def opened(path: Path) -> BinaryIO:
    """A seekable binary file. `-` is standard input."""
    try:
        file: BinaryIO = sys.stdin.buffer if path == STREAM else path.open("rb")
        return file if path != STREAM and file.seekable() else io.BytesIO(file.read())
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror or error}") from error


def decode(file: BinaryIO) -> Picture:
    """The picture in an open file."""
    head = file.read(2048)
    format = sniff(head)
    if format is None:
        cause = "it is not an image in a known format" if head else "the file is empty"
        raise InputError(f"{cause}. Formats: {', '.join(FORMATS)}")
    file.seek(0)
    with decoding(format):
        return _module(format).read(file)


@contextmanager
def decoding(format: str) -> Iterator[None]:
    """Report whatever a decoder raises on a damaged file as one kind of error."""
    try:
        yield
    except (TvrestoreError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"the {format.upper()} file is damaged or truncated ({error})") from error


def is_series(path: Path) -> bool:
    """Whether a folder is one DICOM series: it has DICOM files, and no other images."""
    from .dicom import slices_in

    with suppress(OSError):
        return (
            path.is_dir()
            and not any(named(one) not in (None, "dicom") for one in path.iterdir())
            and bool(slices_in(path))
        )
    return False


def read(path: Path, role: str | None = None) -> Picture:
    """The picture in a file. `role` names a file that is not the main input, in errors."""
    try:
        if zarrs.is_store(path):
            picture = zarrs.picture(path)
            check_size(picture.data.shape, picture.data.dtype.itemsize)
            return replace(picture, data=picture.data[...])
        if is_series(path):
            with decoding("dicom"):
                return _module("dicom").read_series(_module("dicom").slices_in(path))
        with opened(path) as file:
            return decode(file)
    except InputError as error:
        raise InputError(f"the {role} {path}: {error}") if role else error from error.__cause__


def write(path: Path, picture: Picture, format: str, quality: int | None = None) -> None:
    """Write a picture atomically. `-` is standard output."""
    if picture.top and format not in (picture.format, "pnm", "npy", "tiff"):  # these have no largest value to declare
        stretched = picture.data * (np.iinfo(picture.data.dtype).max / picture.top)
        picture = replace(picture, data=stretched.round().astype(picture.data.dtype), top=None)

    def encode(file: BinaryIO) -> None:
        if FORMATS[format].module == "pillow":
            _module(format).save(file, picture, format.upper(), quality)
        elif format == "zarr":
            raise InputError("only denoise and inpaint write Zarr; write .tif or .npy instead")
        else:
            getattr(_module(format), "write_zipped" if format == "nifti-gz" else "write")(file, picture, quality)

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
