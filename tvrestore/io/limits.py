"""Refuse a file from its header, before decoding it would exhaust the machine."""

import io
import math
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..tiling.memory import free_memory
from .picture import describe

MAX_CELLS = 8_000_000_000
MAX_STREAMED = 10**13
DEFLATE = 1100  # no stream of it expands more
EMPTY_CHUNKS = 1e6  # the most by which an array may exceed its store, in which chunks of one value take no room
PIECE = 1 << 24
COPIES = 3  # the input, the output, and the encoder's view of it


def size_text(count: float) -> str:
    """A number of bytes, for a message."""
    return f"{count / 1e9:.4g} GB" if count >= 1e9 else f"{count / 1e6:.0f} MB"


def check_claim(shape: Sequence[int], itemsize: float, stored: int, ratio: float = 1) -> None:
    """Raise if `stored` bytes, which expand by at most `ratio`, cannot hold the array that a header announces."""
    if math.prod(int(n) for n in shape) * itemsize > stored * ratio:
        claim = describe(tuple(shape))
        raise InputError(f"the file is damaged or truncated: its header says {claim}, which it is too short to hold")


def check_count(count: int, things: str, *, each: float = 1, stored: float = math.inf, limit: float = math.inf) -> None:
    """Raise if a header announces more `things` than `limit`, or than `stored` bytes can hold at `each` bytes apiece.

    Call it before anything loops over the count, or allocates by it.
    """
    if count < 0 or count * each > stored:
        raise InputError(
            f"the file is damaged or truncated: its header says {count:,} {things}, which it is too short to hold"
        )
    if count > limit:
        raise InputError(f"it has {count:,} {things}, over the limit of {limit:,}")


def check_size(shape: Sequence[int], itemsize: int) -> None:
    """Raise if an array that a header announces is over the limit, or would not fit in memory."""
    cells = math.prod(int(n) for n in shape)
    if cells == 0:
        raise InputError(f"it has no pixels: its header says {describe(tuple(shape))}")
    if cells > MAX_CELLS:
        raise InputError(f"its header says {describe(tuple(shape))}, over the limit of {MAX_CELLS:,} values")
    if (needed := cells * itemsize * COPIES) > 1e8 and needed > (free := free_memory()):
        raise InputError(
            f"its header says {describe(tuple(shape))}, which needs {size_text(needed)} of memory, "
            f"and {size_text(free)} is free"
        )


def unpacked(packed: Any, limit: float = math.inf) -> io.BytesIO:
    """All that a decompressing file gives, unless it would not fit in memory, or is over `limit` bytes and a piece."""
    room = free_memory() // COPIES
    plain = io.BytesIO()
    while piece := packed.read(PIECE):
        plain.write(piece)
        if plain.tell() > room + PIECE:
            raise InputError("once unpacked, it would not fit in memory")
        if plain.tell() > max(limit, PIECE):
            raise InputError(f"it unpacks to over {size_text(plain.tell())}, far more than data does; unpack it first")
    plain.seek(0)
    return plain


def check_disk(shape: Sequence[int], itemsize: int, folder: Path, remedy: str) -> None:
    """Raise if a grid would not fit on the disk that holds a folder."""
    if (needed := math.prod(map(float, shape)) * itemsize) > (free := shutil.disk_usage(folder).free):
        grid = "×".join(f"{size:,.9g}" for size in shape[::-1])
        raise InputError(
            f"a grid of {grid} cells needs {size_text(needed)} of disk, and {size_text(free)} is free{remedy}"
        )


def check_streamed(shape: Sequence[int]) -> None:
    """Raise if an array that stays on disk is over its own, far higher limit."""
    if math.prod(int(n) for n in shape) > MAX_STREAMED:
        raise InputError(f"its header says {describe(tuple(shape))}, over the limit of {MAX_STREAMED:,} values")
