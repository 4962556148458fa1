"""PBM, PGM and PPM, plain or raw, with their declared largest value."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...errors import InputError
from ..colours import from_interleaved
from ..limits import check_claim, check_size
from ..picture import Coding, Native, Picture
from ..source import How, Source

_NUMBER = rb"(?:\s|#[^\n\r]*[\n\r])+(\d+)"


@dataclass(frozen=True)
class Remarks(Native):
    """The lines of comment in the header."""

    lines: bytes = b""


def read(source: Source) -> Picture:
    content = source.file.read()
    kind = content[1] - ord("0")
    bitmap = kind in (1, 4)
    channels = 3 if kind in (3, 6) else 1
    header = re.match(rb"P\d" + _NUMBER * (2 if bitmap else 3) + rb"\s", content)
    if not header or not 0 < (top := 1 if bitmap else int(header[3])) < 65536:
        raise InputError("the PNM header is damaged")
    width = int(header[1])
    height = int(header[2])
    body = content[header.end() :]
    dtype = np.dtype("u2" if top > 255 else "u1")
    count = width * height * channels
    check_claim((height, width, channels), 1 / 8 if bitmap else 1, len(body))
    check_size((height, width, channels), dtype.itemsize)
    if kind <= 3:
        body = re.sub(rb"#[^\n\r]*", b"", body)
        values = np.array(re.findall(rb"[01]", body) if bitmap else body.split(), dtype="S").astype(dtype)
    elif bitmap:
        rows = np.frombuffer(body, np.uint8, height * -(-width // 8)).reshape(height, -1)
        values = np.unpackbits(rows, axis=1, count=width).ravel()
    else:
        values = np.frombuffer(body, dtype.newbyteorder(">"), len(body) // dtype.itemsize).astype(dtype)
    if values.size < count:
        raise InputError("the PNM file is truncated")
    pixels = values[:count].reshape(height, width, channels)
    if kind > 3 and re.match(rb"\s*P[1-6]\s", body[height * -(-width // 8) if bitmap else pixels.nbytes :]):
        raise InputError("it holds several images one after another; split it, so that none is lost")
    lines = b"".join(line + b"\n" for line in re.findall(rb"#[^\n\r]*", header[0]))
    native = Remarks(lines, extras=("comment",) * bool(lines))
    if bitmap:  # 1 is black
        return from_interleaved((1 - pixels) * np.uint8(255), "pnm", False, coding=Coding(bits=1), native=native)
    return from_interleaved(
        pixels, "pnm", False, coding=Coding(top=None if top in (255, 65535) else top), native=native
    )


def write(path: Path, picture: Picture, how: How) -> None:
    pixels = picture.interleaved()
    top = picture.white
    height, width, channels = pixels.shape
    remarks = (picture.own(Remarks) or Remarks()).lines
    if picture.coding.bits == 1:
        path.write_bytes(
            b"P4\n%s%d %d\n" % (remarks, width, height) + np.packbits(pixels[..., 0] < 128, axis=1).tobytes()
        )
        return
    header = b"P%d\n%s%d %d\n%d\n" % (6 if channels == 3 else 5, remarks, width, height, top)
    path.write_bytes(header + pixels.astype(">u2" if top > 255 else "u1").tobytes())
