"""Deblur one file: a video or a picture."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy import ndarray

from .. import io
from ..errors import InputError
from ..io import formats
from ..io.convert import Target
from ..io.picture import Picture
from ..tasks.deblur.task import Deblur
from . import files, restore, resuming
from .batch import Turn
from .outcome import Outcome
from .paths import Job
from .settings import Settings
from .video import schedules as video_tasks
from .video import windows as videos


@dataclass(frozen=True)
class Plain:
    """`deblur` has no options beyond its request."""


def read_psf(path: Path) -> ndarray:
    """The values of an image or array file. Colours are averaged."""
    picture = io.read(path, "PSF")
    if picture.colours not in ("rgb", None) and picture.channels > 1:
        raise InputError(f"the PSF {path} has {picture.channels} channels; deblur each with its own")
    return picture.planes(picture.decoded()).mean(axis=0, dtype=float)


def _write_psf(path: Path, psf: ndarray) -> None:
    """As floats, or for a picture format stretched to its range."""
    format = formats.named(path) or "tiff"
    able = formats.FORMATS[format]
    picture = Picture(np.float32(psf / psf.max() if able.channels else psf), "npy")
    target = Target.of(picture, format, able.dtypes[-1] if able.channels and able.dtypes else None)
    io.write(path, target.encode(picture), format)


def process(settings: Settings[Plain], job: Job, turn: Turn) -> Outcome:
    """Read, deblur and write a job's input."""
    path = job.companions.get("psf")
    if path:
        settings = replace(settings, request=replace(settings.request, psf=read_psf(path)))
    if videos.is_video(job.input):
        outcome = videos.process(settings, job, turn, video_tasks.deblurring)
    else:
        with files.Scratch(job.output) as scratch:
            picture = files.open_input(settings, job, scratch, files.fitting(Deblur, settings))
            task = Deblur(resuming.request(job, settings, picture))
            outcome = restore.restore(job, settings, turn, picture, scratch, task)
    assert outcome.result
    psf = outcome.result.details.pop("psf")
    if outcome.output and "psf_out" in job.extras:
        _write_psf(job.extras["psf_out"], psf)
    outcome.result.params.update({"psf": str(path)} if path else {})
    return outcome
