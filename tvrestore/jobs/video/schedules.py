"""What each task does to a video. Its choices are made once for many frames, so that the result does not flicker."""

import itertools
import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from numpy import ndarray

from ...errors import InputError
from ...io.picture import Picture
from ...io.video import frames as video
from ...io.video.frames import Frame
from ...operators.sampling import mosaic
from ...result import Result
from ...solvers.run import Run
from ...tasks.deblur import choosing
from ...tasks.deblur import task as deblur_task
from ...tasks.deblur.task import Deblur
from ...tasks.denoise import task as denoise_task
from ...tasks.denoise.denoiser import Denoiser
from ...tasks.denoise.task import Denoise
from ...tasks.inpaint.task import Inpaint, Shares, scan_tiles
from ...tasks.request import Request
from ...tiling import tiles
from ...tiling.protocols import Plan, Restorer
from .. import files, holes, noise_plots
from ..paths import Job
from ..settings import Settings
from . import shots
from .shots import Shot
from .windows import Planner, Schedule

CONTEXT = 5  # frames on either side of a window, in which its patches are sought too
# the frames of a window; fewer would be mostly context
SHORTEST = 20
LONGEST = 40
MEMORY = 1_000_000_000  # more makes a video no better, and hardly quicker
# a shot's sample is a few runs of so many frames
RUN = 10
MAX_RUNS = 6


def _samples(frames: Iterator[Frame], rows: slice) -> list[ndarray]:
    """For each group of planes, a few runs of cropped frames from across a shot. Nothing, if it has no frames."""
    runs: list[list[list[ndarray]]] = []
    every = 1
    for number, frame in enumerate(frames):
        if number // RUN % every:
            continue
        if number % RUN == 0:
            if len(runs) == MAX_RUNS:
                runs = runs[::2]
                every *= 2
            runs.append([])
        runs[-1].append([mosaic(group[:, rows], (64, 64), (3, 3)) for group in _groups_of(frame)])
    return [np.stack(group, axis=1) for group in zip(*itertools.chain(*runs))]


def _groups_of(frame: Frame) -> list[ndarray]:
    """Each group of a frame's planes, as (planes, rows, columns)."""
    planes = video.planes(frame)
    return [np.stack([planes[plane] for plane in group]) for group in video.groups(frame)]


