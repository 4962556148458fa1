"""Inpaint in tiles. `image` and `hole` are (channels, *space), and need only have a shape and slice."""

import logging
import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy import ndarray

from ..operators.regions import dilate
from ..planning.filling import Filler
from ..planning.inpainting import filler_for
from ..planning.labels import LabelFiller
from ..planning.request import Request
from ..planning.wrapping import Around
from ..solvers.run import Run
from . import tiles, wide_holes
from .sweep import Tiled

MARGIN = 48
BYTES_PER_CELL = 1500  # of the hole, whose sparse systems outweigh everything else


def footprint(channels: int, itemsize: int, share: float = 0) -> int:
    """The bytes that a cell of space takes, if `share` of the cells are solved for."""
    return int(30 + channels * (20 + 3 * itemsize) + BYTES_PER_CELL * share)


def survey_tiles(image: Any, budget: int) -> list[tiles.Tile]:
    """Tiles in which to look the hole over."""
    space, cells = image.shape[1:], budget // footprint(image.shape[0], image.dtype.itemsize)
    return tiles.cover(space, tiles.shape_for(space, [16] * len(space), min(cells, 1 << 22)), [1] * len(space))


def shares(hole: Any, cover: Sequence[tiles.Tile]) -> tuple[float, float]:
    """The share of all cells that the hole takes, and the largest share of one tile."""
    each = [float(hole[(slice(None), *tile.own)].any(axis=0).mean()) for tile in cover]
    sizes = [math.prod(part.stop - part.start for part in tile.own) for tile in cover]
    return float(np.average(each, weights=sizes)), max(each)


def _solve(
    filler: Filler | LabelFiller, image: Any, hole: Any, cells: int, lead: int, tile: tiles.Tile, run: Run
) -> ndarray:
    """Fill one tile, reading further out until its widest hole is thin beside the margin.

    The arrays start `lead` columns before the grid that the tile is on.
    """
    tile = tile._replace(own=(*tile.own[:-1], slice(tile.own[-1].start + lead, tile.own[-1].stop + lead)))
    space, dims, reach = image.shape[1:], len(filler.steps), max(MARGIN, filler.margin)
    if not hole[(slice(None), *tile.own)].any() and not filler.smooths_known:
        return image[(slice(None), *tile.own)].astype(np.promote_types(image.dtype, np.float32))
    while True:
        tile = tiles.widened(tile.own, space, [0] * (len(space) - dims) + [reach] * dims)
        marks = hole[(slice(None), *tile.wide)]
        thick = ~dilate(~marks.max(axis=0), reach // 6)
        inside = np.zeros(marks.shape[1:], bool)
        inside[tile.inner] = True
        if not (thick & ~dilate(inside, reach // 2)).any() or not (thick & dilate(inside, reach // 2)).any():
            break
        if all(part.stop - part.start == size for part, size in zip(tile.wide[-dims:], space[-dims:])):
            break
        if marks[0].size > 8 * cells and not marks.all():
            message = "a hole is too wide for --memory, so its fill may show seams; raise it"
            logging.getLogger("tvrestore").warning(message)
            break
        reach *= 2
    return filler.apply(image[(slice(None), *tile.wide)], marks, run)[(slice(None), *tile.inner)]


def tiled(image: Any, hole: Any, request: Request, budget: int, densest: float) -> Tiled:
    """The plan, for a hole that takes at most the share `densest` of a tile."""
    filler, space = filler_for(image, hole, request), image.shape[1:]
    cells = budget // footprint(image.shape[0], image.dtype.itemsize, 1 if filler.smooths_known else densest)
    margin = [0] * (len(space) - len(filler.steps)) + [MARGIN] * len(filler.steps)
    image, hole = (Around(image), Around(hole)) if request.wrap else (image, hole)
    solved = wide_holes.solve(filler, image, hole, budget // BYTES_PER_CELL, not request.labels)
    lead = image.lead if request.wrap else 0
    image, hole = (wide_holes.Patched(one, solved) if solved else one for one in (image, hole))
    return Tiled(partial(_solve, filler, image, hole, cells, lead), filler.result, space, margin, cells)
