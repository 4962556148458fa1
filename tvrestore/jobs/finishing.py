"""The start and the end that every job shares, be it of a picture, a table, a video or a surface."""

import logging
from collections.abc import Callable

from ..io.tables import records
from ..result import Result
from ..solvers.run import Run
from ..tasks import runs
from .batch import WorkerSlot
from .outcome import Outcome, brief_result
from .paths import Job
from .settings import Settings

log = logging.getLogger("tvrestore")


def start(settings: Settings, slot: WorkerSlot) -> Run:
    """A run under the user's stopping rule."""
    return runs.start_run(settings.request.tol, settings.request.max_iter, slot.report)


def _pass_on_findings(result: Result) -> None:
    """Say what a task's automatic choices left in doubt."""
    for message in result.details.get("warnings", ()):
        log.warning(message)
    for message in result.details.get("notes", ()):
        log.info(message)


def conclude(job: Job, settings: Settings, result: Result, write: Callable[[], object]) -> Outcome:
    """Write the logs and then the output, which `--strict` withholds from a run that did not converge."""
    _pass_on_findings(result)
    if job.log:
        records.write_history(job.log, result.history)
    if job.plot:
        from ..report import plots

        plots.save(plots.convergence(result.history, f"{result.method} ({result.solver})"), job.plot)
    withheld = settings.strict and not result.converged
    if not result.converged:
        remedy = "nothing was written, because of --strict" if withheld else "raise --max-iter or --tol"
        message = f"{result.method} did not converge in {result.iterations} iterations; {remedy}"
        log.warning(message)
    if not withheld:
        write()
    return Outcome(str(job.input), None if withheld else str(job.output), brief_result(result))
