"""Move EXIF between a block, as JPEG and PNG hold it, and a TIFF file's own directories, byte for byte.

Pillow would turn text that is not ASCII into question marks, and guess each value's type anew.
"""

import io
import struct
from typing import BinaryIO, NamedTuple

import numpy as np

EXIF = 34665
GPS = 34853
POINTERS = {EXIF, GPS, 40965}  # offsets into the old file
# Descriptive tags that EXIF shares with TIFF: make, model, date, artist and copyright, among others.
SHARED = {269, 271, 272, 285, 305, 306, 315, 316, 33432}
# For each type of value: the bytes of one number, and how many numbers make a value.
SIZES = {1: (1, 1), 2: (1, 1), 3: (2, 1), 4: (4, 1), 5: (4, 2), 6: (1, 1), 7: (1, 1), 8: (2, 1), 9: (4, 1)}
SIZES |= {10: (4, 2), 11: (4, 1), 12: (8, 1), 13: (4, 1), 16: (8, 1), 18: (8, 1), 129: (1, 1)}


class Entry(NamedTuple):
    """A tag's type, its count, and its numbers."""

    kind: int
    number: int
    values: np.ndarray


Directory = dict[int, Entry]


class Style(NamedTuple):
    """A file's byte order, and whether its offsets have 64 bits."""

    order: str = "<"
    big: bool = False

    def read(self, file: BinaryIO, offset: int) -> Directory:
        """The directory at an offset, without the entries that are damaged."""
        word = "Q" if self.big else "I"
        size = file.seek(0, 2)
        found = {}
        entry = struct.Struct(f"{self.order}HH{word}{4 + 4 * self.big}s")
        counter = 8 if self.big else 2
        file.seek(min(offset, size))
        count = int.from_bytes(file.read(counter), "little" if self.order == "<" else "big")
        table = file.read(min(count, 4096) * entry.size)
        for code, kind, number, inline in entry.iter_unpack(table[: len(table) - len(table) % entry.size]):
            width, each = SIZES.get(kind, (0, 0))
            if (length := width * each * number) > len(inline):
                start = struct.unpack(self.order + word, inline)[0]
                inline = file.read(length) if start + length <= size and file.seek(start) else b""
            if length and len(inline) >= length:
                found[code] = Entry(kind, number, np.frombuffer(inline[:length], f"{self.order}u{width}"))
        return found

    def pack(self, directory: Directory, offset: int) -> bytes:
        """A directory that is to lie at an offset, followed by its long values."""
        word = self.order + ("Q" if self.big else "I")
        room = 4 + 4 * self.big
        table = struct.pack(self.order + ("Q" if self.big else "H"), len(directory))
        long = b""
        offset += len(table) + len(directory) * (4 + 2 * room) + room
        for code, (kind, number, values) in sorted(directory.items()):
            content = values.astype(f"{self.order}u{values.itemsize}").tobytes()
            if len(content) > room:
                content, long = struct.pack(word, offset + len(long)), long + content + bytes(len(content) % 2)
            table += struct.pack(self.order + "HH", code, kind) + struct.pack(word, number) + content.ljust(room, b"\0")
        return table + bytes(room) + long

    def gather(self, file: BinaryIO, offset: int) -> tuple[Directory, dict[int, Directory]]:
        """The descriptive tags of the directory at an offset, and its EXIF and GPS directories."""
        first = self.read(file, offset)
        inner = {code: self.read(file, int(first[code].values[0])) for code in (EXIF, GPS) if code in first}
        inner = {code: {key: one[key] for key in one.keys() - POINTERS} for code, one in inner.items() if one}
        return {code: first[code] for code in first.keys() & SHARED}, inner


def to_block(file: BinaryIO, style: Style, offset: int) -> bytes | None:
    """A TIFF file's EXIF as one block."""
    first, inner = style.gather(file, offset)
    if not inner and not first.keys() & {271, 272, 315, 33432}:
        return None
    plain = Style(style.order)
    body = b""
    for code, directory in inner.items():
        first[code] = Entry(4, 1, np.array([8 + len(body)], np.uint32))
        body += plain.pack(directory, 8 + len(body))
    header = (b"II" if style.order == "<" else b"MM") + struct.pack(style.order + "HI", 42, 8 + len(body))
    return header + body + plain.pack(first, 8 + len(body))


def from_block(block: bytes) -> tuple[list[tuple], dict[int, Directory]]:
    """An EXIF block as tifffile's `extratags`, and the directories that `append` must add.

    tifffile writes no subdirectories, so each gets a placeholder tag whose code is one less.
    """
    style = Style("<" if block[:2] == b"II" else ">")
    first, inner = style.gather(io.BytesIO(block), struct.unpack(style.order + "I", block[4:8].ljust(4))[0])
    tags: list[tuple] = [(code, 2, 0, one.values.tobytes(), True) for code, one in first.items() if one.kind == 2]
    return tags + [(code - 1, 4, 1, 0, True) for code in inner], inner


def append(file: BinaryIO, inner: dict[int, Directory]) -> None:
    """Add directories to the end of a finished file, and point their placeholders at them."""
    import tifffile

    file.seek(0)
    with tifffile.TiffFile(file, name="output.tif") as tiff:
        places = {code: tiff.pages.first.tags[code - 1].offset for code in inner}
        style = Style(tiff.byteorder, tiff.is_bigtiff)
    for code, directory in inner.items():
        file.write(bytes(file.seek(0, 2) % 2))
        start = file.tell()
        file.write(style.pack(directory, start))
        file.seek(places[code])
        file.write(struct.pack(style.order + ("HHQQ" if style.big else "HHII"), code, 16 if style.big else 4, 1, start))
