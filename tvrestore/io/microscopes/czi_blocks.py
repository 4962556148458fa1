"""A CZI file's subblocks, through czifile.

Python 3.11 gets czifile's release of 2019, which has other names than later ones, and lacks or misreads several
compressions. `_old_block` and `_old_pixels` make up for that, and can go when Python 3.11 does.
"""

import logging
import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import imagecodecs
import numpy as np
from numpy import ndarray

from ...errors import InputError, require
from ..limits import check_claim, check_count
from ..source import Source

# From the ZISRAW specification: each segment's header, and the least that an entry takes in each directory.
SEGMENT_HEADER = 32
BLOCK_ENTRY = 32
ATTACHMENT_ENTRY = 128
UNCOMPRESSED, JPEG, LZW, JPEG_XR, ZSTD, ZSTD_WITH_HEADER = 0, 1, 2, 4, 5, 6
MAX_EXPANSION = 40_000  # Zstandard's, which is the highest of these
logging.getLogger("czifile").setLevel(logging.CRITICAL)  # damage is reported once, as an error


@dataclass(frozen=True)
class Block:
    """A tile of a plane. Its `start` and `size` are by letter, in the file's order. A pyramid's are `stored` smaller.

    `dtype` has a shape for a colour pixel. `pixels` gives the stored sizes and then the samples, with red first.
    """

    start: dict[str, int]
    size: dict[str, int]
    stored: dict[str, int]
    scene: int | None
    tile: int
    dtype: np.dtype
    pixels: Callable[[], ndarray]


@dataclass(frozen=True)
class Contents:
    """`attachments` has a function that gives each one's bytes, by its name."""

    xml: str
    blocks: list[Block]
    attachments: dict[str, Callable[[], bytes]]


def _unpacked_zstd(coded: bytes, length: int) -> bytes:
    """A header gives its own length, and may say that all the low bytes come before all the high ones."""
    header = coded[: coded[0]]
    if header not in (b"\1", b"\3\1\0", b"\3\1\1"):
        raise NotImplementedError("an unknown header before Zstandard")
    plain = bytes(imagecodecs.zstd_decode(coded[len(header) :], out=length))
    return np.frombuffer(plain, np.uint8).reshape(2, -1).T.tobytes() if header == b"\3\1\1" else plain


def _old_pixels(entry: Any) -> ndarray:
    dtype = np.dtype(entry.dtype).base
    length = math.prod(entry.stored_shape) * dtype.itemsize
    coded = entry.data_segment().data(raw=True)
    # Some writers name a compression that they did not apply.
    compression = UNCOMPRESSED if len(coded) == length else entry.compression
    if compression in (JPEG, JPEG_XR):
        decode = imagecodecs.jpeg8_decode if compression == JPEG else imagecodecs.jpegxr_decode
        return decode(coded)
    if compression == ZSTD_WITH_HEADER:
        coded = _unpacked_zstd(coded, length)
    elif compression in (ZSTD, LZW):
        coded = (imagecodecs.zstd_decode if compression == ZSTD else imagecodecs.lzw_decode)(coded, out=length)
    elif compression != UNCOMPRESSED:
        raise NotImplementedError(f"compression {compression}")
    samples = np.frombuffer(coded[:length], dtype).reshape(entry.stored_shape)
    return samples[..., 2::-1]  # blue comes first


def _old_block(entry: Any) -> Block:
    starts = {one.dimension: one.start for one in entry.dimension_entries}
    axes = [one for one in entry.dimension_entries if one.dimension not in ("S", "M")]
    return Block(
        start={one.dimension: one.start for one in axes},
        size={one.dimension: one.size for one in axes},
        stored={one.dimension: one.stored_size for one in axes},
        scene=starts.get("S"),
        tile=starts.get("M", -1),
        dtype=np.dtype(entry.dtype),
        pixels=partial(_old_pixels, entry),
    )


def _block(file: Any, entry: Any) -> Block:
    letters = entry.dims[:-1]  # the last is that of the samples
    samples = entry.shape[-1]
    return Block(
        start=dict(zip(letters, entry.start)),
        size=dict(zip(letters, entry.shape)),
        stored=dict(zip(letters, entry.stored_shape)),
        scene=None if entry.scene_index < 0 else entry.scene_index,
        tile=entry.mosaic_index,
        dtype=np.dtype((entry.dtype, (samples,) * (samples > 1))),
        pixels=lambda: entry.read_segment_data(file).data(),
    )


def _checked_count(source: Source, position: int, name: bytes, things: str, each: int) -> int:
    """A directory's count. czifile trusts it, and searches the whole file if the directory is not in its place."""
    source.file.seek(min(max(position, 0), source.size))
    head = source.file.read(SEGMENT_HEADER + 4)
    if not head.startswith(name):
        raise InputError(f"the CZI file is damaged or truncated: the directory of its {things} is missing")
    count = int.from_bytes(head[SEGMENT_HEADER:], "little", signed=True)
    check_count(count, things, each=each, stored=source.size - position)
    return count


def _contents(source: Source, file: Any) -> Contents:
    header = file.header
    is_old = not hasattr(file, "scenes")
    count = _checked_count(source, header.directory_position, b"ZISRAWDIRECTORY", "subblocks", BLOCK_ENTRY)
    entries = file.subblock_directory
    # Later releases leave out the entries that lie in other files.
    if header.file_part or any(one.file_part for one in entries) or len(entries) != count:
        raise InputError("it is one of a multi-file CZI set; save the set as one file first")
    blocks = [_old_block(entry) if is_old else _block(file, entry) for entry in entries]
    for block in blocks:
        if min(*block.size.values(), *block.stored.values()) < 1:
            raise InputError("the CZI file is damaged: a subblock has no pixels")
        check_claim(list(block.stored.values()), block.dtype.itemsize, source.size, MAX_EXPANSION)

    def content(entry: Any) -> bytes:
        return (entry.data_segment() if is_old else entry.read_segment_data(file)).data(raw=True)

    attachments: dict[str, Callable[[], bytes]] = {}
    if position := header.attachment_directory_position:
        _checked_count(source, position, b"ZISRAWATTDIR", "attachments", ATTACHMENT_ENTRY)
        attachments = {entry.name: partial(content, entry) for entry in file.attachment_directory}
    return Contents((header.metadata_position and file.metadata()) or "", blocks, attachments)


@contextmanager
def opened(source: Source) -> Iterator[Contents]:
    """The file's contents, which can be read for as long as it is open."""
    czifile = require("czifile", "instrument")
    with source.on_disk() as path, warnings.catch_warnings(action="ignore"), czifile.CziFile(path) as file:
        yield _contents(source, file)
