"""Share the cores. Kernels release the GIL, so ordinary threads run them side by side."""

import math
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import TypeVar

from . import cgroups

Item = TypeVar("Item")
Value = TypeVar("Value")

_limit: ContextVar[int | None] = ContextVar("cores", default=None)


@cache
def _quota() -> int:
    """The cores' worth of time that a container or a job may use. More threads would only be throttled."""
    return min(map(math.ceil, cgroups.cpu_quotas()), default=sys.maxsize)


def available() -> int:
    """The number of cores that this process may run on."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(allowed, _quota())


def cores() -> int:
    """The number of cores that the calling thread may use."""
    return _limit.get() or available()


@contextmanager
def limit(count: int | None) -> Iterator[None]:
    """Use at most `count` cores inside the block. None keeps the present limit."""
    token = _limit.set(count or _limit.get())
    try:
        yield
    finally:
        _limit.reset(token)


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    # Keyed by process: the threads of a parent's pool do not exist after a fork.
    return ThreadPoolExecutor(available(), thread_name_prefix=f"tvrestore-{process}")


def spread(work: Callable[[Item], Value], items: Iterable[Item]) -> list[Value]:
    """Map `work` over `items` on the cores allowed. Each call gets one core, so nesting is safe."""
    todo = list(items)
    if min(cores(), len(todo)) <= 1:
        return [work(item) for item in todo]
    queue = list(enumerate(todo))[::-1]
    done: dict[int, Value] = {}

    def drain() -> None:
        with limit(1):
            try:
                while True:
                    try:
                        index, item = queue.pop()
                    except IndexError:
                        return
                    done[index] = work(item)
            finally:
                queue.clear()  # after a failure or Ctrl-C the other threads stop too

    helpers = [_pool(os.getpid()).submit(drain) for _ in range(min(cores(), len(todo)) - 1)]
    drain()
    for helper in helpers:
        if not helper.cancel():
            helper.result()
    return [done[index] for index in range(len(todo))]


def slabs(shape: tuple[int, ...], size: int = 1 << 17, min_rows: int = 1) -> list[slice]:
    """Cut the first axis into pieces of about `size` elements, and of `min_rows` rows or more."""
    rows = max(1, min_rows, size // max(math.prod(shape[1:]), 1))
    return [slice(start, min(start + rows, shape[0])) for start in range(0, shape[0], rows)]


def with_margins(shape: tuple[int, ...], margin: int, work: Callable[[slice, slice, slice], Value]) -> list[Value]:
    """Call `work(wide, inner, own)` on each slab of the first axis, side by side.

    `own` is the slab, `wide` adds `margin` rows each way, and `inner` finds the slab within `wide`.
    """

    def one(own: slice) -> Value:
        start = max(own.start - margin, 0)
        return work(slice(start, own.stop + margin), slice(own.start - start, own.stop - start), own)

    return spread(one, slabs(shape, min_rows=4 * margin))


def by_rows(shape: tuple[int, ...], work: Callable[[tuple[slice, slice]], Value]) -> list[Value]:
    """Call `work(index)` on each slab of an image (channels, *space), side by side.

    A chain of NumPy steps then stays in cache, and uses every core.
    """
    return spread(lambda rows: work((slice(None), rows)), slabs(shape[1:]))
