"""Inpaint one file, whole or in tiles."""

import logging
from dataclasses import replace
from functools import partial

import numpy as np
from numpy import ndarray

from ..io.mapped import Mapped
from ..io.picture import Picture, Planes
from ..operators import regions
from ..planning.hole_cues import HoleCues
from ..planning.inpainting import fill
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


def _name_patch_match(image: ndarray, hole: ndarray) -> None:
    """Say what suits a wide hole better, if there is one amid the texture of a photograph."""
    if image.ndim != 3 or not (core := ~regions.dilate(~hole[0, ::4, ::4], 3)).any():
        return
    box = tuple(slice(4 * part.start, 4 * part.stop) for part in regions.windows(core, 12, small=0)[0])
    cues = HoleCues(np.where(hole[:, *box], np.nan, image[:, *box]), 2, None)
    if cues.roughness > 0.8 and cues.slope > 0.03 * cues.contrast and not cues.drawn:
        logging.getLogger("tvrestore").info(
            "a wide hole in texture gets a smooth fill; -m patch-match rebuilds texture"
        )


def process(settings: Settings[Masking], job: Job, turn: Turn) -> Outcome:
    """Read, fill and write a job's input."""
    everywhere = bool(settings.request.sigma or settings.request.params.get("weight"))

    def cost(picture: Picture, share: float = everywhere) -> int:
        return tiling.footprint(picture.channels, picture.dtype.itemsize, share)

    def solve(image: ndarray, run: Run) -> Result:
        if not settings.request.method and not settings.request.labels:
            _name_patch_match(image, hole)
        return fill(image, hole, resuming.request(job, settings, picture), run)

    with files.Scratch(job.output) as scratch:
        picture, tiled = files.open_input(settings, job, scratch, cost, codes=settings.request.labels)
        if not tiled:
            mask = files.companion(job, "mask")
            holes.warn_of_greys(mask, settings.own)
            hole, transparent = holes.find_hole(picture, mask, settings.own, wrap=settings.request.wrap)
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
