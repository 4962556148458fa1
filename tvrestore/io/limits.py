"""Refuse a file from its header, before decoding it would exhaust the machine."""

import math
from collections.abc import Sequence
from pathlib import Path

from ..errors import InputError
from .picture import describe

MAX_CELLS = 8_000_000_000
MAX_STREAMED = 10**13
DEFLATE = 1100  # no stream of it expands more
COPIES = 3  # the input, the output, and the encoder's view of it

_CONTAINER_FILES = ("memory.max", "memory/memory.limit_in_bytes")


def free_memory(groups: Path = Path("/sys/fs/cgroup")) -> int:
    """The bytes that this process can still take, within any container or address-space limit."""
    import psutil

    process = psutil.Process()
    free = psutil.virtual_memory().available
    for limit in _CONTAINER_FILES:
        try:  # the group's own usage counts cached files, which give way, so ours is taken instead
            free = min(free, int((groups / limit).read_text()) - process.memory_info().rss)
        except (OSError, ValueError):
            continue
    if hasattr(psutil, "RLIMIT_AS") and (space := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        free = min(free, space - process.memory_info().vms)
    return max(free, 0)


def size_text(count: float) -> str:
    """A number of bytes, for a message."""
    return f"{count / 1e9:.4g} GB" if count >= 1e9 else f"{count / 1e6:.0f} MB"


def check_claim(shape: Sequence[int], itemsize: float, stored: int, ratio: float = 1) -> None:
    """Raise if `stored` bytes, which expand by at most `ratio`, cannot hold the array that a header announces."""
    if math.prod(int(n) for n in shape) * itemsize > stored * ratio:
        claim = describe(tuple(shape))
        raise InputError(f"the file is damaged or truncated: its header says {claim}, which it is too short to hold")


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


def check_streamed(shape: Sequence[int]) -> None:
    """Raise if an array that stays on disk is over its own, far higher limit."""
    if math.prod(int(n) for n in shape) > MAX_STREAMED:
        raise InputError(f"its header says {describe(tuple(shape))}, over the limit of {MAX_STREAMED:,} values")
