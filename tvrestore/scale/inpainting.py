"""Inpaint one file, whole or in tiles."""

import logging
import math
from dataclasses import replace
from functools import partial

import numpy as np
from numpy import ndarray

from ..api.filling import Filler
from ..api.inpaint import inpaint
from ..io import streams
from ..io.mapped import Mapped
from ..io.picture import Picture
from ..operators.regions import dilate
from ..result import Result
from ..solvers.run import Run
from . import files, holes, resuming, streaming, tiles
from .batch import Row, Turn
from .jobs import Job

MARGIN = 48
BYTES_PER_CELL = 1500  # of the hole, whose sparse systems outweigh everything else


def _solve_tile(
    filler: Filler, hole: holes.Streamed, cells: int, tile: tiles.Tile, run: Run
) -> tuple[ndarray, ndarray | None]:
    """Fill one tile, reading further out until its widest hole is thin beside the margin."""
    image = tiles.Planes(hole.picture)
    space = hole.picture.space
    dims = len(filler.steps)
    marks, transparent = hole.find(tile.own)
    reach = max(MARGIN, filler.margin)
    if not marks.any() and not filler.smooths_known:
        return image[(slice(None), *tile.own)].astype(np.promote_types(image.dtype, np.float32)), None
    alpha = holes.opaque(streams.piece(hole.picture, tile.own), marks, transparent)
    while True:
        tile = tiles.widened(tile.own, space, [0] * (len(space) - dims) + [reach] * dims)
        marks = hole.find(tile.wide)[0]
        thick = ~dilate(~marks.max(axis=0), reach // 6)
        inside = np.zeros(marks.shape[1:], bool)
        inside[tile.inner] = True
        if not (thick & ~dilate(inside, reach // 2)).any() or not (thick & dilate(inside, reach // 2)).any():
            break
        if all(part.stop - part.start == size for part, size in zip(tile.wide[-dims:], space[-dims:])):
            break
        if marks[0].size > 8 * cells and not marks.all():
            logging.getLogger("tvrestore").warning(
                "a hole is too wide for --memory, so its fill may show seams; raise it"
            )
            break
        reach *= 2
    return filler.apply(image[(slice(None), *tile.wide)], marks, run)[(slice(None), *tile.inner)], alpha


def _in_tiles(settings: files.Settings, job: Job, turn: Turn, picture: Picture, scratch: streaming.Scratch) -> Row:
    mask, space = streaming.companion(job, "mask", scratch), picture.space
    if mask:
        holes.check_fit(mask, space)
    hole = holes.Streamed(picture, mask, settings.own)
    lean = settings.budget() // _cost(picture)
    cover = tiles.cover(space, tiles.shape_for(space, [16] * len(space), min(lean, 1 << 22)), [1] * len(space))
    if settings.own.get("inner_only"):
        hole = hole.with_outer(Mapped.create(scratch("outer"), space, np.dtype(bool)), cover)
    shares = turn.once(lambda: [float(hole[(slice(None), *tile.own)].mean()) for tile in cover])
    share = float(
        np.average(shares, weights=[math.prod(part.stop - part.start for part in tile.own) for tile in cover])
    )
    holes.check_share(share, mask is not None or bool(settings.own.get("mask_color")))
    filler = turn.once(partial(Filler.chosen, tiles.Planes(picture), hole, **resuming.model(job, settings, picture)))
    cells = settings.budget() // int(_cost(picture) + BYTES_PER_CELL * (1 if filler.smooths_known else max(shares)))
    margin = [0] * (len(space) - len(filler.steps)) + [MARGIN] * len(filler.steps)
    picture = picture if picture.alpha is None else replace(picture, alpha=picture.alpha.copy())  # it may turn opaque
    solve = partial(_solve_tile, filler, hole, cells)
    return streaming.restore(job, settings, turn, picture, scratch, solve, margin, cells, filler.result) | {
        "hole": share
    }


def _cost(picture: Picture) -> int:
    """The bytes that a cell of space takes, apart from the hole's own."""
    return 30 + picture.channels * (20 + 3 * picture.data.dtype.itemsize)


def process(settings: files.Settings, job: Job, turn: Turn) -> Row:
    """Read, fill and write a job's input."""
    everywhere = BYTES_PER_CELL * bool(settings.call.get("sigma") or settings.call.get("weight"))
    with streaming.Scratch(job.output) as scratch:
        picture, tiled = streaming.open_input(settings, job, scratch, lambda picture: _cost(picture) + everywhere)
        if not tiled:
            mask = files.companion(job, "mask")
            hole, transparent = holes.find_hole(picture, mask, settings.own)
            share = int(np.count_nonzero(hole)) / hole.size
            tiled = hole[0].size * (_cost(picture) + BYTES_PER_CELL * share) > settings.budget() and share < 1
        if tiled:
            return _in_tiles(settings, job, turn, picture, scratch)
    holes.check_share(share, mask is not None or bool(settings.own.get("mask_color")))

    def whole() -> tuple[Result, Picture]:
        marks = hole[0] if len(hole) == 1 else picture.unplanes(hole)
        alpha = holes.opaque(picture, hole, transparent)
        options = {"channel_axis": picture.channel_axis, "callback": turn.report, **settings.stopping}
        with turn.solving:
            result = inpaint(picture.values(), marks, **settings.model(picture), **options)
        return result, picture if alpha is None else replace(picture, alpha=alpha)

    return files.restore(job, settings, picture, whole) | {"hole": share}
