"""The marker segments of a JPEG stream. See ITU-T T.81, annex B."""

import re
import struct
from collections.abc import Iterator
from typing import NamedTuple

_MARKER = re.compile(rb"\xff([^\x00\x01\xd0-\xd8\xff])")
START = b"\xff\xd8\xff"
END = 0xD9
COMMENT = 0xFE
APPLICATIONS = range(0xE0, 0xF0)
MAX_BODY = 65_533  # a length has 16 bits, and counts itself


class Segment(NamedTuple):
    """`end` is the place in the file just after it."""

    marker: int
    body: bytes
    end: int


def walk(content: bytes, start: int = 0) -> Iterator[Segment]:
    """The segments of the picture that begins at `start`. The last is `END`, unless the picture is cut short."""
    place = start + 2
    while found := _MARKER.search(content, place):
        if found[1][0] == END:
            yield Segment(END, b"", found.end())
            return
        place = found.end() + max(int.from_bytes(content[found.end() : found.end() + 2]), 2)
        yield Segment(found[1][0], content[found.end() + 2 : place], place)


def packed(marker: int, body: bytes) -> bytes:
    return struct.pack(">BBH", 255, marker, len(body) + 2) + body
