"""Spread files, or the tiles of one Zarr array, over Dask workers. Scheduling and retries are Dask's."""

import asyncio
import logging
import os
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from .. import threads
from ..errors import TvrestoreError, require
from ..io import zarrs
from ..result import Record
from . import batch
from .batch import Process, Row, Turn
from .jobs import Job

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


class _Notes(logging.Handler):
    """Keeps one job's messages, so that the client can show them."""

    def __init__(self, job: Job) -> None:
        super().__init__()
        self.job, self.notes = job, list[tuple[int, str]]()

    def emit(self, record: logging.LogRecord) -> None:
        if batch.current.get() is self.job:
            self.notes.append((record.levelno, record.getMessage()))


def _whole_job(process: Process, job: Job) -> tuple[Row, list[tuple[int, str]]]:
    log.addHandler(handler := _Notes(job))
    log.setLevel(logging.INFO)
    try:
        return batch.attempt(process, job, Turn()), handler.notes
    finally:
        log.removeHandler(handler)


def _on_one_core(function: Callable[[Any], Any], item: Any) -> Any:
    """A worker runs a task per thread, so each task keeps to one core."""
    import warnings

    from ..errors import ConvergenceWarning

    warnings.simplefilter("ignore", ConvergenceWarning)
    with threads.limit(1):
        return function(item)


def _absolute(job: Job) -> Job:
    """Workers have their own working folders."""
    paths: dict[str, Any] = {
        name: Path(os.path.abspath(path)) for name in ("input", "output", "log", "plot") if (path := getattr(job, name))
    }
    return replace(job, **paths, companions={role: path.absolute() for role, path in job.companions.items()})


def run(
    address: str, process: Process, jobs: Sequence[Job], cores: int, report: Callable[[Record], object] | None
) -> Generator[Row, None, None]:
    """The jobs' rows, in order. Only names, parameters and totals pass through this process."""
    with connect(address, cores) as client:

        def remote(function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
            futures = client.map(partial(_on_one_core, function), list(items), pure=False)
            try:
                yield from (future.result() for future in futures)
            finally:
                client.cancel(futures)

        tiled = [zarrs.is_store(job.input) and job.format in (None, "zarr") for job in jobs]
        whole = [
            client.submit(_on_one_core, partial(_whole_job, process), _absolute(job), pure=False)
            for job, cut in zip(jobs, tiled)
            if not cut
        ]
        for job, cut in zip(jobs, tiled):
            if cut:
                yield batch.attempt(
                    lambda job, turn: process(_absolute(job), turn), job, Turn(report=report, remote=remote)
                )
            else:
                yield batch.attempt(partial(_collect, whole.pop(0)), job, Turn())


def _collect(future: Any, job: Job, _: Turn) -> Row:
    """A worker's row, with its messages said here and the paths as the user typed them."""
    row, notes = future.result()
    for level, message in notes:
        log.log(level, message)
    if "error" in row:
        raise TvrestoreError(row["error"].removeprefix(f"{row['input']}: "))
    return row | {"input": str(job.input), "output": row["output"] and str(job.output)}
