"""Refuse any plan that would lose a file."""

import os
from collections.abc import Iterable
from pathlib import Path

from .. import io
from ..errors import ParameterError
from ..io import zarrs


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


class _Inputs:
    """The files that a run reads, and the folders that hold them."""

    def __init__(self, paths: Iterable[Path | None]) -> None:
        named = [path for path in paths if path and path != io.STREAM]
        self.files = {_identity(path): path for path in named}
        self.stores = {key: path for key, path in self.files.items() if path.is_dir()}
        holders = {folder: path for path in named for folder in _folders(path)}
        self.holders = {_identity(folder): path for folder, path in holders.items()}

    def check(self, path: Path) -> None:
        """Refuse an output that holds an input, or that is a part of one."""
        for replaced in (path, zarrs.Draft(path).folder) if path.name else (path,):
            if held := self.holders.get(_identity(replaced)):
                raise ParameterError(f"{replaced} holds the input {held}, and would be replaced; choose another name")
        for folder in _folders(path) if self.stores else ():
            store = self.stores.get(_identity(folder))
            if store and (zarrs.is_store(store) or path.suffix.lower() in ("", ".dcm")):
                raise ParameterError(f"{path} lies inside the input {store}; choose another name")


def guard(
    read: Iterable[Path | None], written: Iterable[tuple[Path | None, Path | None]], in_place: bool = False
) -> None:
    """Refuse to write a file twice, or to overwrite an input. `written` pairs a path with its source."""
    inputs = _Inputs(read)
    seen: dict[object, Path | None] = {}
    for path, source in written:
        if path is None or path == io.STREAM or path.is_char_device():
            continue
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
            zarrs.check_replaceable(path)
        seen[key] = source
