"""Restore a picture a tile at a time, from and to wherever it lives, and keep the run's totals."""

import json
import logging
import math
import shutil
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy import ndarray

from .. import __version__, io, threads
from ..api import arrays
from ..errors import InputError
from ..io import convert, limits, streams, zarrs
from ..io.picture import Picture, describe
from ..io.records import json_line
from ..quality import metrics
from ..quality.cues import crops
from ..result import Result
from ..solvers.run import Measure, Run
from . import files, tiles
from .batch import Row, Turn
from .jobs import Job, is_folder
from .tiles import Planes, Tile

log = logging.getLogger("tvrestore")
# Restores a box of space: gives its values as (channels, *box), and a new alpha if that changes.
Solve = Callable[[Tile, Run], tuple[ndarray, ndarray | None]]


class Scratch:
    """Names for temporary files, in a hidden folder beside the output that is made only if one is used."""

    def __init__(self, output: Path) -> None:
        parents = [Path(tempfile.gettempdir())] if output == io.STREAM else output.absolute().parents
        self.parent = next(parent for parent in parents if parent.is_dir())
        self.folder: Path | None = None

    def __call__(self, name: str) -> Path:
        self.folder = self.folder or Path(tempfile.mkdtemp(".partial", ".tvrestore-", self.parent))
        return self.folder / name

    def __enter__(self) -> "Scratch":
        return self

    def __exit__(self, *_: object) -> None:
        if self.folder:
            shutil.rmtree(self.folder, ignore_errors=True)


def open_input(
    settings: files.Settings, job: Job, scratch: Scratch, cost: Callable[[Picture], int]
) -> tuple[Picture, bool]:
    """The input, and whether it needs tiles. `cost` gives the bytes that a cell of space takes to restore."""
    streamed = streams.peek(job.input, lambda: scratch("input"))
    if streamed:
        streamed = files.settle_channels(streamed, settings.channel_axis)
        large = math.prod(streamed.space) * cost(streamed) > settings.budget()
        if streamed.format == "zarr" or (large and (job.format or streamed.format) in ("tiff", "npy", "zarr")):
            return streamed, True
    picture = files.settle_channels(io.read(job.input), settings.channel_axis, quiet=streamed is not None)
    return picture, job.format == "zarr" or math.prod(picture.space) * cost(picture) > settings.budget()


def companion(job: Job, role: str, scratch: Scratch) -> Picture | None:
    """The job's reference or mask, left on disk if it is large and can be."""
    path = job.companions.get(role)
    found = None if path is None or is_folder(path) else streams.peek(path, lambda: scratch(role))
    plain = found and found.own("tiff").get("photometric", 1) != 0 and math.prod(found.data.shape) > 1 << 22
    return found if plain else files.companion(job, role)


@dataclass(frozen=True)
class _Work:
    """One tile's whole job. It is sent to a cluster's workers, which read and write for themselves."""

    picture: Picture
    solve: Solve
    out: Any
    dtype: np.dtype
    factor: float
    stopping: tuple[float | None, int | None]
    draft: zarrs.Draft | None
    reference: Picture | None
    peak: float

    def __call__(self, numbered: tuple[int, Tile]) -> dict[str, Any]:
        index, tile = numbered
        if self.draft and (record := self.draft.record(index)):
            return record | {"resumed": True}
        (values, alpha) = self.solve(tile, run := Run(*self.stopping))
        before = streams.piece(self.picture, tile.own)
        template = before if alpha is None else replace(before, alpha=alpha)
        after = convert.restored(template, before.unplanes(values), self.dtype, self.factor)
        self.out[streams.data_box(self.picture, tile.own)] = streams.samples(after, self.picture)
        if alpha is not None and self.picture.alpha is not None:
            self.picture.alpha[tile.own] = alpha
        last = run.history[-1] if run.history else None
        record = {"iterations": run.iterations, "converged": run.converged, "seconds": run.elapsed()}
        record |= {"energy": last.energy, "residual": last.residual} if last else {"energy": 0, "residual": 0}
        if self.reference:
            clean = files.aligned(streams.piece(self.reference, tile.own), before, "reference")
            record["sums"] = _sums(
                after.planes(after.values()) / self.factor, before.planes(before.values()), clean, self.peak
            )
        if self.draft:
            self.draft.mark(index, record)
        return record


def _sums(after: ndarray, before: ndarray, clean: ndarray, peak: float) -> list[float]:
    """A tile's count, its clean mean and variance, its two mean square errors, and its SSIM."""
    known = clean[np.isfinite(clean) & np.isfinite(after)].astype(float)
    errors = (metrics.mean_square_error(image, clean) for image in (after, before))
    return [known.size, known.mean(), known.var(), *errors, metrics.ssim(after, clean, peak)] if known.size else [0] * 6


def _scores(sums: ndarray, peak: float) -> Row:
    def mean(values: ndarray) -> float:
        used = np.isfinite(values) & (sums[:, 0] > 0)
        return float(np.average(values[used], weights=sums[used, 0])) if used.any() else math.nan

    variance = mean(sums[:, 2] + (sums[:, 1] - mean(sums[:, 1])) ** 2)
    error = mean(sums[:, 3])
    scores = {
        "psnr": metrics.decibels(peak**2, error),
        "snr": metrics.decibels(variance, error),
        "ssim": mean(sums[:, 5]),
    }
    return scores | {"input_psnr": metrics.decibels(peak**2, mean(sums[:, 4]))}


