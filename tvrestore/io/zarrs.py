"""Zarr arrays on disk, and the draft from which an interrupted run resumes.

A draft is the folder `.NAME.partial` beside the output. It holds the `array`, `state.json`, and in
`done/` a record for each finished tile. The state has the format's `version`, the `key` of the run, the
`tile` shape and the `model`. The array takes the output's name only when it is whole.
"""

import hashlib
import json
import os
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, ParameterError, require
from . import limits
from .atomic import write_text
from .picture import Picture

VERSION = 1


def is_store(path: Path) -> bool:
    """Whether a path is a Zarr store, and so one input and not a folder of them."""
    return path.is_dir() and any((path / name).is_file() for name in ("zarr.json", ".zarray", ".zgroup"))


def is_array(path: Path) -> bool:
    """Whether a path is plainly one Zarr array. A group is not, and neither is a store that cannot be read."""
    if not is_store(path) or (path / ".zgroup").exists():
        return False
    try:
        return json.loads((path / "zarr.json").read_text())["node_type"] == "array"
    except FileNotFoundError:
        return True  # Zarr 2
    except (OSError, ValueError, KeyError, TypeError):
        return False


def check_replaceable(path: Path) -> None:
    """Refuse to replace a store that may hold other arrays."""
    if is_store(path) and not is_array(path):
        raise ParameterError(f"{path} is a Zarr group, and only an array may be replaced; choose another name")


def picture(path: Path) -> Picture:
    """A picture whose data is the Zarr array itself."""
    zarr = require("zarr", "cluster")
    try:
        array = zarr.open(str(path.absolute()), mode="r")
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"the Zarr store is damaged ({error})") from error
    if isinstance(array, zarr.Group):
        raise InputError(
            f"it is a Zarr group; name one of its arrays: {', '.join(str(path / key) for key in array.array_keys())}"
        )
    if array.dtype.kind not in "iuf" or not array.ndim or not array.size:
        raise InputError(f"it holds {array.dtype} of shape {array.shape}, not an array of real numbers")
    limits.check_streamed(array.shape)
    names = getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS") or ()
    axis = next((k for k, name in enumerate(names) if str(name).lower() in ("c", "channel", "band")), None)
    return Picture(array, "zarr", axis, guessed=not names and array.ndim > 2)


def fingerprint(*paths: Path) -> str:
    """A digest of the names, sizes and times of some files, or of all the files below them."""
    digest = hashlib.sha256()
    for path in paths:
        for file in sorted(path.rglob("*")) if path.is_dir() else [path]:
            if file.is_file():
                digest.update(
                    repr((str(file.relative_to(path)), file.stat().st_size, file.stat().st_mtime_ns)).encode()
                )
    return digest.hexdigest()


@dataclass(frozen=True)
class Draft:
    """An unfinished Zarr output."""

    output: Path

    @property
    def folder(self) -> Path:
        return self.output.with_name(f".{self.output.name}.partial")

    def resume(self, key: Any) -> dict[str, Any] | None:
        """The state of the draft that was begun with the same `key`, if there is one."""
        try:
            state = json.loads((self.folder / "state.json").read_text())
        except (OSError, ValueError):
            return None
        return state if (state.get("version"), state.get("key")) == (VERSION, key) else None

    def begin(self, state: dict[str, Any], source: Picture, dtype: np.dtype, chunks: tuple[int, ...]) -> None:
        """Start afresh. The array takes its source's attributes, and its layout if that is Zarr too."""
        self._check_output()
        shutil.rmtree(self.folder, ignore_errors=True)
        like: dict[str, Any] = {}
        if source.format == "zarr":
            array: Any = source.data
            like = {
                "attributes": dict(array.attrs),
                "zarr_format": array.metadata.zarr_format,
                "compressors": array.compressors or None,
            }
            like |= {"dimension_names": array.metadata.dimension_names} if like["zarr_format"] == 3 else {}
        require("zarr", "cluster").create_array(
            str(self.folder / "array"), shape=source.data.shape, dtype=dtype, chunks=chunks, **like
        )
        write_text(self.folder / "state.json", json.dumps({"version": VERSION, **state}))

    def array(self) -> Any:
        """The array, open for writing."""
        return require("zarr", "cluster").open_array(str(self.folder / "array"), mode="r+")

    def record(self, index: int) -> dict[str, Any] | None:
        """What a finished tile reported."""
        path = self.folder / "done" / f"{index}.json"
        return json.loads(path.read_text()) if path.exists() else None

    def mark(self, index: int, record: dict[str, Any]) -> None:
        """Note that a tile's pixels are written."""
        write_text(self.folder / "done" / f"{index}.json", json.dumps(record))

    def finish(self) -> None:
        """Give the array its name."""
        self._check_output()  # a resumed run did not begin, and the name may have been taken meanwhile
        if self.output.exists():
            os.replace(self.output, self.folder / "replaced")
        os.replace(self.folder / "array", self.output)
        shutil.rmtree(self.folder, ignore_errors=True)

    def _check_output(self) -> None:
        vacant = not self.output.exists() or (self.output.is_dir() and not any(self.output.iterdir()))
        if not vacant and not is_array(self.output):
            raise InputError(f"{self.output} exists and is not a Zarr array; choose another name")
