"""Denoise a video over space and time, in a sliding window of frames."""

import itertools
import shutil
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy import ndarray

from .. import io
from ..errors import InputError
from ..io.video import encoding
from ..io.video import frames as video
from ..operators.casting import cast
from ..operators.sampling import mosaic
from ..planning.request import Request
from ..result import Result
from ..solvers.run import Run
from ..tiling import denoising as tiling
from ..tiling import tiles
from . import files, finishing, noise_plots, shots
from .batch import Turn
from .outcome import Outcome
from .paths import Job
from .settings import Settings
from .shots import Shot

CONTEXT, LONGEST, RUN = 5, 40, 10
MEMORY = 1_000_000_000  # more makes a video no better, and hardly quicker


def _samples(frames: Iterator[Any]) -> list[ndarray]:
    """For each group of planes, a few runs of cropped frames from across a shot. Nothing, if it has no frames."""
    runs, stride = list[list[list[ndarray]]](), 1
    for number, frame in enumerate(map(video.planar, frames)):
        if number // RUN % stride:
            continue
        if number % RUN == 0:
            if len(runs) == 6:
                runs, stride = runs[::2], 2 * stride
            runs.append([])
        planes = video.planes(frame)
        runs[-1].append(
            [mosaic(np.stack([planes[k] for k in group]), (64, 64), (3, 3)) for group in video.groups(frame)]
        )
    return [np.stack(group, axis=1) for group in zip(*itertools.chain(*runs))]


def _first_frame(path: Path) -> Any:
    with video.opened(path) as source:
        for frame in source.decode(video=0):
            return video.planar(frame)
    raise InputError("it has no frames")


def _requests(path: Path, request: Request, groups: int) -> dict[int, list[Request]]:
    """The request for each group of planes, by the first frame of each shot. What a user fixed holds throughout."""
    if request.shots:
        return shots.from_text(request.shots, request, groups)
    if request.sigma is not None or request.params:
        return {0: [request] * groups}
    with video.opened(path) as source:
        starts = shots.starts(video.planes(video.planar(frame))[0] for frame in source.decode(video=0))
    return {start: [request] * groups for start in starts}


def _planned(job: Job, requests: dict[int, list[Request]]) -> tuple[list[Shot], list[list[tuple[int, ...]]]]:
    """The shots, and the margins that each one's tiles need in each group of planes."""
    found, margins = [], []
    with video.opened(job.input) as source:
        frames = source.decode(video=0)
        for (start, own), length in zip(requests.items(), shots.lengths([*requests])):
            if not (samples := _samples(itertools.islice(frames, length))):
                break
            if start == 0 and (path := job.extras.get("noise_plot")):
                noise_plots.write(path, samples[0], own[0], f"{job.input.name}, first shot")
            denoisers = list(map(tiling.settled, samples, own))
            found.append(Shot(start, denoisers))
            margins.append([(0, *tiling.overlap(*pair)[1:]) for pair in zip(denoisers, samples)])
    return found, margins


def _windows(frames: Iterator[Any], length: int) -> Iterator[tuple[list[Any], slice]]:
    """Runs of frames, each with its own part of about `length`, and `CONTEXT` more frames on either side of that."""
    window, done = list[Any](), 0
    while True:
        window += itertools.islice(frames, done + length + CONTEXT - len(window))
        if len(window) < done + length + CONTEXT:
            break
        yield window, slice(done, done + length)
        window, done = window[done + length - CONTEXT :], CONTEXT
    if window:
        yield window, slice(done, None)


def _result(found: list[Shot], run: Run) -> Result:
    """The record of the first shot's first planes, with what the others add to it."""
    result = found[0].denoisers[0].result(np.empty(0), run)
    firsts = [(shot.start, shot.denoisers[0].findings) for shot in found]
    details = {key: value for key, value in result.details.items() if key not in ("warnings", "notes")}
    details["shots"] = [{"frame": start, "noise_description": own.description} for start, own in firsts]
    if len(found) == 1:
        details |= firsts[0][1].details()
    elif warnings := [f"from frame {start}: {text}" for start, own in firsts for text in own.warnings]:
        details["warnings"] = warnings
    is_alone = len(found) == len(found[0].denoisers) == 1
    params = result.params if is_alone else result.params | {"shots": shots.as_text(found)}
    return replace(result, params=params, details=details)


def process(settings: Settings[Any], job: Job, turn: Turn) -> Outcome:
    """Each shot's noise is measured, and each frame is solved with `CONTEXT` frames of its shot on either side."""
    is_video = job.output.suffix.lower() in video.CONTAINERS
    if not is_video or settings.dtype or job.companions or "residual" in job.extras:
        raise InputError(
            f"a video is written as {', '.join(video.CONTAINERS)}, and takes no --dtype, --reference or --residual"
        )
    how = encoding.Encoding.like(job.input, video.CONTAINERS[job.output.suffix.lower()])
    run = finishing.start(settings, turn)
    first = _first_frame(job.input)
    groups = video.groups(first)
    top = 2 ** first.format.components[0].bits - 1
    with turn.solving:
        request = replace(settings.request, colour=first.format.is_rgb)
        found, margins = _planned(job, _requests(job.input, request, len(groups)))
    shape = (len(groups[0]), LONGEST, first.height, first.width)
    room = min(settings.budget(), MEMORY) // tiling.footprint(settings.request, shape, 1)
    length = int(np.clip(room // (first.width * first.height) - 2 * CONTEXT, LONGEST // 2, LONGEST))

    def restore(window: list[Any], shot: Shot, margins: list[tuple[int, ...]]) -> list[tuple[Any, list[ndarray]]]:
        stacks = [np.stack(plane) for plane in zip(*map(video.planes, window))]
        for group, denoiser, margin in zip(groups, shot.denoisers, margins):
            volume = np.stack([stacks[k] for k in group])
            out = np.empty_like(volume)
            for tile in tiles.cover(
                volume.shape[1:],
                (
                    len(window),
                    *tiles.shape_for(volume.shape[2:], margin[1:], room * len(groups[0]) // len(group) // len(window)),
                ),
                margin,
            ):
                solved = denoiser.apply(volume[(slice(None), *tile.wide)], run)
                out[(slice(None), *tile.own)] = cast(solved[(slice(None), *tile.inner)], volume.dtype, top)
            for k, plane in zip(group, out):
                stacks[k] = plane
        return [(frame, [stack[n] for stack in stacks]) for n, frame in enumerate(window)]

    def deliver() -> None:
        with io.writing(job.output) as temporary:
            shutil.move(draft, temporary)

    with files.Scratch(job.output) as scratch:
        draft, written = scratch(), 0
        with turn.solving, video.opened(job.input) as source, encoding.rewriting(source, draft, how) as (frames, write):
            for shot, margin, count in zip(found, margins, shots.lengths([shot.start for shot in found])):
                for window, own in _windows(itertools.islice(frames, count), length):
                    for frame, planes in restore(window, shot, margin)[own]:
                        write(frame, planes)
                        written += 1
        run.details = {"frames": written}
        return finishing.conclude(job, settings, _result(found, run), deliver)
