"""Geometry in well-known binary, as ISO and as GDAL write it."""

import struct
from collections.abc import Iterator

import numpy as np
from numpy import ndarray

from ...errors import InputError

FACETED = {15: 6, 16: 6, 17: 3}  # a polyhedral surface and a TIN are laid out as polygons are, and a triangle as one


def parts(wkb: bytes, at: int = 0) -> Iterator[tuple[ndarray, int]]:
    """The points, lines and rings in well-known binary, as rows of (x, y, z or NaN), each with where it ends."""
    order = "<" if wkb[at] else ">"
    (code,) = struct.unpack_from(order + "I", wkb, at + 1)
    extra, kind = divmod(code & 0xFFFF, 1000)
    has_z = bool(code >> 31) or extra in (1, 3)
    width = 2 + has_z + (bool(code >> 30 & 1) or extra in (2, 3))
    at = at + 5
    kind = FACETED.get(kind, kind)
    if kind > 7:
        raise InputError("it holds curved geometry; convert that to plain lines first")

    def count() -> int:
        nonlocal at
        at += 4
        return struct.unpack_from(order + "I", wkb, at - 4)[0]

    for _ in range(count() if kind >= 3 else 1):
        if kind > 3:
            part_end = at + 9  # an empty part
            for vertices, part_end in parts(wkb, at):
                yield vertices, part_end
            at = part_end
        else:
            size = 1 if kind == 1 else count()
            rows = np.frombuffer(wkb, order + "f8", size * width, at).reshape(size, width)
            at = at + 8 * size * width
            yield np.column_stack([rows[:, :2], rows[:, 2] if has_z else np.full(size, np.nan)]), at
