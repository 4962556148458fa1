"""Walk a video container by the lengths of its parts, which show a cut or a hole whichever stream it falls in."""

import re
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

CUT = "it ends in the middle of a packet"
BROKEN = "a part of it cannot be read"
TRANSPORT_PACKETS = (188, 192, 204)  # bytes: plain, with a timecode, and with error correction
SEGMENT = 0x18538067  # Matroska's IDs
CLUSTER = 0x1F43B675
MAX_ID_BYTES = 4  # EBML's limits
MAX_LENGTH_BYTES = 8
UNKNOWN_RIFF_LENGTHS = (0, 0xFFFFFFFF)  # as a writer leaves them that cannot seek
FOURCC = re.compile(rb"[ -~]{4}")


class Box(NamedTuple):
    """A box of MP4 or QuickTime, whose body runs from `start` to `end`."""

    name: bytes
    start: int
    end: int


def boxes(file: BinaryIO, place: int, end: int) -> Iterator[Box]:
    """The boxes in a span of a file, up to the first that has no valid header. The last may run past the span."""
    while place + 8 <= end:
        file.seek(place)
        length, name, long_length = struct.unpack(">I4sQ", file.read(16).ljust(16, b"\xff"))
        header = 16 if length == 1 else 8
        length = long_length if length == 1 else length or end - place
        if length < header or not FOURCC.fullmatch(name):
            return
        yield Box(name, place + header, place + length)
        place += length


def _quicktime(file: BinaryIO, size: int) -> str | None:
    """Cameras append records of their own to a file with one index. A fragmented file has nothing but boxes."""
    found = list(boxes(file, 0, size))
    if not found:
        return None
    last = found[-1]
    if last.name == b"moof" or (last.end > size and last.name in (b"mdat", b"moov")):
        return CUT
    is_fragmented = any(box.name == b"moof" for box in found)
    if not is_fragmented or last.end == size:
        return None
    return BROKEN if last.end + 8 <= size else CUT


def _vint_width(first: bytes) -> int:
    """The bytes in one of EBML's numbers, which its leading zeros tell."""
    return 9 - first[0].bit_length() if first else 1


def _matroska(file: BinaryIO, size: int) -> str | None:
    """A live recording declares no length for its segment or its clusters, but does for each block."""
    place = 0
    end = size
    while place < end:
        file.seek(place)
        header = file.read(MAX_ID_BYTES + MAX_LENGTH_BYTES)
        id_width = _vint_width(header)
        length_width = _vint_width(header[id_width:])
        if id_width > MAX_ID_BYTES or length_width > MAX_LENGTH_BYTES:
            return BROKEN
        element = int.from_bytes(header[:id_width])
        all_ones = (1 << 7 * length_width) - 1  # which stands for an unknown length
        length = int.from_bytes(header[id_width : id_width + length_width]) & all_ones
        is_parent = element in (SEGMENT, CLUSTER)
        is_open = is_parent and length == all_ones
        place += id_width + length_width
        if place + (0 if is_open else length) > size:
            return CUT
        if element == SEGMENT and length and not is_open:
            end = place + length
        if not is_parent:
            place += length
    return None


def _avi_chunks(file: BinaryIO, place: int, end: int) -> bool:
    """Whether the chunks of a RIFF follow one another to its end. Of its lists, only those of packets are entered."""
    while place + 8 <= end:
        file.seek(place)
        name, length, kind = struct.unpack("<4sI4s", file.read(12).ljust(12))
        if name == b"LIST" and kind in (b"movi", b"rec "):
            place += 12
        elif not FOURCC.fullmatch(name) or place + 8 + length > end:
            return False
        else:
            place += 8 + length + length % 2
    return True


def _avi(file: BinaryIO, size: int) -> str | None:
    """A large file is a row of RIFFs."""
    place = 0
    while place + 12 <= size:
        file.seek(place)
        name, length = struct.unpack("<4sI", file.read(8))
        if name != b"RIFF":
            break
        end = size if length in UNKNOWN_RIFF_LENGTHS else place + 8 + length
        if end > size:
            return CUT
        if not _avi_chunks(file, place + 12, end):
            return BROKEN
        place = end + end % 2
    return None


def fault(path: Path, demuxer: str) -> str | None:
    """`CUT` or `BROKEN`, if a file's parts do not add up. `demuxer` is FFmpeg's name for its format."""
    size = path.stat().st_size
    if demuxer == "mpegts":
        return CUT if all(size % packet for packet in TRANSPORT_PACKETS) else None
    walk = _avi if demuxer == "avi" else _quicktime if "mov" in demuxer else _matroska
    with path.open("rb") as file:
        return walk(file, size)
