"""The flow that `denoise` and `inpaint` share: settings, jobs, results, and the exit status."""

import sys
from collections.abc import Callable, Generator, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from .. import io, noise, registry, threads
from ..errors import ParameterError
from ..io import records
from ..scale import batch, jobs
from ..scale.files import Settings
from ..scale.guard import guard
from . import FAILED, NOT_CONVERGED, config, display, hints
from .options import channel_axis_of

SUMMARY_COLUMNS = ("input", "output", "method", "solver", "sigma", "iterations", "converged", "seconds", "error")


def model_call(task: str, options: dict[str, Any], names: Sequence[str]) -> dict[str, Any]:
    """The API's keyword arguments: the method with its parameters, checked, and the options in `names`."""
    params = config.merge(task, options)
    display.show_messages(options["quiet"])
    if task == "denoise" and "noise" in params:  # as `params` in the JSON output has it
        options["noise"] = params.pop("noise")
    values, params = noise.split(options.get("noise"), params) if task == "denoise" else ({}, params)
    method = registry.get(task, options["method"] or registry.implied(task, options["solver"], params))
    method.solver(options["solver"])
    given = {name: options[name] for name in ("method", "solver", "tol", "max_iter", *names)}
    return {name: value for name, value in given.items() if value is not None} | values | method.check(params)


def report(rows: Iterable[batch.Row], count: int, options: dict[str, Any], done: list[batch.Row]) -> int:
    """Print each row as it comes, add it to `done`, and return the exit status."""
    for row in rows:
        done.append(row)
        if "error" in row:
            display.error(row["error"])
        if options["json"]:
            display.say(records.json_line(row))
        elif not options["quiet"] and "error" not in row and count > 1:
            display.summary(row, False, sys.stdout)
    if any("error" in row for row in done):
        return FAILED
    return NOT_CONVERGED if options["strict"] and not all(row.get("converged", True) for row in done) else 0


def _cores(options: dict[str, Any]) -> int:
    return min(options["jobs"] or sys.maxsize, threads.available())


def _runner(scheduler: str | None) -> Callable[..., Generator[batch.Row, None, None]]:
    if not scheduler:
        return batch.run
    from ..scale import cluster

    return partial(cluster.run, scheduler)


def _sharers(options: dict[str, Any], inputs: int) -> int:
    """How many jobs share the memory budget. On a cluster, --memory is what each task may take."""
    if options["scheduler"]:
        return 1 if options["memory"] else _cores(options)
    return min(_cores(options), inputs)


def execute(process: batch.Process, todo: list[jobs.Job], options: dict[str, Any]) -> int:
    """Run the jobs, show and record their results, and return the exit status."""
    streaming = todo[0].output == io.STREAM
    if streaming and (options["json"] or sys.stdout.isatty()):
        clash = "--json needs it too" if options["json"] else "it is a terminal"
        raise ParameterError(f"the image would go to standard output, but {clash}; name a file with -o")
    skipped = [options["skip_existing"] and not streaming and job.output.exists() for job in todo]
    fresh = [job for job, skip in zip(todo, skipped) if not skip]
    done: list[batch.Row] = []
    with display.progress(len(todo), options["quiet"]) as (on_record, advance):
        results = _runner(options.get("scheduler"))(process, fresh, _cores(options), on_record)

        def rows() -> Iterable[batch.Row]:
            for job, skip in zip(todo, skipped):
                yield ({"input": str(job.input), "output": str(job.output), "skipped": True} if skip else next(results))
                advance()

        try:
            status = report(rows(), len(todo), options, done)
        finally:
            results.close()
    if len(todo) == 1 and "error" not in done[0] and not options["json"] and not options["quiet"]:
        display.summary(done[0], True, sys.stderr if streaming else sys.stdout)
    if options.get("summary"):
        records.write_csv(options["summary"], done, SUMMARY_COLUMNS)
    return status


def restore(
    task: str,
    process: Callable[[Settings, jobs.Job, batch.Turn], batch.Row],
    options: dict[str, Any],
    called: Sequence[str],
    own: Sequence[str] = (),
) -> int:
    """Run a task over its inputs. `called` options go to the API, and `own` ones to `process`."""
    settings = Settings(
        model_call(task, options, called),
        {name: options[name] for name in own},
        channel_axis_of(options),
        **{name: options[name] for name in ("dtype", "quality", "peak", "strict", "memory")},
        resume=options["skip_existing"],
    )
    if options["in_place"] and options["skip_existing"] and not options["output"]:
        raise ParameterError("--skip-existing with --in-place would skip every file")
    companions = {role: options[role] for role in ("reference", "mask") if options.get(role)}
    placing = {name: options[name] for name in ("format", "recursive", "in_place", "log", "plot")}
    todo = jobs.plan(task, options["inputs"], options["output"], companions=companions, **placing)
    read = [path for job in todo for path in (job.input, *job.companions.values())]
    written = [pair for job in todo for pair in ((job.output, job.input), (job.log, None), (job.plot, None))]
    guard([*read, options["config"]], [*written, (options["summary"], None)], options["in_place"])
    if options["scheduler"] and io.STREAM in (todo[0].input, todo[0].output):
        raise ParameterError("workers cannot reach standard input or output; name files, or leave out --scheduler")
    hints.warn_of_slips(task, options, settings.call)
    settings = replace(settings, sharers=_sharers(options, len(todo)))
    return execute(partial(process, settings), todo, options)
