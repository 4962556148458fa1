"""Inpaint one file: a table, a video or a picture."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..io.mapped import Mapped
from ..io.picture import Picture, Planes
from ..tasks.inpaint import task as inpaint_task
from ..tasks.inpaint.task import Inpaint, Shares
from . import advice, files, holes, restore, resuming, signals
from .aligning import laid_over
from .batch import Turn
from .holes import Masking
from .outcome import Outcome
from .paths import Job
from .settings import Settings
from .signals import Columns
from .video import schedules as video_tasks
from .video import windows as videos


@dataclass(frozen=True)
class Filling(Masking, Columns):
    """The options that only `inpaint` has."""


def _picture(settings: Settings[Filling], job: Job, turn: Turn, scratch: files.Scratch) -> Outcome:
    def is_small(picture: Picture) -> bool:
        return len(inpaint_task.survey_tiles(Planes(picture), settings.budget())) == 1

    def blank(shape: tuple[int, ...]) -> Mapped:
        return Mapped.create(scratch(), shape, np.dtype(bool))

    picture = files.open_input(settings, job, scratch, is_small, codes=settings.request.labels)
    request = resuming.request(job, settings, picture)
    mask = files.companion(job, "mask", None if picture.in_memory else scratch)
    mask = mask and laid_over(mask, picture, "mask")
    holes.warn_of_greys(mask, settings.own)
    advice.warn_of_columns(settings.own)

    marked = holes.Marked(picture, mask and holes.fitted(mask, picture.space), settings.own)
    cover = inpaint_task.survey_tiles(Planes(picture), settings.budget())
    hole = holes.shaped(marked, request, cover, blank)
    shares = turn.once(partial(Shares.of, hole, cover))
    holes.check_share(shares.overall, lambda: Shares.of(marked, cover).overall, marked)
    if not request.method and not request.labels:
        advice.name_patch_match(picture, hole)
    task = Inpaint(request, hole, shares)
    return restore.restore(job, settings, turn, picture, scratch, task, partial(holes.closed, marked, hole))


def process(settings: Settings[Filling], job: Job, turn: Turn) -> Outcome:
    """Read, fill and write a job's input."""
    if signals.is_table(job.input, settings.own):
        return signals.inpaint(settings, job, turn)
    if videos.is_video(job.input):
        return videos.process(settings, job, turn, video_tasks.inpainting)
    with files.Scratch(job.output) as scratch:
        return _picture(settings, job, turn, scratch)
