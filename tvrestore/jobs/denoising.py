"""Denoise one file: a table, a video or a picture."""

from dataclasses import replace

from ..errors import InputError
from ..io.picture import Planes
from ..tasks.denoise.task import Denoise
from . import advice, files, holes, noise_plots, restore, resuming, signals, tangents
from .batch import WorkerSlot
from .outcome import Outcome
from .paths import Job
from .settings import Settings
from .signals import Columns
from .video import schedules as video_tasks
from .video import windows as videos

ENOUGH = 1_500_000_000  # bytes; the default method gains little speed from more


def _picture(settings: Settings[Columns], job: Job, slot: WorkerSlot, scratch: files.Scratch) -> Outcome:
    is_default = not (settings.request.method or settings.request.params or settings.request.solver)
    if settings.memory is None and is_default:
        settings = replace(settings, memory=min(settings.budget(), ENOUGH) * settings.sharers)
    picture = files.open_input(settings, job, slot, scratch, files.fitting(Denoise, settings))
    request = resuming.request(job, settings, picture)
    advice.warn_of_columns(settings.own)
    advice.warn_of_slips(settings.request, picture)
    advice.warn_of_patterns(settings.request, picture)
    if path := job.extras.get("noise_plot"):
        noise_plots.write(path, Planes(picture), request, job.input.name)

    mask = files.companion(job, "mask", None if picture.in_memory else scratch)
    region = holes.Marked.of(picture, mask, holes.Masking()) if mask else None
    outcome = restore.restore(job, settings, slot, picture, scratch, Denoise(request, region))
    advice.warn_of_rounding(settings, picture, outcome.result.sigma if outcome.result else None)
    return outcome


def process(settings: Settings[Columns], job: Job, slot: WorkerSlot) -> Outcome:
    """Read, denoise and write a job's input."""
    if path := job.extras.get("tangents"):
        tangents.check(path, settings.request)
        if signals.is_table(job.input, settings.own) or videos.is_video(job.input):
            raise InputError("--tangents is for images, and not for tables or video")
    request = settings.request
    is_video = videos.is_video(job.input)
    if "mask" in job.companions and (is_video or signals.is_table(job.input, settings.own)):
        raise InputError("--mask is for images, and not for tables or video")
    is_for_stills = request.keep_luma or request.wrap or request.period or request.components or request.reduction
    if is_video and (is_for_stills or request.padding is not None):
        raise InputError("--keep-luma, --wrap, --period, --padding, --components and --reduction are not for video")
    if signals.is_table(job.input, settings.own):
        return signals.denoise(settings, job, slot)
    if is_video:
        return videos.process(settings, job, slot, video_tasks.denoising)
    with files.Scratch(job.output) as scratch:
        return _picture(settings, job, slot, scratch)
