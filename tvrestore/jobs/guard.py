"""Refuse any plan that would lose a file."""

import os
import stat
import sys
from collections.abc import Container, Iterable
from contextlib import suppress
from pathlib import Path

from .. import io
from ..errors import ParameterError
from ..io.geo import side_files
from ..io.volumes import folders
from ..tiling.drafts import Draft


def _identity(path: Path) -> object:
    """What two names share if they are one file, through any kind of link."""
    try:
        status = path.stat()
    except OSError:
        return os.path.realpath(path)
    return status.st_dev, status.st_ino


def _folders(path: Path) -> set[Path]:
    """The folders that hold a path, both as it is named and where its links lead."""
    return {*Path(os.path.abspath(path)).parents, *Path(os.path.realpath(path)).parents}


def _parts(path: Path) -> list[Path]:
    """The other files that are read with an input."""
    return folders.slices_in(path) if folders.is_series(path) else side_files.beside(path)


def _check_outside_stores(path: Path, written: Container[object]) -> None:
    """Refuse an output that is a part of a Zarr store, or that lies in one which this run replaces."""
    for folder in _folders(path):
        if folders.is_array(folder) or _identity(folder) in written:
            raise ParameterError(f"{path} lies inside {folder}, which is one array or output; choose another name")
    if Path(os.path.realpath(path)).name in folders.ZARR_FILES:
        raise ParameterError(f"{path} is the name of a Zarr store's metadata; choose another name")


class _Inputs:
    """The files that a run reads, and the folders that hold them."""

    def __init__(self, paths: Iterable[Path | None]) -> None:
        given = dict.fromkeys(path for path in paths if path)
        named = [part for path in given if path != io.STREAM for part in (path, *_parts(path))]
        self.files = {_identity(path): path for path in named}
        with suppress(OSError, ValueError):  # standard input may be a file too
            if io.STREAM in given and stat.S_ISREG((status := os.fstat(sys.stdin.fileno())).st_mode):
                self.files[status.st_dev, status.st_ino] = io.STREAM
        self.stores = {key: path for key, path in self.files.items() if path.is_dir()}
        holders = {folder: path for path in named for folder in _folders(path)}
        self.holders = {_identity(folder): path for folder, path in holders.items()}

    def check(self, path: Path) -> None:
        """Refuse an output that holds an input, or that is a part of one."""
        for replaced in (path, Draft(path).folder) if path.name else (path,):
            if held := self.holders.get(_identity(replaced)):
                raise ParameterError(f"{replaced} holds the input {held}, and would be replaced; choose another name")
        for folder in _folders(path) if self.stores else ():
            store = self.stores.get(_identity(folder))
            if store and (folders.is_store(store) or path.suffix.lower() in ("", ".dcm")):
                raise ParameterError(f"{path} lies inside the input {store}; choose another name")


def guard(
    read: Iterable[Path | None], written: Iterable[tuple[Path | None, Path | None]], in_place: bool = False
) -> None:
    """Refuse to write a file twice, or to overwrite an input. `written` pairs a path with its source."""
    inputs = _Inputs(read)
    outputs = [(path, source) for path, source in written if path and path != io.STREAM and not path.is_char_device()]
    seen: dict[object, Path | None] = {}
    for path, source in outputs:
        key = _identity(path)
        if key in seen:
            who = f"{seen[key]} and {source}" if source and seen[key] else "two outputs"
            raise ParameterError(f"{who} would both be written to {path}; rename one, or run them apart")
        own = source is not None and _identity(source) == key
        if key in inputs.files and not (in_place and own):
            remedy = "choose another name" + (", or give --in-place" if own else "")
            raise ParameterError(f"{path} would overwrite the input {inputs.files[key]}; {remedy}")
        inputs.check(path)
        if not own:  # a group given as the input gets the reader's advice instead
            folders.check_replaceable(path)
        seen[key] = source
    for path, _ in outputs:
        _check_outside_stores(path, seen)
