"""Reach Dask workers. Scheduling and retries are Dask's."""

import asyncio
import logging
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from .. import threads
from ..errors import ConvergenceWarning, TvrestoreError, require

PATIENCE = 4  # seconds to reach a scheduler
log = logging.getLogger("tvrestore")


async def _greet(distributed: Any, address: str) -> None:
    """Shake hands once. A client would wait for ever on a port that accepts and then says nothing."""
    await (
        await distributed.comm.connect(address, PATIENCE, **distributed.Security().get_connection_args("client"))
    ).close()


@contextmanager
def connect(address: str, workers: int) -> Iterator[Any]:
    """A client of the scheduler at `address`, or for "local" of a new one that only this machine can reach."""
    distributed = require("distributed", "cluster")
    if address == "local":
        # Each process also serves HTTP, on every interface unless it is given an address.
        quiet = {
            "dashboard_address": "127.0.0.1:0",
            "scheduler_kwargs": {"dashboard": False},
            "silence_logs": logging.CRITICAL,
        }
        options = {"n_workers": workers, "threads_per_worker": 1, "host": "127.0.0.1", "memory_limit": 0, **quiet}
        with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
            yield client
        return
    try:
        asyncio.run(asyncio.wait_for(_greet(distributed, address), PATIENCE))
        client = distributed.Client(address, timeout=PATIENCE)
    except (OSError, ValueError, RuntimeError, AssertionError) as error:
        raise TvrestoreError(
            f"no Dask scheduler answers at {address}; start one with 'dask scheduler', or use --scheduler local"
        ) from error
    with client:
        if not client.nthreads():
            log.warning(f"the scheduler has no workers yet; waiting for 'dask worker {address}'")
        yield client


def on_one_core(function: Callable[[Any], Any], item: Any) -> Any:
    """A worker runs a task per thread, so each task keeps to one core."""
    warnings.simplefilter("ignore", ConvergenceWarning)
    with threads.limit(1):
        return function(item)


def mapped(client: Any, function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
    """A function's results for some items, in order, from the workers."""
    futures = client.map(partial(on_one_core, function), list(items), pure=False)
    try:
        yield from (future.result() for future in futures)
    finally:
        client.cancel(futures)
