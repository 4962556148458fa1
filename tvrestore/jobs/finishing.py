"""The end that every job shares, whether it ran whole, in tiles or over a video: solve, conclude and write."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy import ndarray

from .. import io
from ..errors import InputError
from ..io import limits
from ..io.convert import Target
from ..io.formats import FORMATS
from ..io.mapped import Mapped
from ..io.picture import Picture, Planes
from ..io.tables import records, table
from ..io.video.frames import CONTAINERS
from ..io.volumes import ome_zarr
from ..planning import runs
from ..planning.request import Request
from ..result import Result
from ..solvers.run import Run
from ..tiling import sweep, tiles
from ..tiling.tiles import Box
from . import files, residuals, resuming
from .batch import Turn
from .outcome import Outcome, brief_result
from .paths import Job
from .settings import Settings, informed
from .tile_scores import Scorer

# Changes what else a restored box of the picture says, such as which cells are valid.
Amend = Callable[[Picture, Box], Picture]


def start(settings: Settings[Any], turn: Turn) -> Run:
    """A run under the user's stopping rule."""
    return runs.start_run(settings.request.tol, settings.request.max_iter, turn.report)


def conclude(job: Job, settings: Settings[Any], result: Result, write: Callable[[], object]) -> Outcome:
    """Write the logs and then the output, which `--strict` withholds from a run that did not converge."""
    if job.log:
        records.write_history(job.log, result.history)
    if job.plot:
        from ..report import plots

        plots.save(plots.convergence(result.history, f"{result.method} ({result.solver})"), job.plot)
    withheld = settings.strict and not result.converged
    if not result.converged:
        remedy = "nothing was written, because of --strict" if withheld else "raise --max-iter or --tol"
        message = f"{result.method} did not converge in {result.iterations} iterations; {remedy}"
        logging.getLogger("tvrestore").warning(message)
    if not withheld:
        write()
    return Outcome(str(job.input), None if withheld else str(job.output), brief_result(result))


def target_for(job: Job, settings: Settings[Any], picture: Picture) -> Target:
    """How the output stores its values, once it is found to hold the picture."""
    suffix = job.output.suffix
    if not job.format and suffix.lower() in (*table.SUFFIXES, *CONTAINERS) and suffix != job.input.suffix:
        raise InputError(f"an image cannot be written as {suffix}; use .png, .tif or .npy")
    is_pyramid = (picture.format, job.format) == ("ome-zarr", "zarr")  # its name need not say OME
    return Target.of(picture, picture.format if is_pyramid else job.format or picture.format, settings.dtype)


def whole(
    job: Job, settings: Settings[Any], turn: Turn, picture: Picture, solve: Callable[[ndarray, Run], Result],
    amend: Amend | None = None,
) -> Outcome:  # fmt: skip
    """Restore a picture in memory. `solve` takes (channels, *space), and so does its result's image."""
    template = amend(picture, ()) if amend else picture
    target = target_for(job, settings, template)
    write_residual = residuals.writer(job.extras.get("residual"), picture)
    clean = files.companion(job, "reference", variable=settings.variable)
    reference = clean and files.Reference.of(clean, picture, settings.peak)
    before = picture.planes(picture.values())
    with turn.solving:
        result = solve(before, start(settings, turn))
    output = target.encode(template, picture.unplanes(result.image))

    def write() -> None:
        write_residual(output, target.factor)
        io.write(job.output, output, target.format, settings.quality)

    outcome = conclude(job, settings, result, write)
    if not reference:
        return outcome
    after = output.planes(output.values())
    return replace(outcome, scores=reference.scores(after if target.factor == 1 else after / target.factor, before))


@dataclass(frozen=True)
class _Store:
    """Encodes a tile into `output`, whose arrays are waiting to be filled."""

    picture: Picture
    output: Picture
    target: Target
    amend: Amend | None
    scorer: Scorer | None

    def __call__(self, tile: tiles.Tile, values: ndarray) -> list[float] | None:
        before = self.picture.piece(tile.own)
        after = self.target.encode(self.amend(before, tile.own) if self.amend else before, before.unplanes(values))
        self.output.data[self.output.data_box(tile.own)] = after.data
        for name in ("alpha", "valid"):
            if (layer := getattr(self.output, name)) is not None:
                layer[tile.own] = getattr(after, name)
        if not self.scorer:
            return None
        return self.scorer.sums(tile, after.planes(after.values()) / self.target.factor, before)


