"""Denoise a video over space and time, in a sliding window of frames."""

import itertools
import shutil
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy import ndarray

from .. import io
from ..errors import InputError
from ..io.video import encoding
from ..io.video import frames as video
from ..operators.casting import cast
from ..operators.sampling import mosaic
from ..tiling import denoising as tiling
from ..tiling import tiles
from . import files, finishing
from .batch import Turn
from .outcome import Outcome
from .paths import Job
from .settings import Settings

CONTEXT, LONGEST, RUN = 5, 40, 10
MEMORY = 1_000_000_000  # more makes a video no better, and hardly quicker


def _samples(frames: Iterator[Any]) -> tuple[Any, list[ndarray]]:
    """The first frame, and for each group of planes a few runs of cropped frames from across the video."""
    first, runs, stride = None, list[list[list[ndarray]]](), 1
    for number, frame in enumerate(map(video.planar, frames)):
        first = first or frame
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
    if first is None:
        raise InputError("it has no frames")
    return first, [np.stack(group, axis=1) for group in zip(*itertools.chain(*runs))]


def process(settings: Settings[Any], job: Job, turn: Turn) -> Outcome:
    """Each frame is solved with `CONTEXT` frames on either side."""
    if job.output.suffix.lower() not in video.CONTAINERS or settings.dtype or job.companions or job.extras:
        raise InputError(
            f"a video is written as {', '.join(video.CONTAINERS)}, and takes no --dtype, --reference or --residual"
        )
    how = encoding.Encoding.like(job.input, video.CONTAINERS[job.output.suffix.lower()])
    run = finishing.start(settings, turn)
    with turn.solving, video.opened(job.input) as source:
        first, samples = _samples(source.decode(video=0))
        request = replace(settings.request, colour=first.format.is_rgb)
        denoisers = [tiling.settled(sample, request) for sample in samples]
        margins = [(0, *tiling.overlap(*pair)[1:]) for pair in zip(denoisers, samples)]
    groups, top = video.groups(first), 2 ** first.format.components[0].bits - 1
    room = min(settings.budget(), MEMORY) // tiling.footprint(settings.request, samples[0].shape, 1)
    length = int(np.clip(room // (first.width * first.height) - 2 * CONTEXT, LONGEST // 2, LONGEST))

    def restore(window: list[Any], done: int, count: int) -> Iterator[tuple[Any, list[ndarray]]]:
        stacks = [np.stack(plane) for plane in zip(*map(video.planes, window))]
        for group, denoiser, margin in zip(groups, denoisers, margins):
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
        return ((window[n], [stack[n] for stack in stacks]) for n in range(done, done + count))

    def deliver() -> None:
        with io.writing(job.output) as temporary:
            shutil.move(draft, temporary)

    with files.Scratch(job.output) as scratch:
        draft, written = scratch(), 0
        with turn.solving, video.opened(job.input) as source, encoding.rewriting(source, draft, how) as (frames, write):
            window, done, last = list[Any](), 0, False
            while not last:
                window += itertools.islice(frames, done + length + CONTEXT - len(window))
                last = len(window) < done + length + CONTEXT
                count = len(window) - done if last else length
                for frame, planes in restore(window, done, count):
                    write(frame, planes)
                written += count
                window, done = window[done + count - CONTEXT :], CONTEXT
        run.details = {"frames": written}
        return finishing.conclude(job, settings, denoisers[0].result(np.empty(0), run), deliver)
