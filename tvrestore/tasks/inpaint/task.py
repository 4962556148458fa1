"""Inpainting as a task: its memory, and its plans for a whole image and for tiles."""

import logging
import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy import ndarray

from ... import registry
from ...errors import ParameterError
from ...lazy import LazyArray, loaded
from ...operators.regions import dilate
from ...result import Result
from ...solvers.run import Run
from ...tiling import tiles
from ...tiling.protocols import Plan
from .. import arrays, runs
from ..angles import OnCircle
from ..request import Request
from . import wide_holes, wrapping
from .filling import SCAN_CELLS, Filler
from .labels import LabelFiller
from .mosaics import MosaicFiller
from .wrapping import Around

HALO = 48
# Bytes: for each cell of space, for each of its channels, and for each cell that is solved for, in sparse systems.
CELL_COST = 30
CHANNEL_COST = 20
UNKNOWN_COST = 1500
COPIES = 3  # of the data in its own type: the input, the output, and the encoder's
OVERDRAFT = 8  # how many times its budget a tile may grow to, rather than cut through a wide hole
AnyFiller = Filler | LabelFiller | MosaicFiller


def bytes_per_cell(image: LazyArray, share: float, method: str | None = None) -> int:
    """The memory that a cell of space takes, if this share of the cells is solved for."""
    per_channel = CHANNEL_COST + COPIES * image.dtype.itemsize
    window_cost = registry.get("inpaint", method).window_cost
    return int(CELL_COST + window_cost + image.shape[0] * per_channel + UNKNOWN_COST * share)