def _in_columns(restorer: Restorer, halo: Sequence[int], cells: int, volume: ndarray) -> Plan:
    """Plan a window whole, or in tiles that each run through all of its frames."""
    frames, *sides = volume.shape[1:]
    tile_sides = tiles.shape_for(sides, halo[-2:], cells // len(volume) // frames)
    if tile_sides == sides:
        return Plan.whole(partial(restorer.apply, volume), restorer.result, volume.shape[1:])
    # A halo in time, which no tile is cut along, has the cores share each tile.
    plan = Plan.local(restorer, volume, (frames, *halo[-2:]), cells)
    return replace(plan, tile_shape=(frames, *tile_sides))


def _shot_requests(path: Path, request: Request, groups: int) -> dict[int, list[Request]]:
    """The request for each group of planes, by the first frame of each shot. What a user fixed holds throughout."""
    if request.shots:
        return shots.from_text(request.shots, request, groups)
    if request.sigma is not None or request.params:
        return {0: [request] * groups}
    with video.opened(path) as source:
        starts = shots.starts(video.planes(frame)[0] for frame in video.decoded(source))
    return {start: [request] * groups for start in starts}


def _denoiser(request: Request, sample: ndarray) -> Denoiser:
    """With what suits a video, where the user did not say otherwise."""
    denoiser = Denoise(request).fixed_denoiser(sample)
    params = denoiser.smoother.params
    for_video = denoiser.smoother.entry.suited.get("video", {})
    suited = {name: value for name, value in for_video.items() if name not in request.params}
    return replace(denoiser, smoother=replace(denoiser.smoother, params=params | suited))


def denoising(settings: Settings, job: Job, first: Frame) -> Schedule:
    """Each shot's noise is measured, and its frames are solved together."""
    groups = video.groups(first)
    fields = video.fields(first)
    window = np.broadcast_to(np.uint8(0), (len(groups[0]), LONGEST, first.height, first.width))
    cells = min(settings.budget(), MEMORY) // Denoise(settings.request).bytes_per_cell(window)
    length = int(np.clip(cells // (first.width * first.height) - 2 * CONTEXT, SHORTEST, LONGEST))

    requests = _shot_requests(job.input, settings.request, len(groups))
    found: list[Shot] = []
    planners: dict[int, Sequence[Planner | None]] = {}
    with video.opened(job.input) as source:
        frames = video.decoded(source)
        for (start, own), count in zip(requests.items(), shots.lengths([*requests])):
            if not (samples := _samples(itertools.islice(frames, count), fields[0])):
                break
            if start == 0 and (path := job.extras.get("noise_plot")):
                noise_plots.write(path, samples[0], own[0], f"{job.input.name}, first shot")
            denoisers = [_denoiser(request, sample) for request, sample in zip(own, samples)]
            found.append(Shot(start, denoisers))
            planners[start] = [
                partial(_in_columns, denoiser, denoise_task.halo_of(denoiser, sample), cells * len(groups[0]))
                for denoiser, sample in zip(denoisers, samples)
            ]
    return Schedule(planners, partial(shots.result, found), length, CONTEXT, fields)


def _telling_frame(path: Path) -> Frame:
    """The frame with the most contrast. Black or a title would show neither the blur nor the noise."""
    with video.opened(path) as source:
        return max(video.decoded(source), key=lambda frame: float(video.planes(frame)[0][::8, ::8].std()))


def deblurring(settings: Settings, job: Job, first: Frame) -> Schedule:
    """Every frame has the same blur. Sharpness lies in luma, so chroma planes stay as they are."""
    if first.interlaced_frame:
        logging.getLogger("tvrestore").warning("it is interlaced, so the combs of moving things are sharpened too")
    sample, *chroma = _groups_of(_telling_frame(job.input))
    deblurrer = choosing.chosen(sample, settings.request)
    cells = min(settings.budget(), MEMORY) // Deblur(settings.request).bytes_per_cell(sample)
    planner = partial(_in_columns, deblurrer, deblur_task.halo_of(deblurrer, sample), cells * len(sample))
    return Schedule({0: [planner, *[None] * len(chroma)]}, partial(deblurrer.result, np.empty(0)))


def _coarser(hole: ndarray, sides: Sequence[int]) -> ndarray:
    """A hole (1, rows, columns) on a chroma plane. A sample is lost if any of the pixels that it serves is."""
    for axis, side in enumerate(sides, 1):
        step = round(hole.shape[axis] / side)
        hole = np.logical_or.reduceat(hole, np.arange(0, hole.shape[axis], step), axis)
    return hole


def inpainting(settings: Settings, job: Job, first: Frame) -> Schedule:
    """One mask serves every frame. What lies under it is never seen, so each frame is filled by itself."""
    mask = files.companion(job, "mask")
    if settings.request.labels:
        raise InputError("a video holds no class codes; leave out --labels")
    if mask is None or len(mask.space) > 2:
        raise InputError("a video needs a --mask, as one image for all of its frames")
    marked = holes.Marked.of(Picture(video.planes(first)[0], "npy"), mask, settings.own)
    holes.warn_of_greys(holes.count_greys(marked))
    hole = holes.find_hole(marked, settings.request)
    holes.check_share(float(hole.mean()), lambda: float(marked[()].mean()), marked)

    planners: list[Planner | None] = []
    records = []
    for sample in _groups_of(_telling_frame(job.input)):
        own = _coarser(hole, sample.shape[1:])
        shares = Shares.of(own, scan_tiles(sample, None))
        chosen = Inpaint(settings.request, own, shares).whole(sample).result
        record = chosen(np.empty(0), Run())
        request = settings.request.updated({"method": record.method, **record.params})
        planners.append(Inpaint(request, own[:, None], shares).whole)
        records.append(chosen)

    def result(run: Run) -> Result:
        return records[0](np.empty(0), run)

    return Schedule({0: planners}, result)
