"""Open NetCDF files without showing the library a name that is not ASCII, which it misreads on Windows."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from ...errors import InputError, require

HEADER_BLOCK = 4096  # the library reads a classic header in such blocks, also past the end of a small file


@contextmanager
def in_memory(content: bytes) -> Iterator[Any]:
    """A file's root group, for reading."""
    netcdf = require("netCDF4", "geo")
    try:
        file = netcdf.Dataset("memory", memory=content)
    except OSError:
        if not content.startswith(b"CDF"):
            raise
        file = netcdf.Dataset("memory", memory=content + bytes(HEADER_BLOCK))
    with file:
        try:
            yield file
        except RuntimeError as error:
            if "undefined filter" not in str(error):
                raise
            raise InputError(
                "it is compressed with an HDF5 filter that is not installed; "
                "name the folder of its plugin in HDF5_PLUGIN_PATH, or repack it with 'h5repack -f GZIP=4'"
            ) from error


def _ascii_folder() -> tempfile.TemporaryDirectory[str] | None:
    """On Windows the usual temporary folder lies under the user's name, so those of all users are tried too."""
    for parent in (tempfile.gettempdir(), os.environ.get("PUBLIC"), os.environ.get("PROGRAMDATA"), "/tmp"):
        if parent and parent.isascii():
            with suppress(OSError):
                return tempfile.TemporaryDirectory(dir=parent, ignore_cleanup_errors=True)
    return None


@contextmanager
def ascii_name(path: Path) -> Iterator[Path]:
    """A name for the library to write to. What it writes ends up at `path`."""
    folder = None if str(path.absolute()).isascii() else _ascii_folder()
    if folder is None:
        yield path
        return
    with folder:
        yield (stand_in := Path(folder.name, "output.nc"))
        shutil.copyfile(stand_in, path)
