"""Denoise one file: a table, a video, or a picture, whole or in tiles."""

import logging
from dataclasses import replace

import numpy as np

from ..io.picture import Picture, Planes
from ..io.video.frames import CONTAINERS
from ..noise import bayer, stripes
from ..operators.sampling import crops, mosaic
from ..planning.denoiser import Denoiser
from ..planning.request import Request
from ..tiling import denoising as tiling
from . import files, finishing, noise_plots, signals, videos
from .batch import Turn
from .outcome import Outcome
from .paths import Job
from .settings import Settings, informed
from .signals import Columns

ENOUGH = 1_500_000_000  # bytes; the default method gains little speed from more
log = logging.getLogger("tvrestore")


def _warn_of_slips(settings: Settings[Columns], picture: Picture) -> None:
    if settings.own.column:
        log.warning("it is not a table, so --column has no effect")
    if picture.dtype.kind == "u" and 0 < (settings.request.sigma or 0) < 0.25:  # below the noise of rounding
        log.warning(f"--sigma is in the file's own units, here 0 to {picture.white}")
    if picture.in_memory and picture.alpha is not None and not picture.alpha.any():
        log.warning("it is wholly transparent, so nothing changes")


def _warn_of_patterns(request: Request, picture: Picture) -> None:
    """Name the flag for a mosaic or for stripes, if a window from the middle plainly shows them."""
    if len(picture.space) < 2 or picture.dtype.kind == "c":
        return
    sides = (*(1,) * (len(picture.space) - 2), 256, 256)
    window = mosaic(Planes(picture), sides, [1] * len(sides))
    window = window.reshape(len(window), *window.shape[-2:]).mean(axis=0, dtype=float)
    if not request.bayer and picture.channels == 1 and bayer.is_shown(window):
        log.warning("it looks like a colour sensor's mosaic, which would be smoothed away; give --bayer, such as RGGB")
    elif not request.stripes and not request.bayer and (along := stripes.shown(window)):
        log.warning(f"its {along} seem to have offsets of their own; --stripes {along} removes them")


def _warn_of_rounding(settings: Settings[Columns], picture: Picture, sigma: float | None) -> None:
    """A few counts have a mean between two integers, which the same type cannot hold."""
    if np.dtype(settings.dtype or picture.dtype).kind in "iu" and picture.dtype.kind in "iu" and (sigma or 0) > 0.1:
        sample = crops(Planes(picture), 1 << 14)
        values = sample[np.isfinite(sample)]
        if values.size and np.subtract(*np.quantile(values, [0.8, 0.2])) <= (
            5 if settings.request.noise == "poisson" else 2
        ):
            log.warning("it has so few levels that rounding loses much of the result; give --dtype float32")


def _pass_on_findings(outcome: Outcome) -> Outcome:
    """Say what the measurement of the noise left in doubt."""
    details = outcome.result.details if outcome.result else {}
    for message in details.get("warnings", ()):
        log.warning(message)
    for message in details.get("notes", ()):
        log.info(message)
    return outcome


def _picture(settings: Settings[Columns], job: Job, turn: Turn) -> Outcome:
    if settings.memory is None and not (settings.request.method or settings.request.params or settings.request.solver):
        settings = replace(settings, memory=min(settings.budget(), ENOUGH) * settings.sharers)

    def inspect(picture: Picture) -> None:
        _warn_of_slips(settings, picture)
        _warn_of_patterns(settings.request, picture)
        if path := job.extras.get("noise_plot"):
            noise_plots.write(path, Planes(picture), informed(settings.request, picture), job.input.name)

    with files.Scratch(job.output) as scratch:
        picture, outcome = finishing.either_way(job, settings, turn, scratch, Denoiser.chosen, tiling, inspect)
        _warn_of_rounding(settings, picture, outcome.result.sigma if outcome.result else None)
    return outcome


def process(settings: Settings[Columns], job: Job, turn: Turn) -> Outcome:
    """Read, denoise and write a job's input."""
    if signals.is_table(job.input, settings.own):
        return signals.process(settings, job, turn)
    is_video = job.input.suffix.lower() in CONTAINERS
    return _pass_on_findings((videos.process if is_video else _picture)(settings, job, turn))
