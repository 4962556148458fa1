"""Restore a picture, whatever the task: plan, solve, score and write."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..io.picture import Picture, Planes
from ..lazy import LazyArray
from ..tiling import execute
from ..tiling.protocols import Task
from . import files, finishing, outputs, residuals, resuming, scoring, tangents
from .batch import WorkerSlot
from .outcome import Outcome
from .outputs import Amend, Watch
from .paths import Job
from .settings import Settings, informed


def restore(
    job: Job,
    settings: Settings,
    slot: WorkerSlot,
    picture: Picture,
    scratch: files.Scratch,
    task: Task,
    amend: Amend | None = None,
    watch: Watch | None = None,
    data: LazyArray | None = None,
) -> Outcome:
    """Whatever could be refused is refused before the solve: the output's format, the residual's, and the reference.

    The task works on `data`, which is by default the picture's values.
    """
    target = outputs.target_for(job, settings, amend(picture, ()) if amend and picture.in_memory else picture)
    picture = outputs.in_order_for(target, picture)
    write_residual = residuals.writer(job.extras.get("residual"), picture)
    scorer = scoring.Scorer.of(job, settings, picture, scratch, slot)

    with resuming.claimed(job, target.format):
        in_pieces = not picture.in_memory or files.is_zarr(target.format)
        with slot.solving:
            run = finishing.start(settings, slot)
            budget = settings.budget()
            plan = slot.once(
                partial(execute.make_plan, task, data or Planes(picture), budget, in_pieces, seeks_fills=False)
            )
            output, plan = outputs.opened(job, settings, picture, target, plan, scratch, amend)
            output.store.watch = watch
            execute.announce(plan)
            execute.execute(plan, output.store, run, output.draft, slot.remote)
            result = plan.result(np.empty(0), run)
        if picture.fills:
            result.details["warnings"] = [picture.fills.warning, *result.details.get("warnings", ())]
        if spacing := informed(settings.request, picture).spacing:
            result.details["spacing"] = spacing
        restored = output.store.output
        scores = scorer.scores(restored, target.factor) if scorer else None

        def write() -> None:
            if path := job.extras.get("tangents"):
                tangents.write(path, result, picture, job.input.name)
            write_residual(restored, target.factor)
            output.deliver(settings.quality or outputs.quality_for(target, result))

        outcome = finishing.conclude(job, settings, result, write)
    if scorer and outcome.output and (stored := scoring.as_compressed(job.output, target)):
        scores = scorer.scores(stored, target.factor)
    return replace(outcome, scores=scores)
