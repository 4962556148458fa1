"""Files inside gzip, for the formats whose own readers take only the plain file."""

import gzip
from dataclasses import replace
from pathlib import Path

from . import limits
from .source import Source


def unpacked(source: Source) -> Source:
    """The same source, with its content unpacked into memory."""
    with gzip.GzipFile(fileobj=source.file) as packed:
        return replace(source, file=limits.unpacked(packed), path=None)


def pack(path: Path) -> None:
    """Put a finished file's content inside gzip."""
    path.write_bytes(gzip.compress(path.read_bytes(), 1, mtime=0))
