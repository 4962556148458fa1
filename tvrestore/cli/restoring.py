"""The flow that the restoring commands share: settings, jobs, results, and the exit status."""

import logging
import os
import sys
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import click

from .. import io, noise, registry, threads
from ..errors import ParameterError
from ..io.tables import records
from ..jobs import batch, paths
from ..jobs.guard import check_writable, guard
from ..jobs.outcome import Outcome
from ..jobs.settings import Own, Settings
from ..tasks.request import Request
from . import FAILED, NOT_CONVERGED, config, display, hints
from .options import gathered

SUMMARY_COLUMNS = ("input", "output", "method", "solver", "sigma", "iterations", "converged", "seconds", "error")


def _request(task: str, options: dict[str, Any]) -> Request:
    """The method with its parameters, checked, and the options that go with it."""
    params = config.merge(task, options)
    display.show_messages(options["quiet"])
    for name in params.keys() & config.KINDS & options.keys():
        context = click.get_current_context()
        option = next(one for one in context.command.params if one.name == name)
        text = params.pop(name)
        options[name] = option.type_cast_value(context, str(text).split(";") if option.multiple else text)
    values, params = noise.split(options.get("noise"), params) if "noise" in options else ({}, params)
    method = registry.get(task, options["method"] or registry.implied(task, options["solver"], params))
    method.solver(options["solver"])
    return gathered(Request, options, params=values | method.check(params))


def _report(outcome: Outcome, brief: bool, options: dict[str, Any]) -> Outcome:
    """Print an outcome as it comes."""
    if outcome.error:
        display.error(outcome.error)
    if options["json"]:
        display.say(records.json_line(outcome.record()))
    elif not options["quiet"] and not outcome.error and brief:
        display.summary(outcome.record(), False, sys.stdout)
    return outcome


def _cores(options: dict[str, Any]) -> int:
    return min(options["jobs"] or sys.maxsize, threads.available())


def _runner(scheduler: str | None) -> Callable[..., Generator[Outcome, None, None]]:
    if not scheduler:
        return batch.run
    from ..jobs import cluster

    return partial(cluster.run, scheduler)


def _sharers(options: dict[str, Any], inputs: int) -> int:
    """How many jobs share the memory budget. On a cluster, --memory is what each task may take."""
    if options["scheduler"]:
        return 1 if options["memory"] else _cores(options)
    return min(_cores(options), inputs)


def _is_done(job: paths.Job) -> bool:
    """Whether --skip-existing leaves a job out. An output that is older than its input stays too, with a warning."""
    if job.output == io.STREAM or not os.path.exists(job.output):
        return False
    if job.input.is_file() and job.input.stat().st_mtime_ns > job.output.stat().st_mtime_ns:
        message = f"{job.input} has changed since {job.output} was written; delete that to have it made again"
        logging.getLogger("tvrestore").warning(message)
    return True


def _write_summary(path: Path, todo: list[paths.Job], outcomes: dict[int, Outcome]) -> None:
    """An input that was skipped, or not reached, keeps the figures that an earlier summary has for it."""
    is_all_new = len(outcomes) == len(todo) and not any(one.skipped for one in outcomes.values())
    stored = [] if is_all_new else records.read_csv(path)
    earlier = {os.path.realpath(records.text_of(row.get("output", ""))): row for row in stored}
    rows = []
    for job in todo:
        outcome = outcomes.get(id(job))
        kept = earlier.get(os.path.realpath(job.output), {}) if not outcome or outcome.skipped else {}
        if row := kept | (outcome.record() if outcome else {}):
            rows.append(row)
    records.write_csv(path, rows, SUMMARY_COLUMNS)


def _checked(process: batch.Process, job: paths.Job, slot: batch.WorkerSlot) -> Outcome:
    check_writable(*job.written)
    return process(job, slot)


def _outcomes(process: batch.Process, todo: list[paths.Job], options: dict[str, Any]) -> list[Outcome]:
    """Run and report the jobs. However that ends, the summary has each one that was finished."""
    skipped = [options["skip_existing"] and _is_done(job) for job in todo]
    fresh = [job for job, skip in zip(todo, skipped) if not skip]
    outcomes: dict[int, Outcome] = {}

    def keep(job: paths.Job, outcome: Outcome) -> None:
        outcomes[id(job)] = outcome

    runner = _runner(options.get("scheduler"))
    done = []
    try:
        with (
            display.progress(len(todo), options["quiet"]) as (on_record, advance),
            closing(runner(partial(_checked, process), fresh, _cores(options), on_record, keep)) as results,
        ):
            for job, skip in zip(todo, skipped):
                outcome = Outcome(str(job.input), str(job.output), skipped=True) if skip else next(results)
                keep(job, outcome)
                done.append(_report(outcome, len(todo) > 1, options))
                advance()
    finally:
        if options.get("summary") and outcomes:
            _write_summary(options["summary"], todo, outcomes)
    return done


def execute(process: batch.Process, todo: list[paths.Job], options: dict[str, Any]) -> int:
    """Run the jobs, show and record their results, and return the exit status."""
    streaming = todo[0].output == io.STREAM
    if streaming and (options["json"] or sys.stdout.isatty()):
        clash = "--json needs it too" if options["json"] else "it is a terminal"
        raise ParameterError(f"the image would go to standard output, but {clash}; name a file with -o")
    done = _outcomes(process, todo, options)
    if len(todo) == 1 and not done[0].error and not options["json"] and not options["quiet"]:
        display.summary(done[0].record(), True, sys.stderr if streaming else sys.stdout)
    if any(outcome.error for outcome in done):
        return FAILED
    return NOT_CONVERGED if options["strict"] and any(one.result and not one.result.converged for one in done) else 0


def restore(
    task: str,
    process: Callable[[Settings[Own], paths.Job, batch.WorkerSlot], Outcome],
    options: dict[str, Any],
    own: type[Own],
) -> int:
    """Run a task over its inputs. `own` is the dataclass of the options that only this task has."""
    request = _request(task, options)
    hints.refuse_an_output_as_input(options)
    settings = gathered(Settings, options, request=request, own=gathered(own, options))
    if options["in_place"] and options["skip_existing"] and not options["output"]:
        raise ParameterError("--skip-existing with --in-place would skip every file")
    companions, extras = (
        {role: options[role] for role in roles if isinstance(options.get(role), Path)}
        for roles in (("reference", "mask"), ("psf_out", "residual", "noise_plot", "tangents", "mask_out"))
    )
    companions |= {f"psf {k}": one for k, one in enumerate(options.get("psf") or ()) if isinstance(one, Path)}
    placing = {name: options[name] for name in ("format", "recursive", "in_place", "log", "plot")}
    todo = paths.plan(task, options["inputs"], options["output"], companions=companions, extras=extras, **placing)
    read = [path for job in todo for path in (job.input, *job.companions.values())]
    written = [(path, job.input if path is job.output else None) for job in todo for path in job.written]
    guard(
        [*read, options["config"]],
        [*written, (options["summary"], None)],
        options["in_place"],
        options["skip_existing"],
    )
    check_writable(options["summary"])
    if options["scheduler"] and io.STREAM in (todo[0].input, todo[0].output):
        raise ParameterError("workers cannot reach standard input or output; name files, or leave out --scheduler")
    hints.warn_of_slips(task, options, request)
    settings = replace(settings, sharers=_sharers(options, len(todo)))
    return execute(partial(process, settings), todo, options)
