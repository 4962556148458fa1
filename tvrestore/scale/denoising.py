"""Denoise one file."""

import numpy as np

from ..api.denoise import denoise
from ..io import convert
from ..io.picture import Picture
from ..result import Result
from . import files, signals
from .batch import Row, Turn
from .jobs import Job


def process(settings: files.Settings, job: Job, turn: Turn) -> Row:
    """Read, denoise and write a job's input."""
    if signals.is_table(job.input, settings.own):
        return signals.process(settings, job, turn)
    picture = files.load(job.input, settings.channel_axis)
    convert.check_gaps(picture, np.dtype(settings.dtype or picture.data.dtype))

    def solve() -> tuple[Result, Picture]:
        call = {"spacing": picture.spacing, **settings.call}
        with turn.solving:
            return denoise(picture.values(), channel_axis=picture.channel_axis, callback=turn.report, **call), picture

    return files.restore(job, settings, picture, solve)
