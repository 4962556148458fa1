"""List what JPEG, WebP, GIF and BMP files hold besides their pixels. Pillow passes over what it does not know."""

import re
import struct
from typing import NamedTuple

from .. import inventory
from . import markers, mpf, photoshop
from .markers import APPLICATIONS, COMMENT

# By how they begin: the segments that Pillow reads and writes, and thumbnails.
UNDERSTOOD: tuple[bytes, ...] = (
    b"JFIF\0",
    b"JFXX\0",
    b"Exif\0",
    b"http://ns.adobe.com/xap/1.0/\0",
    b"ICC_PROFILE\0",
    b"Adobe",
    mpf.LABEL,
    photoshop.LABEL,
)
# Those that hold offsets into the old file, or a signature or more layers of the old pixels.
STALE = (b"JP", b"urn:iso:std:iso:ts:21496", b"FPXR")
PADDING = 1024  # bytes after the picture; cameras leave up to so many
# What shows that fewer bytes are data all the same: a video, Samsung's records, a picture or an archive.
SIGNATURES = (b"ftyp", b"SEFT", markers.START, b"PK\3\4")
WEBP = {b"VP8 ", b"VP8L", b"VP8X", b"ALPH", b"ANIM", b"ANMF", b"ICCP", b"EXIF", b"XMP "}
GIF = {b"NETSCAPE2.0", b"ANIMEXTS1.0", b"ImageMagick"}


class Listing(NamedTuple):
    """`passed` are whole segments that a JPEG writes back. See `inventory` for the rest."""

    passed: bytes = b""
    extras: tuple[str, ...] = ()
    dropped: tuple[str, ...] = ()
    gain_map: mpf.GainMap | None = None


def trailer(rest: bytes, padding: int = PADDING) -> tuple[str, ...]:
    """The phrase for what follows a picture, unless that is only padding."""
    is_data = len(rest.strip(b"\0\xff")) > padding or any(signature in rest for signature in SIGNATURES)
    return ("data after its picture, such as a video",) * is_data


def _name(marker: int, body: bytes) -> str:
    label = re.match(rb"[ -~]{0,40}", body)
    return f"APP{marker - APPLICATIONS[0]} {label[0].decode() if label else ''}"


def _jpeg(content: bytes, info: dict) -> Listing:
    every = list(markers.walk(content))
    attached = mpf.attached(content, every, info.get("xmp") or b"")
    understood = (*UNDERSTOOD, mpf.ISO_LABEL) if attached.gain_map else UNDERSTOOD
    unknown = [(marker, body) for marker, body, _ in every if marker in APPLICATIONS and body.strip(b"\0")]
    unknown = [(marker, body) for marker, body in unknown if not body.startswith(understood)]
    kept = [(marker, body) for marker, body in unknown if not body.startswith(STALE)]
    comments = [(marker, body) for marker, body, _ in every if marker == COMMENT][:-1]  # Pillow has the last
    lists_pictures = any(one.body.startswith(mpf.LABEL) for one in every)
    resources = info.get("photoshop", {})
    extras = (
        *inventory.present({"HDR gain map": attached.gain_map}),
        *photoshop.extras(resources),
        *inventory.others("segment", [_name(*one) for one in kept]),
    )
    dropped = (
        *[f"other pictures of this MPO file with {attached.others + 1} pictures"] * bool(attached.others),
        *inventory.others("segment", [_name(*one) for one in unknown if one[1].startswith(STALE)]),
        *photoshop.dropped(resources),
        *trailer(attached.rest, 0 if lists_pictures else PADDING),
    )
    return Listing(b"".join(markers.packed(*one) for one in kept + comments), extras, dropped, attached.gain_map)


def _webp(content: bytes) -> Listing:
    names = []
    place = 12
    while place + 8 <= min(len(content), 8 + int.from_bytes(content[4:8], "little")):
        name, size = struct.unpack_from("<4sI", content, place)
        names.append(name)
        place += 8 + size + size % 2
    return Listing(dropped=(*inventory.others("chunk", names, WEBP), *trailer(content[place:])))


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
    return Listing(dropped=(*inventory.others("extension", names, GIF), *trailer(content[place:])))


def _bmp(content: bytes) -> Listing:
    has_long_header = int.from_bytes(content[14:18], "little") >= 124
    return Listing(dropped=("ICC profile",) * (has_long_header and content[70:74] in (b"DEBM", b"KNIL")))


def listing(content: bytes, format: str, info: dict) -> Listing:
    """`info` is what Pillow found."""
    if format == "jpeg":
        return _jpeg(content, info)
    return {"webp": _webp, "gif": _gif, "bmp": _bmp}.get(format, lambda _: Listing())(content)
