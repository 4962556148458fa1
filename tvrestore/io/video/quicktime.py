"""The metadata of MP4 and QuickTime that FFmpeg does not pass on as it was."""

import struct
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import BinaryIO

from .framing import Box, boxes

EPOCH = datetime(1904, 1, 1, tzinfo=UTC)
DATED = ((b"moov", b"mvhd"), (b"moov", b"trak", b"tkhd"), (b"moov", b"trak", b"mdia", b"mdhd"))
MAX_KEY_BYTES = 256  # Apple's longest have about 70


def _nested(file: BinaryIO, names: tuple[bytes, ...], parent: Box | None = None) -> Iterator[Box]:
    """The boxes at the end of a path of names."""
    start, end = (parent.start, parent.end) if parent else (0, file.seek(0, 2))
    for box in boxes(file, start, end):
        if box.name == names[0] and box.end <= end:
            yield from _nested(file, names[1:], box) if names[1:] else [box]


def track_keys(path: Path) -> list[str]:
    """The names of the tracks' own free tags, such as a phone's lens."""
    names = []
    with path.open("rb") as file:
        for keys in _nested(file, (b"moov", b"trak", b"meta", b"keys")):
            for key in boxes(file, keys.start + 8, keys.end):  # after the version and the count
                file.seek(key.start)
                names.append(file.read(min(key.end - key.start, MAX_KEY_BYTES)).decode("latin-1"))
    return [name.removeprefix("com.apple.quicktime.") for name in names]


def seconds_of(date: str) -> int | None:
    """A `creation_time` tag on QuickTime's clock, or None if the headers cannot hold it."""
    try:
        moment = datetime.fromisoformat(date.partition(";")[0])  # FFmpeg joins a header's date and a tag's
        seconds = int((moment.astimezone(UTC) - EPOCH).total_seconds())
    except (ValueError, OverflowError, OSError):
        return None
    return seconds if 0 <= seconds < 2**32 else None


def set_creation_time(path: Path, seconds: int) -> None:
    """Date the headers of a finished file's movie and tracks."""
    with path.open("r+b") as file:
        for header in [box for names in DATED for box in _nested(file, names)]:
            file.seek(header.start)
            version = file.read(4)[0]
            file.write(struct.pack(">QQ" if version else ">II", seconds, seconds))  # created, and modified