@contextmanager
def _destination(
    job: Job, settings: files.Settings, picture: Picture, dtype: np.dtype, factor: float, scratch: Scratch
) -> Iterator[Any]:
    """An array to fill, which is written out if the block ends well."""
    format = job.format or picture.format
    if format in ("tiff", "npy") and not isinstance(picture.data, ndarray) and job.output != io.STREAM:
        with streams.sink(job.output, picture, format, dtype, scratch("output")) as out:
            yield out
        return
    limits.check_size(picture.data.shape, dtype.itemsize)
    yield (data := np.empty(picture.data.shape, dtype))
    io.write(job.output, convert.with_data(picture, data, factor), format, settings.quality)


def restore(
    job: Job, settings: files.Settings, turn: Turn, picture: Picture, scratch: Scratch, solve: Solve,
    margin: Sequence[int], cells: int, result: Callable[[ndarray, Run], Result],
) -> Row:  # fmt: skip
    """Run `solve` over tiles of at most `cells` cells, margins included, and write the output."""
    format = job.format or picture.format
    dtype = np.dtype(settings.dtype or picture.data.dtype)
    space = picture.space
    io.check(picture, format, dtype)
    dims = sum(map(bool, margin))
    side_by_side = dims < 3 and turn.remote is None  # thick margins make small 3-D tiles wasteful
    shape = tiles.shape_for(space, margin, min(cells // (threads.cores() if side_by_side else 1), tiles.LARGEST[dims]))
    factor = 1.0
    reference = companion(job, "reference", scratch)
    peak = settings.peak or math.nan
    if dtype != picture.data.dtype:
        factor = turn.once(lambda: _stretch(picture, dtype))
    if reference:
        if reference.data.shape != picture.data.shape:
            raise InputError(
                f"the reference is {describe(reference.data.shape)}, but the image is {describe(picture.data.shape)}"
            )
        reference = replace(reference, channel_axis=picture.channel_axis, guessed=False)
        peak = settings.peak or turn.once(lambda: _peak(reference, tiles.cover(space, shape, [0] * len(space))))
    run = arrays.start_run(settings.call.get("tol"), settings.call.get("max_iter"), turn.report)
    records: list[dict[str, Any]] = []

    def fill(out: Any, shape: Sequence[int], draft: zarrs.Draft | None) -> None:
        work = _Work(picture, solve, out, dtype, factor, (run.tol, run.max_iter), draft, reference, peak)
        todo = list(enumerate(tiles.cover(space, shape, margin)))
        if len(todo) > 1:
            log.info(f"working in {len(todo)} tiles of {describe(tuple(shape))}, which overlap by {max(margin)}")

        def note(record: dict[str, Any]) -> None:
            records.append(record)
            run.record("tiles", len(records), Measure(record["energy"], record["residual"]))

        with turn.solving:
            if turn.remote:
                list(map(note, turn.remote(work, todo)))
            else:
                list((threads.spread if side_by_side else map)(lambda tile: note(work(tile)), todo))
        run.count(max(record["iterations"] for record in records), all(record["converged"] for record in records))
        run.details |= {"tiles": len(records), "resumed_tiles": sum("resumed" in record for record in records)}
        if settings.strict and not run.converged:
            raise files.Withheld

    with suppress(files.Withheld):
        if format == "zarr":
            fill(*(opened := _draft(job, settings, picture, dtype, shape)))
            opened[-1].finish()
        else:
            with _destination(job, settings, picture, dtype, factor, scratch) as out:
                fill(out, shape, None)
    row = files.conclude(job, result(np.empty(0), run), settings, lambda: None)
    return row | (_scores(np.array([record["sums"] for record in records], float), peak) if reference else {})


def _stretch(picture: Picture, dtype: np.dtype) -> float:
    sample = crops(Planes(picture), 1 << 16) if picture.data.dtype.kind == "f" else np.empty(0, picture.data.dtype)
    return convert.stretch(replace(picture, data=sample, alpha=None), dtype)


def _peak(reference: Picture, cover: Sequence[Tile]) -> float:
    if reference.data.dtype.kind in "iu":
        return metrics.peak_of(np.empty(0, reference.data.dtype))
    parts = (streams.piece(reference, tile.own).values() for tile in cover)
    return metrics.peak_of(np.array([(np.fmin.reduce(part, None), np.fmax.reduce(part, None)) for part in parts]))


def _draft(
    job: Job, settings: files.Settings, picture: Picture, dtype: np.dtype, shape: list[int]
) -> tuple[Any, list[int], zarrs.Draft]:
    """The draft's array and tile shape: those of an earlier run on the same input and settings, or new ones."""
    if job.output == io.STREAM or picture.alpha is not None:
        raise InputError("Zarr cannot go to standard output, or hold this file's transparency; write .tif instead")
    draft = zarrs.Draft(job.output.absolute())
    sources = zarrs.fingerprint(job.input, *job.companions.values())
    chosen = {name: getattr(settings, name) for name in ("call", "own", "channel_axis", "dtype", "peak")}
    key = json.loads(json_line({"release": __version__, "input": sources, **chosen}))
    if settings.resume and (earlier := draft.resume(key)):
        return draft.array(), earlier, draft
    if settings.resume and draft.folder.exists():
        log.info("the input or the settings have changed since the interrupted run, so it starts again")
    # No two tiles may write one chunk, so a tile is a whole number of chunks.
    usual = getattr(picture.data, "chunks", None) or (1024 if len(shape) < 3 else 128,) * picture.data.ndim
    chunks = list(map(min, (size for axis, size in enumerate(usual) if axis != picture.channel_axis), shape))
    shape = [side if side >= size else side // chunk * chunk for side, chunk, size in zip(shape, chunks, picture.space)]
    if picture.channel_axis is not None:
        chunks.insert(picture.channel_axis, picture.channels)
    draft.begin(key, shape, picture, dtype, tuple(chunks))
    return draft.array(), shape, draft
