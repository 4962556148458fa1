"""Denoise one file: a table, a video, or a picture, whole or in tiles."""

import logging
from dataclasses import replace

import numpy as np
from numpy import ndarray

from ..io.picture import Picture, Planes
from ..io.video.frames import CONTAINERS
from ..operators.sampling import crops
from ..planning.denoiser import Denoiser
from ..planning.request import Request
from ..result import Result
from ..solvers.run import Run
from ..tiling import denoising as tiling
from . import files, finishing, resuming, signals, videos
from .batch import Turn
from .outcome import Outcome
from .paths import Job
from .settings import Settings
from .signals import Columns

log = logging.getLogger("tvrestore")


def _warn_of_slips(settings: Settings[Columns], picture: Picture) -> None:
    if settings.own.column:
        log.warning("it is not a table, so --column has no effect")
    if picture.dtype.kind == "u" and 0 < (settings.request.sigma or 0) < 0.25:  # below the noise of rounding
        log.warning(f"--sigma is in the file's own units, here 0 to {picture.white}")
    if picture.in_memory and picture.alpha is not None and not picture.alpha.any():
        log.warning("it is wholly transparent, so nothing changes")


def _note_if_clean(request: Request, picture: Picture, sigma: float | None) -> None:
    """Say so if the noise that was found is slight against the image's detail, or against rounding."""
    if sigma is None or request.sigma is not None or request.noise not in (None, "auto", "gaussian", "camera"):
        return
    steps = np.abs(np.diff(crops(Planes(picture), 1 << 14) * np.float64(1)))
    steps = steps[np.isfinite(steps)]
    detail = float(np.sqrt(np.mean(steps**2))) if steps.size else 0.0
    if sigma * max(request.strength or 1, 1) <= max(0.1 * detail, 0.5 * (picture.dtype.kind in "iu")):
        log.info(
            f"almost no noise was found (sigma {sigma:.2g}), so almost nothing changes; "
            "to smooth more, give --sigma or raise --strength"
        )


def process(settings: Settings[Columns], job: Job, turn: Turn) -> Outcome:
    """Read, denoise and write a job's input."""
    if signals.is_table(job.input, settings.own):
        return signals.process(settings, job, turn)
    if job.input.suffix.lower() in CONTAINERS:
        return videos.process(settings, job, turn)

    def cost(picture: Picture) -> int:
        return tiling.footprint(settings.request, Planes(picture).shape, picture.dtype.itemsize)

    def solve(image: ndarray, run: Run) -> Result:
        denoiser = Denoiser.chosen(image, request)
        result = denoiser.result(denoiser.apply(image, run), run)
        return replace(result, details=result.details | ({"spacing": request.spacing} if request.spacing else {}))

    with files.Scratch(job.output) as scratch:
        picture, tiled = files.open_input(settings, job, scratch, cost)
        _warn_of_slips(settings, picture)
        request, cells = resuming.request(job, settings, picture), settings.budget() // cost(picture)
        if tiled:
            image = Planes(picture)
            outcome = finishing.in_tiles(
                job, settings, turn, picture, scratch, lambda: tiling.tiled(image, request, cells)
            )
        else:
            outcome = finishing.whole(job, settings, turn, picture, solve)
        _note_if_clean(settings.request, picture, outcome.result.sigma if outcome.result else None)
    return outcome
