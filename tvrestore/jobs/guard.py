"""Refuse any plan that would lose a file."""

import logging
import os
import stat
import sys
import tempfile
import unicodedata
from collections.abc import Container, Iterable
from contextlib import suppress
from pathlib import Path

from .. import atomic, io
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


def _is_device(path: Path) -> bool:
    """Any number of outputs may go to one such as /dev/null."""
    return os.path.exists(path) and path.is_char_device()


def _folded(path: Path) -> str:
    """A name as macOS compares it, and Windows in part: in any letter case, and however accents are composed."""
    return unicodedata.normalize("NFD", os.path.realpath(path)).casefold()


def _are_one_file(path: Path, other: Path) -> bool:
    """Whether two spellings of a new name meet where they are to be written. It depends on the disk, so it is tried."""
    parts = [Path(os.path.realpath(one)).parts for one in (path, other)]
    differing = [pair for pair in zip(*parts) if pair[0] != pair[1]]
    try:
        with tempfile.TemporaryDirectory(".partial", ".tvrestore-", atomic.nearest_folder(path)) as trial:
            Path(trial, *(own for own, _ in differing)).mkdir(parents=True)
            return Path(trial, *(theirs for _, theirs in differing)).exists()
    except OSError:  # nothing can be written there, as each job will report
        return False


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
        self.side_files = {os.path.abspath(part).lower() for part in named if part not in given}
        self.stores = {key: path for key, path in self.files.items() if os.path.isdir(path)}
        holders = {folder: path for path in named for folder in _folders(path)}
        self.holders = {_identity(folder): path for folder, path in holders.items()}

    def check(self, path: Path) -> None:
        """Refuse an output that holds an input, or that is a part of one."""
        for replaced in (path, Draft.of(path).folder) if path.name else (path,):
            if held := self.holders.get(_identity(replaced)):
                raise ParameterError(f"{replaced} holds the input {held}, and would be replaced; choose another name")
        for folder in _folders(path) if self.stores else ():
            store = self.stores.get(_identity(folder))
            if store and (folders.is_store(store) or path.suffix.lower() in ("", ".dcm")):
                raise ParameterError(f"{path} lies inside the input {store}; choose another name")


def _check_distinct(outputs: list[tuple[Path, Path | None]]) -> None:
    """Refuse two outputs that are one file, and warn of two that would be on another system."""
    by_identity: dict[object, tuple[Path, Path | None]] = {}
    by_spelling: dict[str, tuple[Path, Path | None]] = {}
    for output in outputs:
        path, source = output
        twin = by_identity.setdefault(_identity(path), output)
        namesake = by_spelling.setdefault(_folded(path), output)
        if twin is output and namesake is output:
            continue
        if twin is output and not _are_one_file(path, namesake[0]):
            message = f"{namesake[0]} and {path} would be one file on macOS or Windows; rename one before copying them"
            logging.getLogger("tvrestore").warning(message)
            continue
        _, first = namesake if twin is output else twin
        who = f"{first} and {source}" if source and first else "two outputs"
        raise ParameterError(f"{who} would both be written to {path}; rename one, or run them apart")


def _check_side_files(path: Path, inputs: _Inputs, written: Container[object]) -> None:
    """Refuse an output whose side file is some other file of this run.

    Whether it can share one with an input depends on what both say, which `side_files.contents` judges.
    """
    for side in side_files.possible(path):
        key = _identity(side)
        is_shared = os.path.abspath(side).lower() in inputs.side_files
        if side != path and (key in written or (key in inputs.files and not is_shared)):
            raise ParameterError(f"{side} is the name of a side file of {path}, and is in use; choose another name")


def check_writable(*outputs: Path | None) -> None:
    """Refuse, before any work, an output that could not be written."""
    for path in outputs:
        if path and path != io.STREAM:
            atomic.check_writable(path)


def guard(
    read: Iterable[Path | None],
    written: Iterable[tuple[Path | None, Path | None]],
    in_place: bool = False,
    skip_existing: bool = False,
) -> None:
    """Refuse to write a file twice, or to overwrite an input. `written` pairs a path with its source."""
    inputs = _Inputs(read)
    outputs = [(path, source) for path, source in written if path and path != io.STREAM and not _is_device(path)]
    _check_distinct(outputs)
    keys = {_identity(path) for path, _ in outputs}
    for path, source in outputs:
        key = _identity(path)
        own = source is not None and _identity(source) == key
        if key in inputs.files and not (in_place and own):
            remedy = "choose another name" + (", or give --in-place" if own else "")
            raise ParameterError(f"{path} would overwrite the input {inputs.files[key]}; {remedy}")
        inputs.check(path)
        if not own and not skip_existing:  # a group given as the input gets the reader's advice instead
            folders.check_replaceable(path)
        _check_side_files(path, inputs, keys)
    for path, _ in outputs:
        _check_outside_stores(path, keys)
