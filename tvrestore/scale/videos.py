"""Denoise a video over space and time, in a sliding window of frames."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy import ndarray

from ..api import runs
from ..errors import InputError
from ..io import convert, video
from ..operators.sampling import mosaic
from . import files, tiles
from .batch import Row, Turn
from .jobs import Job

CONTEXT, LONGEST, RUN = 5, 40, 10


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


def process(settings: files.Settings, job: Job, turn: Turn) -> Row:
    """Each frame is solved with `CONTEXT` frames on either side."""
    if job.output.suffix.lower() not in video.CONTAINERS or settings.dtype or job.companions:
        raise InputError(f"a video is written as {', '.join(video.CONTAINERS)}, and takes no --dtype or --reference")
    run = runs.start_run(**settings.stopping, callback=turn.report)
    with turn.solving, video.opened(job.input) as source:
        first, samples = _samples(source.decode(video=0))
        denoisers = [tiles.denoiser_for(sample, settings.model()) for sample in samples]
    groups, top = video.groups(first), 2 ** first.format.components[0].bits - 1
    room = settings.budget() // tiles.footprint(settings.call, len(denoisers[0].plan.steps), len(groups[0]), 1)
    length = int(np.clip(room // (first.width * first.height) - 2 * CONTEXT, CONTEXT, LONGEST))

    def restore(window: list[Any], done: int, count: int) -> Iterator[tuple[Any, list[ndarray]]]:
        stacks = [np.stack(plane) for plane in zip(*map(video.planes, window))]
        for group, denoiser in zip(groups, denoisers):
            volume = np.stack([stacks[k] for k in group])
            out, margin = np.empty_like(volume), (0, 16, 16)
            for tile in tiles.cover(
                volume.shape[1:],
                (len(window), *tiles.shape_for(volume.shape[2:], margin[1:], room // len(window))),
                margin,
            ):
                solved = denoiser.apply(volume[(slice(None), *tile.wide)], run)
                out[(slice(None), *tile.own)] = convert.cast(solved[(slice(None), *tile.inner)], volume.dtype, top)
            for k, plane in zip(group, out):
                stacks[k] = plane
        return ((window[n], [stack[n] for stack in stacks]) for n in range(done, done + count))

    written = 0
    try:
        with (
            turn.solving,
            video.opened(job.input) as source,
            video.rewriting(source, job.output, first) as (frames, write),
        ):
            window, done = list[Any](), 0
            while True:
                window += itertools.islice(frames, done + length + CONTEXT - len(window))
                last = len(window) < done + length + CONTEXT
                count = len(window) - done if last else length
                for frame, planes in restore(window, done, count):
                    write(frame, planes)
                written += count
                if last:
                    break
                window, done = window[done + count - CONTEXT :], CONTEXT
            if settings.strict and not run.converged:
                raise files.Withheld
    except files.Withheld:
        pass
    run.details = {"frames": written}
    return files.conclude(job, denoisers[0].result(np.empty(0), run), settings, lambda: None)