def unfilled(like: Picture, space: tuple[int, ...], scratch: files.Scratch | None) -> Picture:
    """Such a picture over `space`, with arrays to fill: on disk if there is `scratch`."""

    def array(shape: tuple[int, ...], sample: ndarray | None) -> Any:
        if sample is None:
            return None
        if scratch:
            return Mapped.create(scratch(), shape, sample.dtype)
        limits.check_size(shape, sample.itemsize)
        return np.empty(shape, sample.dtype)

    data = array(like.shape_in(space), like.data)
    return replace(like, data=data, alpha=array(space, like.alpha), valid=array(space, like.valid))


def in_tiles(
    job: Job, settings: Settings[Any], turn: Turn, picture: Picture, scratch: files.Scratch,
    plan: Callable[[], sweep.Tiled], amend: Amend | None = None,
) -> Outcome:  # fmt: skip
    """Restore a picture a tile at a time, from and to wherever it lives."""
    target = target_for(job, settings, picture)
    picture = ome_zarr.in_order(picture) if target.format == "ome-zarr" else picture
    write_residual = residuals.writer(job.extras.get("residual"), picture)
    with turn.solving:
        tiled = turn.once(plan)
    like, shape, draft = target.encode(picture.blank()), tiled.shape(turn.remote), None
    deliver: Callable[[], None]
    if files.is_zarr(target.format):
        chosen = tiled.result(np.empty(0), Run())
        output, shape, draft, deliver = resuming.open_draft(
            job, settings, like, target.format, picture.space, shape, chosen
        )
    else:
        output = unfilled(
            like, picture.space, scratch if FORMATS[target.format].streams and not picture.in_memory else None
        )
        deliver = partial(io.write, job.output, output, target.format, settings.quality)
    scorer = None
    if clean := files.companion(job, "reference", scratch, settings.variable):
        cover = tiles.cover(picture.space, shape, [0] * len(shape))
        scorer = turn.once(partial(Scorer.of, clean, picture, settings.peak, cover))
    with turn.solving:
        run = start(settings, turn)
        tallies = sweep.sweep(tiled, shape, _Store(picture, output, target, amend, scorer), run, draft, turn.remote)

    def write() -> None:
        write_residual(output, target.factor)
        deliver()

    outcome = conclude(job, settings, tiled.result(np.empty(0), run), write)
    return replace(outcome, scores=scorer.scores([tally.sums or [0] * 6 for tally in tallies])) if scorer else outcome


def either_way(
    job: Job, settings: Settings[Any], turn: Turn, scratch: files.Scratch,
    choose: Callable[[Any, Request], sweep.Restorer], tiler: sweep.Tiler,
    inspect: Callable[[Picture], object] = lambda _: None,
) -> tuple[Picture, Outcome]:  # fmt: skip
    """Read a job's picture, let `inspect` see it, and restore it: whole if it fits, and otherwise in tiles."""

    def cost(picture: Picture) -> int:
        return tiler.footprint(informed(settings.request, picture), Planes(picture).shape, picture.dtype.itemsize)

    def solve(image: ndarray, run: Run) -> Result:
        restorer = choose(image, request)
        result = restorer.result(restorer.apply(image, run), run)
        return replace(result, details=result.details | ({"spacing": request.spacing} if request.spacing else {}))

    picture, is_large = files.open_input(settings, job, scratch, cost)
    inspect(picture)
    request = resuming.request(job, settings, picture)
    if not is_large:
        return picture, whole(job, settings, turn, picture, solve)
    plan = partial(tiler.tiled, Planes(picture), request, settings.budget() // cost(picture))
    return picture, in_tiles(job, settings, turn, picture, scratch, plan)
