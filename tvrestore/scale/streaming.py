"""Restore a picture a tile at a time, from and to wherever it lives, and keep the run's totals."""

import logging
import math
import shutil
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy import ndarray

from .. import io, threads
from ..api import runs
from ..io import convert, limits, streams, zarrs
from ..io.picture import Picture, describe
from ..operators.sampling import crops
from ..result import Result
from ..solvers.run import Measure, Run
from . import files, resuming, tiles
from .batch import Row, Turn
from .jobs import Job, is_folder
from .tile_scores import Scorer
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
    scorer: Scorer | None

    def __call__(self, numbered: tuple[int, Tile]) -> dict[str, Any]:
        index, tile = numbered
        if self.draft and (record := self.draft.record(index)):
            return record | {"resumed": True}
        values, alpha = self.solve(tile, run := Run(*self.stopping))
        before = streams.piece(self.picture, tile.own)
        template = before if alpha is None else replace(before, alpha=alpha)
        after = convert.restored(template, before.unplanes(values), self.dtype, self.factor)
        self.out[streams.data_box(self.picture, tile.own)] = streams.samples(after, self.picture)
        if alpha is not None and self.picture.alpha is not None:
            self.picture.alpha[tile.own] = alpha
        last = run.history[-1] if run.history else None
        record = {"iterations": run.iterations, "converged": run.converged, "seconds": run.elapsed()}
        record |= {"energy": last.energy, "residual": last.residual} if last else {"energy": 0, "residual": 0}
        if self.scorer:
            record["sums"] = self.scorer.sums(tile, after.planes(after.values()) / self.factor, before)
        if self.draft:
            self.draft.mark(index, record)
        return record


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
    format, dtype = settings.encoding(job, picture)
    space = picture.space
    dims = sum(map(bool, margin))
    side_by_side = dims < 3 and turn.remote is None  # thick margins make small 3-D tiles wasteful
    shape = tiles.shape_for(space, margin, min(cells // (threads.cores() if side_by_side else 1), tiles.LARGEST[dims]))
    factor = 1.0 if dtype == picture.data.dtype else turn.once(lambda: _stretch(picture, dtype))
    scorer = None
    if reference := companion(job, "reference", scratch):
        cover = tiles.cover(space, shape, [0] * len(space))
        scorer = turn.once(partial(Scorer.of, reference, picture, settings.peak, cover))
    run = runs.start_run(**settings.stopping, callback=turn.report)
    records: list[dict[str, Any]] = []

    def fill(out: Any, shape: Sequence[int], draft: zarrs.Draft | None) -> None:
        work = _Work(picture, solve, out, dtype, factor, (run.tol, run.max_iter), draft, scorer)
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
            draft, shape = resuming.open_draft(job, settings, picture, dtype, shape, result(np.empty(0), Run()))
            fill(draft.array(), shape, draft)
            draft.finish()
        else:
            with _destination(job, settings, picture, dtype, factor, scratch) as out:
                fill(out, shape, None)
    row = files.conclude(job, result(np.empty(0), run), settings, lambda: None)
    return row | (scorer.scores([record["sums"] for record in records]) if scorer else {})


def _stretch(picture: Picture, dtype: np.dtype) -> float:
    sample = crops(Planes(picture), 1 << 16) if picture.data.dtype.kind == "f" else np.empty(0, picture.data.dtype)
    return convert.stretch(replace(picture, data=sample, alpha=None), dtype)
