"""Files inside gzip, for the formats whose own readers take only the plain file."""

import gzip
import io
from dataclasses import replace
from pathlib import Path

from ..errors import InputError
from ..tiling.memory import free_memory
from .limits import COPIES
from .source import Source

PIECE = 1 << 24


def unpacked(source: Source) -> Source:
    """The same source, with its content unpacked into memory."""
    room = free_memory() // COPIES
    plain = io.BytesIO()
    with gzip.GzipFile(fileobj=source.file) as packed:
        while piece := packed.read(PIECE):
            plain.write(piece)
            if plain.tell() > room + PIECE:
                raise InputError("once unpacked, it would not fit in memory")
    plain.seek(0)
    return replace(source, file=plain, path=None)


def pack(path: Path) -> None:
    """Put a finished file's content inside gzip."""
    path.write_bytes(gzip.compress(path.read_bytes(), 1, mtime=0))
