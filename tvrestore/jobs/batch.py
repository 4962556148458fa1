"""Run jobs side by side. One failure is reported, and the rest finish."""

import threading
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, nullcontext
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TypeVar

from .. import threads
from ..errors import TvrestoreError, brief
from ..result import Record
from ..tiling.protocols import Remote
from .flags import as_flags
from .outcome import Outcome
from .paths import Job

Value = TypeVar("Value")
current: ContextVar[Job | None] = ContextVar("job", default=None)


@dataclass(frozen=True)
class WorkerSlot:
    """What a job is lent: a `solving` slot to hold while it computes, and a `report` for its progress.

    On a cluster, `remote` maps a function over items on the workers.
    """

    solving: AbstractContextManager = nullcontext()
    report: Callable[[Record], object] | None = None
    remote: Remote | None = None

    def once(self, function: Callable[[], Value]) -> Value:
        """Call a function where the pixels are read: here, or on a worker."""
        return function() if self.remote is None else next(self.remote(lambda _: function(), [None]))


Process = Callable[[Job, WorkerSlot], Outcome]
# Is told of a job as soon as it ends. An interrupt may come before its turn to be reported.
Keep = Callable[[Job, Outcome], None]


def explain(error: Exception) -> str:
    """One line on a failure."""
    if isinstance(error, TvrestoreError):
        return as_flags(str(error))
    if isinstance(error, MemoryError):
        return "there is not enough memory for it; a lower --memory makes it work in tiles"
    if isinstance(error, OSError) and error.strerror:
        return error.strerror + (f": {error.filename}" if error.filename else "")
    return f"unexpected {type(error).__name__}: {brief(error, 300)}. Please report this"


def attempt(process: Process, job: Job, slot: WorkerSlot) -> Outcome:
    """A job's outcome, whether it succeeds or fails."""
    token = current.set(job)
    try:
        return process(job, slot)
    except BrokenPipeError:
        raise
    except Exception as error:
        # A job with several inputs clears `current`, and names the one at fault itself.
        message = f"{job.input}: {explain(error)}" if current.get() else explain(error)
        return Outcome(str(job.input), error=message)
    finally:
        current.reset(token)


def run(
    process: Process, jobs: Sequence[Job], cores: int, report: Callable[[Record], object] | None, keep: Keep
) -> Generator[Outcome, None, None]:
    """The jobs' outcomes, in order. One more job is in hand than is solving, to read and write meanwhile."""
    if len(jobs) <= 1:
        with threads.limit(cores):
            yield from (attempt(process, job, WorkerSlot(report=report)) for job in jobs)
        return
    lanes = min(cores, len(jobs))
    stopping = threading.Event()

    def check(_: Record) -> None:
        if stopping.is_set():
            raise KeyboardInterrupt

    slot = WorkerSlot(threading.Semaphore(lanes), check)

    def work(job: Job) -> Outcome:
        with threads.limit(cores // lanes):
            outcome = attempt(process, job, slot)
        keep(job, outcome)
        return outcome

    pool = ThreadPoolExecutor(lanes + 1)
    try:
        for future in [pool.submit(work, job) for job in jobs]:
            # In short waits: a signal that lands on another thread does not wake an endless one.
            while not wait([future], 0.2).done:
                pass
            yield future.result()
    finally:
        stopping.set()
        pool.shutdown(cancel_futures=True)
