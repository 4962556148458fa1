"""Read and write files. A file is known by its content; a name only says what to write."""

import importlib
import io
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import BinaryIO

from ..atomic import complete, is_stream, replacing, write_error
from ..errors import InputError
from . import formats, zipping
from .colours import as_colours
from .formats import FORMATS
from .geo import side_files
from .images import xmp
from .limits import check_size
from .picture import Picture
from .source import How, Source, decoding, encoding
from .video.frames import CONTAINERS
from .volumes import folders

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


def _decode(path: Path, scratch: Callable[[], Path] | None, variable: str | None) -> Picture | None:
    """A file's picture. With `scratch`, None unless its format can leave the samples on disk."""
    if format := folders.format_of(path):
        with decoding(format):
            return _module(format).read_folder(path) if FORMATS[format].streams or not scratch else None
    if path.suffix.lower() in formats.RAW:
        raise InputError(
            "it is a camera raw file. Export its mosaic ('unprocessed_raw -T FILE', then denoise with --bayer), "
            "or a linear TIFF ('dcraw_emu -4 -T FILE', or any raw developer)"
        )
    with opened(path) as file:
        head = file.read(2048)
        if not (format := formats.sniff(head, path)):
            if path.suffix.lower() in CONTAINERS:
                raise InputError("it is a video, which only denoise, deblur and inpaint take, as their input")
            cause = "it is not an image in a known format" if head else "the file is empty"
            raise InputError(f"{cause}. Formats: {', '.join(FORMATS)}")
        if scratch and not FORMATS[format].streams:
            return None
        file.seek(0)
        source = Source(file, format, path if path != STREAM and path.is_file() else None, scratch, variable)
        with decoding(format):
            picture = _module(format).read(zipping.unpacked(source) if FORMATS[format].zipped else source)
        if picture and FORMATS[format].zipped:
            picture = replace(picture, format=format)
        return picture and side_files.applied(picture, source)


def peek(path: Path, scratch: Callable[[], Path], codes: bool = False) -> Picture | None:
    """A picture whose data is read on slicing, if the file allows that. `scratch()` names a new spare file."""
    picture = _decode(path, scratch, None) if path != STREAM and (path.is_file() or path.is_dir()) else None
    return picture if codes or not picture else as_colours(picture)


def loaded(picture: Picture) -> Picture:
    """The picture, in memory."""
    if not picture.in_memory:
        check_size(picture.data.shape, picture.data.dtype.itemsize)
    return picture.piece()


def read(path: Path, role: str | None = None, *, codes: bool = False, variable: str | None = None) -> Picture:
    """The picture in a file. A palette becomes colours, unless its `codes` are wanted.

    `role` names a file that is not the main input, in errors.
    """
    try:
        picture = _decode(path, None, variable)
        assert picture
        return loaded(picture) if codes else as_colours(loaded(picture))
    except InputError as error:
        raise InputError(f"the {role} {path}: {error}") if role else error from error.__cause__


def is_file_name(path: Path) -> bool:
    """Whether an output becomes a file or a folder, and is not standard output, a pipe or a device."""
    return path != STREAM and not is_stream(path)


@contextmanager
def writing(path: Path, beside: Callable[[], Mapping[Path, bytes]] = dict) -> Iterator[Path]:
    """A new file to fill, which reaches `path` whole, with the files `beside` it, or not at all.

    `-` is standard output.
    """
    if is_file_name(path):
        with replacing(path, beside) as temporary:
            yield temporary
        return
    with tempfile.TemporaryDirectory() as folder:  # a pipe cannot seek, and encoders do
        temporary = Path(folder, "output")
        try:
            with complete(temporary):
                yield temporary
        except OSError as error:
            raise write_error(temporary, error) from error
        with temporary.open("rb") as file:
            if path == STREAM:
                shutil.copyfileobj(file, sys.stdout.buffer)
                sys.stdout.buffer.flush()
            else:
                with replacing(path), path.open("wb") as device:
                    shutil.copyfileobj(file, device)


def write(path: Path, picture: Picture, format: str, quality: int | None = None, sources: Sequence[Path] = ()) -> None:
    """Write a picture that `convert.Target` has made fit for the format. Its `sources` may share its side files."""
    able = FORMATS[format]
    picture = replace(picture, fills=None)  # they stay undeclared
    picture = picture if able.frames else picture.as_plane()
    picture = replace(picture, xmp=picture.xmp and xmp.without_claims(picture.xmp))  # a writer claims what it attaches
    how = How(format, quality, ome=path.name.lower().endswith(formats.OME_TIFF))
    with writing(path, partial(side_files.contents, path, picture, format, sources)) as temporary, encoding(format):
        _module(format).write(temporary, picture if able.streams else loaded(picture), how)
        if able.zipped:
            zipping.pack(temporary)
    if is_file_name(path):
        side_files.warn_of_older(path, picture, format)


def copy(source: Path, path: Path) -> None:
    """Write a file's own bytes, and those of the side files that place it."""
    if not (path.exists() and path.samefile(source)):
        with writing(path, partial(side_files.copies, path, source)) as temporary:
            shutil.copyfile(source, temporary)


def write_bytes(path: Path, content: bytes) -> None:
    """Write finished content."""
    with writing(path) as temporary:
        temporary.write_bytes(content)
