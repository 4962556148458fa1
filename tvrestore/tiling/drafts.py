"""The draft from which an interrupted run resumes.

A draft is the folder `.NAME.partial` beside the output. It holds the `array`, `state.json`, and in
`done/` a record for each finished tile. The state has the format's `version`, the `key` of the run, the
`tile` shape and the `model`. The array takes the output's name only when it is whole.
A run that works on a draft holds a lock on `.NAME.lock` beside it.
"""

import hashlib
import json
import os
import shutil
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from ..atomic import inherit, swap_in, write_text
from .locks import locked

VERSION = 1


def fingerprint(*paths: Path) -> str:
    """A digest of the names, sizes and times of some files, or of all the files below them."""
    digest = hashlib.sha256()
    for path in paths:
        for file in sorted(path.rglob("*")) if path.is_dir() else [path]:
            if file.is_file():
                status = file.stat()
                digest.update(repr((str(file.relative_to(path)), status.st_size, status.st_mtime_ns)).encode())
    return digest.hexdigest()


@dataclass(frozen=True)
class Draft:
    """An unfinished output."""

    output: Path

    @classmethod
    def of(cls, output: Path) -> Self:
        """The draft lies beside the folder that a link leads to, so that the link stays one."""
        return cls(Path(os.path.realpath(output)))

    def claimed(self) -> AbstractContextManager[None]:
        """A block in which no other run may work on this output."""
        return locked(self.output.with_name(f".{self.output.name}.lock"), self.output)

    @property
    def folder(self) -> Path:
        return self.output.with_name(f".{self.output.name}.partial")

    @property
    def array(self) -> Path:
        return self.folder / "array"

    def resume(self, key: Any) -> dict[str, Any] | None:
        """The state of the draft that was begun with the same `key`, if there is one."""
        try:
            state = json.loads((self.folder / "state.json").read_bytes())
        except (OSError, ValueError):
            return None
        return state if (state.get("version"), state.get("key")) == (VERSION, key) else None

    def clear(self) -> None:
        """Remove the draft."""
        shutil.rmtree(self.folder, ignore_errors=True)

    def begin(self, key: Any, tile: list[int], model: Any, revision: int = 0) -> None:
        """Record what a new draft is for, once its array is made."""
        state = {"version": VERSION, "key": key, "tile": tile, "model": model, "revision": revision}
        write_text(self.folder / "state.json", json.dumps(state))

    def record(self, index: int) -> dict[str, Any] | None:
        """What a finished tile reported."""
        path = self.folder / "done" / f"{index}.json"
        return json.loads(path.read_bytes()) if path.exists() else None

    def mark(self, index: int, record: dict[str, Any]) -> None:
        """Note that a tile's pixels are written."""
        write_text(self.folder / "done" / f"{index}.json", json.dumps(record))

    def finish(self) -> None:
        """Give the array its name."""
        if self.output.exists():
            inherit(self.output, self.array)
            _give_contents_to_owner(self.array)
        with ExitStack() as undo:
            swap_in(self.array, self.output, self.folder / "replaced", undo)
            undo.pop_all()
        self.clear()


def _give_contents_to_owner(folder: Path) -> None:
    """Root's files in another user's array would stop that user from changing it."""
    status = folder.stat()
    if hasattr(os, "geteuid") and status.st_uid != os.geteuid():
        for path in folder.rglob("*"):
            if path.lstat().st_uid == os.geteuid():
                os.chown(path, status.st_uid, status.st_gid, follow_symlinks=False)
