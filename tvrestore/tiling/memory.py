"""How much memory there is, and how much of it a run may take."""

import re
from pathlib import Path

from .. import cgroups
from ..errors import ParameterError


def free_memory(groups: Path = cgroups.ROOT) -> int:
    """The bytes that this process can still take, within the limits of its container, its job and its address space."""
    import psutil

    process = psutil.Process()
    free = psutil.virtual_memory().available
    for limit in cgroups.memory_limits(groups):
        # The group's own usage counts cached files, which give way, so ours is taken instead.
        free = min(free, limit - process.memory_info().rss)
    if hasattr(psutil, "RLIMIT_AS") and (space := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        free = min(free, space - process.memory_info().vms)
    return max(free, 0)


def parse(amount: object) -> int:
    """A number of bytes, or a text such as 500MB or 2GiB."""
    match = re.fullmatch(r"(\d+\.?\d*|\.\d+) *([kmgt]?)(i?)b?", str(amount).lower()[:40])
    size = match and int(float(match[1]) * (1024 if match[3] else 1000) ** " kmgt".index(match[2] or " "))
    if not size or size < 10**6:
        raise ParameterError(f"memory must be at least 1MB, written like 500MB or 2GB, not {amount}")
    return size


def budget(amount: int | str | None) -> int:
    """The bytes to work in: those given, or 60% of what is free."""
    return int(0.6 * free_memory()) if amount is None else parse(amount)
