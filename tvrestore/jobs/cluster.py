"""Spread files, or the tiles of one Zarr array, over Dask workers."""

import logging
import os
from collections.abc import Callable, Generator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from ..errors import TvrestoreError
from ..io.volumes import folders
from ..result import Record
from ..tiling.cluster import connect, mapped, on_one_core
from . import batch, files
from .batch import Keep, Process, WorkerSlot
from .outcome import Outcome
from .paths import Job

log = logging.getLogger("tvrestore")


class _Notes(logging.Handler):
    """Keeps one job's messages, so that the client can show them."""

    def __init__(self, job: Job) -> None:
        super().__init__()
        self.job = job
        self.notes = list[tuple[int, str]]()

    def emit(self, record: logging.LogRecord) -> None:
        if batch.current.get() is self.job:
            self.notes.append((record.levelno, record.getMessage()))


def _whole_job(process: Process, job: Job) -> tuple[Outcome, list[tuple[int, str]]]:
    log.addHandler(handler := _Notes(job))
    log.setLevel(logging.INFO)
    try:
        return batch.attempt(process, job, WorkerSlot()), handler.notes
    finally:
        log.removeHandler(handler)


def _absolute(job: Job) -> Job:
    """Workers have their own working folders."""
    paths: dict[str, Any] = {
        name: Path(os.path.abspath(path)) for name in ("input", "output", "log", "plot") if (path := getattr(job, name))
    }
    paths |= {
        name: {role: path.absolute() for role, path in getattr(job, name).items()} for name in ("companions", "extras")
    }
    return replace(job, **paths)


def run(
    address: str,
    process: Process,
    jobs: Sequence[Job],
    cores: int,
    report: Callable[[Record], object] | None,
    keep: Keep,
) -> Generator[Outcome, None, None]:
    """The jobs' outcomes, in order. Only names, parameters and totals pass through this process."""
    with connect(address, cores) as client:
        slot = WorkerSlot(report=report, remote=partial(mapped, client))
        tiled = [folders.is_store(job.input) and files.is_zarr(job.format or "zarr") for job in jobs]
        whole = {
            k: client.submit(on_one_core, partial(_whole_job, process), _absolute(job), pure=False)
            for k, job in enumerate(jobs)
            if not tiled[k]
        }
        try:
            for k, job in enumerate(jobs):
                work = (lambda job, slot: process(_absolute(job), slot)) if tiled[k] else partial(_collect, whole[k])
                outcome = batch.attempt(work, job, slot)
                whole.pop(k, None)
                yield _as_typed(job, outcome)
        finally:
            for k, future in whole.items():
                if future.status == "finished":
                    keep(jobs[k], _as_typed(jobs[k], future.result()[0]))


def _as_typed(job: Job, outcome: Outcome) -> Outcome:
    return replace(outcome, input=str(job.input), output=outcome.output and str(job.output))


def _collect(future: Any, job: Job, _: WorkerSlot) -> Outcome:
    """A worker's outcome, with its messages said here."""
    outcome, notes = future.result()
    for level, message in notes:
        log.log(level, message)
    if outcome.error:
        raise TvrestoreError(outcome.error.removeprefix(f"{outcome.input}: "))
    return outcome
