"""Photoshop's image resources, which a JPEG holds in APP13. The numbers are from Adobe's file format specification."""

import struct
from collections.abc import Mapping

from .. import inventory
from . import markers

LABEL = b"Photoshop 3.0\0"
APP13 = 0xED
IPTC = 0x404
KEPT = {0x3F0: "Photoshop caption", 0x40A: "copyright flag", 0x40B: "copyright URL"}
# The others that say more than the state of its windows: spot colours and paths; and ICC, EXIF and XMP in this place.
LOST = {0x413, 0xBB7, *range(0x7D0, 0xBB6), 0x40F, 0x422, 0x424}


def kept(resources: Mapping[int, bytes]) -> dict[int, bytes]:
    """Those that stay true when the pixels change."""
    return {code: body for code, body in resources.items() if code in KEPT}


def extras(resources: Mapping[int, bytes]) -> tuple[str, ...]:
    """What the kept ones say. A flag that is not set says nothing."""
    return inventory.present({KEPT[code]: body.strip(b"\0") for code, body in kept(resources).items()})


def dropped(resources: Mapping[int, bytes]) -> tuple[str, ...]:
    return inventory.others("Photoshop resource", [hex(code) for code in resources if code in LOST])


def packed(resources: Mapping[int, bytes]) -> bytes:
    """As few segments as hold them."""
    bodies: list[bytes] = []
    for code, body in sorted(resources.items()):
        block = b"8BIM" + struct.pack(">HHI", code, 0, len(body)) + body + bytes(len(body) % 2)
        if not bodies or len(bodies[-1]) + len(block) > markers.MAX_BODY:
            bodies.append(LABEL)
        bodies[-1] += block
    return b"".join(markers.packed(APP13, body) for body in bodies)
