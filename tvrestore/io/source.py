"""What a format's reader is given, and what its writer is told."""

import logging
import re
import shutil
import struct
import tempfile
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from ..errors import InputError, TvrestoreError, brief, listed

_UNSUPPORTED = re.compile(r"unsupported|not supported|not support|not implemented|cannot handle|requires the", re.I)


@dataclass(frozen=True)
class Source:
    """An open file at its start. Standard input has no `path`. `variable` picks one of several arrays.

    With `scratch`, which names a spare file, the samples may stay on disk.
    """

    file: BinaryIO
    format: str
    path: Path | None = None
    scratch: Callable[[], Path] | None = None
    variable: str | None = None

    @property
    def size(self) -> int:
        """The file's length in bytes."""
        here = self.file.tell()
        size = self.file.seek(0, 2)
        self.file.seek(here)
        return size

    @contextmanager
    def on_disk(self) -> Iterator[Path]:
        """A name for the file, for libraries that take nothing else."""
        if self.path:
            yield self.path
            return
        with tempfile.TemporaryDirectory() as folder:
            with (path := Path(folder, "input")).open("wb") as copy:
                self.file.seek(0)
                shutil.copyfileobj(self.file, copy)
            yield path

    def warn(self, message: str) -> None:
        """Warn, unless the file is only being looked at, and will be read again."""
        if not self.scratch:
            logging.getLogger("tvrestore").warning(message)


@dataclass(frozen=True)
class How:
    """The row of the format table to write, the quality of a lossy coding, and whether OME-XML is promised."""

    format: str
    quality: int | None = None
    ome: bool = False


def pick(wanted: str, names: Collection[str]) -> str:
    """The one of a file's arrays that has a name, in any letter case."""
    found = [name for name in names if name == wanted] or [name for name in names if name.lower() == wanted.lower()]
    if not found:
        raise InputError(
            f"it has no '{brief(wanted, 40)}' to restore; give one of these as --variable: {listed(names, 20)}"
        )
    return found[0]


@contextmanager
def decoding(format: str) -> Iterator[None]:
    """Report whatever a decoder raises as one of two things: a feature that it lacks, or damage."""
    try:
        yield
    except (TvrestoreError, MemoryError):
        raise
    except BaseException as error:
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":  # Rust's failures
            raise
        lacking = isinstance(error, NotImplementedError | ImportError) or _UNSUPPORTED.search(str(error))
        cause = "uses a feature that cannot be read" if lacking else "is damaged or truncated"
        raise InputError(f"the {format.upper()} file {cause} ({brief(error)})") from error


@contextmanager
def encoding(format: str) -> Iterator[None]:
    """Report what an encoder rejects. Damaged metadata can pass a decoder, and show only now."""
    try:
        yield
    except TvrestoreError:
        raise
    except (ValueError, TypeError, ArithmeticError, struct.error) as error:
        raise InputError(f"{format.upper()} cannot hold what the file says ({brief(error)}); write .npy") from error
