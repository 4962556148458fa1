"""The Portable Float Map, grey or colour. Its rows run from the bottom up."""

import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...errors import InputError
from ..colours import from_interleaved
from ..limits import check_claim, check_size
from ..picture import Native, Picture
from ..source import How, Source

_HEADER = re.compile(rb"P([fF])\s+(\d+)\s+(\d+)\s+([-+]?[\d.]+(?:[eE][-+]?\d+)?)\s")


@dataclass(frozen=True)
class Scale(Native):
    """The header's last number. A negative one means little-endian.

    Its size is a unit that readers do not agree on, so it is carried over and never applied.
    """

    number: float = -1.0

    @property
    def dtype(self) -> np.dtype:
        return np.dtype("<f4" if self.number < 0 else ">f4")


def read(source: Source) -> Picture:
    content = source.file.read()
    header = _HEADER.match(content)
    if not header or not 0 < abs(number := float(header[4])) < math.inf:
        raise InputError("the PFM header is damaged")
    shape = (int(header[3]), int(header[2]), 3 if header[1] == b"F" else 1)
    start = header.end()
    check_claim(shape, 4, len(content) - start)
    check_size(shape, 4)
    size = 4 * math.prod(shape)
    # Some writers end the header with a space or a carriage return before the newline. A sample may look like either.
    if not content[start : len(content) - size].strip() and not header[0].endswith(b"\n"):
        start = len(content) - size
    native = Scale(
        number,
        extras=(f"scale factor of {abs(number):g}",) * (abs(number) != 1),
        dropped=("data after its picture",) * bool(content[start + size :].strip()),
    )
    pixels = np.frombuffer(content, native.dtype, math.prod(shape), start).reshape(shape)
    return from_interleaved(pixels[::-1].astype(np.float32), "pfm", False, native=native)


def write(path: Path, picture: Picture, how: How) -> None:
    pixels = picture.interleaved()
    height, width, channels = pixels.shape
    scale = picture.own(Scale) or Scale()
    header = f"P{'F' if channels == 3 else 'f'}\n{width} {height}\n{scale.number!r}\n"
    path.write_bytes(header.encode() + pixels[::-1].astype(scale.dtype).tobytes())