def scan_tiles(image: LazyArray, budget: int | None) -> list[tiles.Tile]:
    """Tiles in which to look a hole over. Each overlaps its neighbours by one cell."""
    space = image.shape[1:]
    cells = math.prod(space) if budget is None else min(budget // bytes_per_cell(image, 0), SCAN_CELLS)
    return tiles.cover(space, tiles.shape_for(space, [tiles.GRID] * len(space), cells), [1] * len(space))


def _smooths_known(request: Request) -> bool:
    fidelities = registry.get("inpaint", request.method or registry.LOCAL["inpaint"]).fidelities
    return bool(request.sigma) or any(request.params.get(name) for name in fidelities)


def filler_for(image: LazyArray, hole: LazyArray, request: Request) -> AnyFiller:
    """Complete a request to inpaint values, a mosaic or class codes."""
    if request.bayer:
        return MosaicFiller.chosen(image, hole, request)
    if not request.labels:
        return Filler.chosen(image, hole, request)
    if _smooths_known(request):
        raise ParameterError("class codes have no noise to remove; leave out `sigma` and the weight")
    # The parameters are chosen on a plain edge, which is what every indicator is made of.
    dims = arrays.solved_dims(image.shape[1:], request.slicewise)
    edge = np.broadcast_to(np.arange(32) >= 16, (1, *(32,) * dims)).astype(np.float32)
    return LabelFiller(Filler.chosen(edge, edge > 1, replace(request, method=request.method or "biharmonic")))


def _cuts_a_thick_hole(marks: ndarray, tile: tiles.Tile, halo: int) -> bool:
    """Whether a part of the hole that is thick beside the halo lies both near the tile's own box and far from it."""
    thick = ~dilate(~marks.max(axis=0), halo // 6)
    inside = np.zeros(marks.shape[1:], bool)
    inside[tile.inner] = True
    near = dilate(inside, halo // 2)
    return bool((thick & near).any() and (thick & ~near).any())


@dataclass(frozen=True)
class _TileFiller:
    """Fills a tile of at most `cells`. The arrays start `lead` columns before the grid that tiles are on."""

    filler: AnyFiller
    image: LazyArray
    hole: LazyArray
    cells: int
    lead: int

    def __call__(self, tile: tiles.Tile, run: Run) -> ndarray:
        """It reads further out until its widest hole is thin beside the halo."""
        *rows, columns = tile.own
        own = (*rows, slice(columns.start + self.lead, columns.stop + self.lead))
        if not self.filler.smooths_known and not self.hole[(slice(None), *own)].any():
            return self.image[(slice(None), *own)].astype(np.promote_types(self.image.dtype, np.float32))

        space = self.image.shape[1:]
        dims = len(self.filler.steps)
        halo = max(HALO, self.filler.margin)
        while True:
            tile = tiles.widened(own, space, [0] * (len(space) - dims) + [halo] * dims)
            marks = self.hole[(slice(None), *tile.wide)]
            if marks.shape[-dims:] == space[-dims:] or not _cuts_a_thick_hole(marks, tile, halo):
                break
            if marks[0].size > OVERDRAFT * self.cells and not marks.all():
                message = "a hole is too wide for `memory`, so its fill may show seams; raise it"
                logging.getLogger("tvrestore").warning(message)
                break
            halo *= 2
        filled = self.filler.apply(self.image[(slice(None), *tile.wide)], marks, run)
        return filled[(slice(None), *tile.inner)]


@dataclass(frozen=True)
class Shares:
    """How much of the image a hole takes: `overall`, and in the `densest` box that was surveyed."""

    overall: float
    densest: float

    @classmethod
    def of(cls, hole: LazyArray, cover: list[tiles.Tile]) -> "Shares":
        marked = 0.0
        densest = 0.0
        for tile in cover:
            marks = hole[(slice(None), *tile.own)]
            marked += np.count_nonzero(marks) / len(marks)
            densest = max(densest, np.count_nonzero(marks.any(axis=0)) / marks[0].size)
        return cls(float(marked / math.prod(hole.shape[1:])), float(densest))


@dataclass(frozen=True)
class Inpaint:
    """See `tiling.protocols.Task`. `hole` has one channel, or one for each of the image's."""

    request: Request
    hole: LazyArray
    shares: Shares

    def bytes_per_cell(self, image: LazyArray) -> int:
        return bytes_per_cell(image, 1 if _smooths_known(self.request) else self.shares.overall, self.request.method)

    def _result(self, filler: AnyFiller, image: ndarray, run: Run) -> Result:
        result = filler.result(image, run)
        params = result.params | ({"wrap": True} if self.request.wrap else {})
        return replace(result, params=params, details=result.details | {"hole": self.shares.overall})

    def _of_points(self) -> "Inpaint":
        """The task for the cosines and the sines of angles."""
        if self.request.labels or self.request.bayer:
            raise ParameterError("`period` is for angles, and not for class codes or a mosaic")
        hole = self.hole if self.hole.shape[0] == 1 else np.concatenate([loaded(self.hole)] * 2)
        return Inpaint(replace(self.request, period=None, colour=False, may_be_photograph=False), hole, self.shares)

    def whole(self, image: ndarray) -> Plan:
        if self.request.period is not None:
            circle = OnCircle.checked(image, self.request.period)
            return circle.plan(lambda points: self._of_points().whole(loaded(points)))
        hole = loaded(self.hole)
        filler = filler_for(image, hole, self.request)

        def solve(run: Run) -> ndarray:
            fill = partial(filler.apply, run=run)
            return wrapping.filled(fill, image, hole) if self.request.wrap else fill(image, hole)

        return Plan.whole(solve, partial(self._result, filler), image.shape[1:])

    def tiled(self, image: LazyArray, budget: int) -> Plan:
        if self.request.times is not None:  # which belong to the whole signal
            return self.whole(loaded(image))
        if self.request.period is not None:
            circle = OnCircle.checked(image, self.request.period)
            return circle.plan(lambda points: self._of_points().tiled(points, budget // 2))
        space = image.shape[1:]
        hole = self.hole
        filler = filler_for(image, hole, self.request)
        cells = budget // bytes_per_cell(image, 1 if filler.smooths_known else self.shares.densest, self.request.method)
        halo = [0] * (len(space) - len(filler.steps)) + [HALO] * len(filler.steps)
        lead = 0
        if self.request.wrap:
            image = Around(image)
            hole = Around(hole)
            lead = image.lead
        beforehand = runs.start_run(self.request.tol, self.request.max_iter, None)
        unknowns = budget // UNKNOWN_COST
        # A coarser grid would mix a mosaic's sites.
        if not isinstance(filler, MosaicFiller) and (
            solved := wide_holes.solve(filler, image, hole, unknowns, not self.request.labels, beforehand)
        ):
            image = wide_holes.Patched(image, solved)
            hole = wide_holes.Patched(hole, solved)
        plan = Plan.tiled(
            _TileFiller(filler, image, hole, cells, lead), partial(self._result, filler), space, halo, cells
        )
        return replace(plan, beforehand=beforehand)
