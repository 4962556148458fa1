"""List what JPEG, WebP, GIF and BMP files hold besides their pixels. Pillow passes over what it does not know."""

import re
import struct
from collections.abc import Iterator
from typing import NamedTuple

from .. import inventory

_MARKER = re.compile(rb"\xff([^\x00\x01\xd0-\xd8\xff])")
END = 0xD9
COMMENT = 0xFE
APPLICATIONS = range(0xE0, 0xF0)
# By how they begin: the segments that Pillow reads and writes, and thumbnails.
UNDERSTOOD: tuple[bytes, ...] = (
    b"JFIF\0",
    b"JFXX\0",
    b"Exif\0",
    b"http://ns.adobe.com/xap/1.0/\0",
    b"ICC_PROFILE\0",
    b"Adobe",
    b"MPF\0",
)
UNDERSTOOD += (b"Photoshop 3.0\0",)
# Those that hold offsets into the old file, or a signature or more layers of the old pixels.
STALE = (b"JP", b"urn:iso:std:iso:ts:21496", b"FPXR")
# Photoshop's resources that say more than the state of its windows: paths, a caption, and spot colours.
PHOTOSHOP_CONTENT = {0x3F0, 0x413, 0xBB7, *range(0x7D0, 0xBB6)}
PADDING = 1024  # bytes after the picture; cameras leave up to so many
WEBP = {b"VP8 ", b"VP8L", b"VP8X", b"ALPH", b"ANIM", b"ANMF", b"ICCP", b"EXIF", b"XMP "}
GIF = {b"NETSCAPE2.0", b"ANIMEXTS1.0", b"ImageMagick"}


class Listing(NamedTuple):
    """`passed` are whole segments that a JPEG writes back. See `inventory` for the rest."""

    passed: bytes = b""
    extras: tuple[str, ...] = ()
    dropped: tuple[str, ...] = ()


def _trailer(rest: bytes) -> tuple[str, ...]:
    return ("data after its picture, such as a video",) * (len(rest.strip(b"\0\xff")) > PADDING)


def _segments(content: bytes) -> Iterator[tuple[int, bytes]]:
    """Each marker and its body. The last one's body is whatever follows the picture."""
    place = 2
    while found := _MARKER.search(content, place):
        if found[1][0] == END:
            yield END, content[found.end() :]
            return
        place = found.end() + max(int.from_bytes(content[found.end() : found.end() + 2]), 2)
        yield found[1][0], content[found.end() + 2 : place]


def _name(marker: int, body: bytes) -> str:
    label = re.match(rb"[ -~]{0,40}", body)
    return f"APP{marker - APPLICATIONS[0]} {label[0].decode() if label else ''}"


def _jpeg(content: bytes, info: dict) -> Listing:
    every = list(_segments(content))
    unknown = [(marker, body) for marker, body in every if marker in APPLICATIONS and not body.startswith(UNDERSTOOD)]
    unknown = [(marker, body) for marker, body in unknown if body.strip(b"\0")]
    kept = [(marker, body) for marker, body in unknown if not body.startswith(STALE)]
    comments = [(marker, body) for marker, body in every if marker == COMMENT][:-1]  # Pillow has the last
    lists_pictures = any(body.startswith(b"MPF\0") for _, body in every)
    resources = [hex(code) for code in info.get("photoshop", {}) if code in PHOTOSHOP_CONTENT]
    return Listing(
        b"".join(struct.pack(">BBH", 255, marker, len(body) + 2) + body for marker, body in kept + comments),
        inventory.others("segment", [_name(*one) for one in kept]),
        (
            *inventory.others("segment", [_name(*one) for one in unknown if one not in kept]),
            *inventory.others("Photoshop resource", resources),
            *(() if lists_pictures else _trailer(dict(every).get(END, b""))),
        ),
    )


def _webp(content: bytes) -> Listing:
    names = []
    place = 12
    while place + 8 <= min(len(content), 8 + int.from_bytes(content[4:8], "little")):
        name, size = struct.unpack_from("<4sI", content, place)
        names.append(name)
        place += 8 + size + size % 2
    return Listing(dropped=(*inventory.others("chunk", names, WEBP), *_trailer(content[place:])))


def _gif(content: bytes) -> Listing:
    def table_size(flags: int) -> int:
        return 3 << flags % 8 + 1 if flags >= 128 else 0

    names = []
    place = 13 + table_size(content[10])
    while content[place : place + 1] in (b"!", b",") and place + 10 < len(content):
        if content[place] == ord(","):
            place += 11 + table_size(content[place + 9])
        else:
            label = content[place + 1]
            place += 2
            if label not in (0xF9, COMMENT):  # the first has a frame's timing
                names.append(content[place + 1 : place + 12] if label == 0xFF else b"text")
        while place < len(content) and content[place]:
            place += 1 + content[place]
        place += 1
    return Listing(dropped=(*inventory.others("extension", names, GIF), *_trailer(content[place:])))


def _bmp(content: bytes) -> Listing:
    has_long_header = int.from_bytes(content[14:18], "little") >= 124
    return Listing(dropped=("ICC profile",) * (has_long_header and content[70:74] in (b"DEBM", b"KNIL")))


def listing(content: bytes, format: str, info: dict) -> Listing:
    """`info` is what Pillow found."""
    if format == "jpeg":
        return _jpeg(content, info)
    return {"webp": _webp, "gif": _gif, "bmp": _bmp}.get(format, lambda _: Listing())(content)
