"""Inpaint one file, whole or in tiles."""

from dataclasses import replace
from functools import partial

import numpy as np
from numpy import ndarray

from ..io.mapped import Mapped
from ..io.picture import Picture, Planes
from ..planning.filling import Filler
from ..result import Result
from ..solvers.run import Run
from ..tiling import filling as tiling
from . import files, finishing, holes, resuming
from .batch import Turn
from .holes import Masking
from .outcome import Outcome
from .paths import Job
from .settings import Settings


def _in_tiles(
    settings: Settings[Masking], job: Job, turn: Turn, picture: Picture, scratch: files.Scratch
) -> tuple[Outcome, float]:
    mask, image = files.companion(job, "mask", scratch), Planes(picture)
    hole = holes.Streamed(picture, mask and holes.fitted(mask, picture.space), settings.own)
    cover = tiling.survey_tiles(image, settings.budget())
    if settings.own.inner_only:
        hole = hole.with_outer(Mapped.create(scratch(), picture.space, np.dtype(bool)), cover)
    share, densest = turn.once(partial(tiling.shares, hole, cover))
    holes.check_share(share, mask is not None or bool(settings.own.mask_color))
    plan = partial(tiling.tiled, image, hole, resuming.request(job, settings, picture), settings.budget(), densest)
    return finishing.in_tiles(job, settings, turn, picture, scratch, plan, hole.closed), share


def process(settings: Settings[Masking], job: Job, turn: Turn) -> Outcome:
    """Read, fill and write a job's input."""
    everywhere = bool(settings.request.sigma or settings.request.params.get("weight"))

    def cost(picture: Picture, share: float = everywhere) -> int:
        return tiling.footprint(picture.channels, picture.dtype.itemsize, share)

    def solve(image: ndarray, run: Run) -> Result:
        filler = Filler.chosen(image, hole, resuming.request(job, settings, picture))
        return filler.result(filler.apply(image, hole, run), run)

    with files.Scratch(job.output) as scratch:
        picture, tiled = files.open_input(settings, job, scratch, cost)
        if not tiled:
            mask = files.companion(job, "mask")
            hole, transparent = holes.find_hole(picture, mask, settings.own)
            share = int(np.count_nonzero(hole)) / hole.size
            tiled = hole[0].size * cost(picture, share) > settings.budget() and share < 1
        if tiled:
            outcome, share = _in_tiles(settings, job, turn, picture, scratch)
        else:
            holes.check_share(share, mask is not None or bool(settings.own.mask_color))
            outcome = finishing.whole(
                job, settings, turn, picture, solve, lambda part, _: holes.closed(part, hole, transparent)
            )
    assert outcome.result
    return replace(outcome, result=replace(outcome.result, details=outcome.result.details | {"hole": share}))
