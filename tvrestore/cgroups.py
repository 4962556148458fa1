"""The limits that containers, Slurm and systemd set through Linux's control groups, of version 1 or 2."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

ROOT = Path("/sys/fs/cgroup")
MEMBERSHIP = Path("/proc/self/cgroup")


def _groups(root: Path, controller: str) -> Iterator[Path]:
    """This process's own group and all above it, since a limit may be set on any. A container sees only some."""
    own = {"": "/", controller: "/"}  # version 2 names no controller
    with suppress(OSError, ValueError):
        for line in MEMBERSHIP.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            own |= {one: name for one in controllers.split(",") if one in own}
    for mount, name in own.items():
        inner = Path(name.lstrip("/"))
        yield from (root / mount / group for group in (inner, *inner.parents))


def _numbers(group: Path, *names: str) -> list[int]:
    """The numbers in some of a group's files. There are none if a file is absent, or says "max" or -1 for no limit."""
    try:
        numbers = [int(word) for name in names for word in (group / name).read_text().split()]
    except (OSError, ValueError):
        return []
    return numbers if all(number > 0 for number in numbers) else []


def memory_limits(root: Path = ROOT) -> list[int]:
    """In bytes. Above `memory.high` a process is not killed, but slowed to a crawl."""
    names = ("memory.max", "memory.high", "memory.limit_in_bytes")
    return [limit for group in _groups(root, "memory") for name in names for limit in _numbers(group, name)]


def cpu_quotas(root: Path = ROOT) -> list[float]:
    """In cores: a quota of time over its period."""
    files = (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"])
    pairs = (_numbers(group, *names) for group in _groups(root, "cpu") for names in files)
    return [pair[0] / pair[1] for pair in pairs if len(pair) == 2]
