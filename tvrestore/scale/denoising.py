"""Denoise one file: a table, a video, or a picture, whole or in tiles."""

import logging
from dataclasses import replace
from functools import partial

import numpy as np
from numpy import ndarray

from ..api.arrays import solved_dims
from ..api.denoise import denoise
from ..api.denoiser import Denoiser
from ..io import convert, video
from ..io.picture import Picture
from ..operators.sampling import crops
from ..result import Result
from ..solvers.run import Run
from . import files, resuming, signals, streaming, tiles, videos
from .batch import Row, Turn
from .jobs import Job


def _plan(image: tiles.Planes, model: dict) -> tuple[Denoiser, list[int]]:
    denoiser = tiles.denoiser_for(image, model)
    return denoiser, tiles.overlap(denoiser, image)


def _solve_tile(denoiser: Denoiser, image: tiles.Planes, tile: tiles.Tile, run: Run) -> tuple[ndarray, None]:
    return denoiser.apply(image[(slice(None), *tile.wide)], run)[(slice(None), *tile.inner)], None


def _cost(settings: files.Settings, picture: Picture) -> int:
    dims = solved_dims(picture.space, settings.call.get("slicewise", False))
    return tiles.footprint(settings.call, dims, picture.channels, picture.data.dtype.itemsize)


def _warn_of_slips(settings: files.Settings, picture: Picture) -> None:
    log, dtype = logging.getLogger("tvrestore"), picture.data.dtype
    if settings.own["column"]:
        log.warning("it is not a table, so --column has no effect")
    if dtype.kind == "u" and 0 < (settings.call.get("sigma") or 0) < 0.25:  # below the noise of rounding
        log.warning(f"--sigma is in the file's own units, here 0 to {picture.top or np.iinfo(dtype).max}")


def _note_if_clean(settings: files.Settings, picture: Picture, sigma: float | None) -> None:
    """Say so if the noise that was found is slight against the image's detail, or against rounding."""
    if sigma is None or settings.call.get("sigma") is not None or settings.call.get("noise") == "impulse":
        return
    steps = np.diff(crops(tiles.Planes(picture), 1 << 14).astype(float))
    steps = steps[np.isfinite(steps)]
    detail = float(np.sqrt(np.mean(steps**2))) if steps.size else 0.0
    if sigma * max(settings.call.get("strength", 1), 1) <= max(0.1 * detail, 0.5 * (picture.data.dtype.kind in "iu")):
        logging.getLogger("tvrestore").info(
            f"almost no noise was found (sigma {sigma:.2g}), so almost nothing changes; "
            "to smooth more, give --sigma or raise --strength"
        )


def process(settings: files.Settings, job: Job, turn: Turn) -> Row:
    """Read, denoise and write a job's input."""
    if signals.is_table(job.input, settings.own):
        return signals.process(settings, job, turn)
    if job.input.suffix.lower() in video.CONTAINERS:
        return videos.process(settings, job, turn)

    cost = partial(_cost, settings)
    with streaming.Scratch(job.output) as scratch:
        picture, tiled = streaming.open_input(settings, job, scratch, cost)
        _warn_of_slips(settings, picture)
        model = resuming.model(job, settings, picture)
        if tiled:
            image = tiles.Planes(picture)
            with turn.solving:
                denoiser, margin = turn.once(partial(_plan, image, model))
            _note_if_clean(settings, picture, denoiser.plan.sigma)
            solve = partial(_solve_tile, denoiser, image)
            cells = settings.budget() // cost(picture)
            return streaming.restore(job, settings, turn, picture, scratch, solve, margin, cells, denoiser.result)
    convert.check_gaps(picture, np.dtype(settings.dtype or picture.data.dtype))

    def whole() -> tuple[Result, Picture]:
        options = {"channel_axis": picture.channel_axis, "callback": turn.report, **settings.stopping}
        with turn.solving:
            result = denoise(picture.values(), **model, **options)
        _note_if_clean(settings, picture, result.sigma)
        spacing = {"spacing": model["spacing"]} if model["spacing"] else {}
        return replace(result, details=result.details | spacing), picture

    return files.restore(job, settings, picture, whole)
