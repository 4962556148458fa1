"""Build a surface of any size: whole if it fits, and otherwise coarsely over the whole area and then finely in tiles.

A tile's rim is held to the coarse surface, so that wide gaps are spanned as one. Neighbours fade into each other.
"""

import logging
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy import ndarray

from ... import threads
from ...errors import InputError
from ...lazy import Box
from ...methods.reconstruct._base import Observations
from ...operators import plates
from ...result import Result
from ...solvers.run import Measure, Run
from ...tiling import tiles
from ...tiling.protocols import Remote
from ..request import Request
from . import uncertainty
from .builder import Builder, coarsened
from .ground import Ground, far_from

BYTES_PER_CELL = 600
BYTES_PER_POINT = 200
SIDE = 760  # smaller tiles overlap too much, and larger ones outgrow the cache
CUT_SIDE = 380  # a plate with break lines is factored, which is slow beyond this
COARSEST = 250_000
FADE = 18  # each way from a tile's border
TILE_TOL = 5e-6  # a held rim adds to what the residual is measured against, so a tile stops later than a whole grid
HOLD = 30.0
MUCH = 0.03  # the share of a grid that may lie far from the data without a warning


def _spline_coefficients(values: ndarray) -> ndarray:
    """Those of the cubic B-spline through each column. Importing SciPy's filter would take longer than this."""
    size = len(values)
    system = (4 * np.eye(size) + np.eye(size, k=1) + np.eye(size, k=-1)) / 6
    system[0, 0] += 1 / 6
    system[-1, -1] += 1 / 6
    return np.linalg.solve(system, values)


@dataclass(frozen=True)
class _Task:
    """One tile's data, and the part of the coarse surface under it. It may be sent to a worker."""

    builder: Builder
    observations: Observations
    coarse: ndarray
    places: tuple[ndarray, ...]
    held: tuple[bool, ...]
    rule: Run

    def __call__(self) -> tuple[ndarray, Run]:
        guide = _spline_coefficients(_spline_coefficients(self.coarse).T).T
        rim = np.zeros(self.observations.shape)
        for axis, at in enumerate(self.places):  # cubic B-splines, one axis at a time
            first = np.floor(at).astype(int) - 1
            t = at % 1
            shares = ((1 - t) ** 3, 3 * t**3 - 6 * t**2 + 4, 3 * t * (1 + t - t**2) + 1, t**3)
            terms = (
                guide.take(first + k, axis, mode="clip") * np.expand_dims(w / 6, 1 - axis) for k, w in enumerate(shares)
            )
            guide = sum(terms, next(terms))
        for is_held, edge in zip(self.held, (rim[:2], rim[-2:], rim[:, :2], rim[:, -2:])):
            edge += HOLD * is_held
        if not len(self.observations.heights.values):
            return guide, self.rule
        return self.builder.solve(replace(self.observations, guide=guide, hold=rim), self.rule, margin=0), self.rule


def _fading(own: slice, size: int) -> tuple[slice, ndarray]:
    """The cells along an axis that a tile has a say in, and its share of each."""
    span = slice(max(own.start - FADE, 0), min(own.stop + FADE, size))
    at = np.arange(span.start, span.stop) + 0.5

    def rise(edge: int) -> ndarray:
        return np.sin(np.pi / 2 * np.clip((at - edge + FADE) / (2 * FADE), 0, 1)) ** 2

    return span, (rise(own.start) if own.start else 1 + 0 * at) - (rise(own.stop) if own.stop < size else 0)


def _in_tiles(builder: Builder, ground: Ground, budget: int, out: Any, run: Run, remote: Remote | None) -> None:
    rows, columns = ground.shape
    leads = [builder.params["margin"], columns // 2 if ground.wrap else builder.params["margin"]]
    extent = [slice(-lead, size + lead) for lead, size in zip(leads, ground.shape)]
    cells = math.prod(part.stop - part.start for part in extent)
    max_cells = min(COARSEST // (3 if len(ground.cuts) else 1), budget // BYTES_PER_CELL)
    factor = max(math.ceil(math.sqrt(cells / max_cells)), 2)
    observations, changes = coarsened(ground.within(extent), builder, factor)
    coarse = builder.solve(observations, run, **changes)
    levels = observations.levels
    density = (len(ground.points) + len(ground.lines.values)) / (rows * columns)
    margin = FADE + int(np.clip(max(4 / math.sqrt(density), 2 * factor), 16, 96))
    lanes = 1 if remote else threads.cores()
    room = budget // lanes // int(BYTES_PER_CELL * (3 if len(ground.cuts) else 1) + BYTES_PER_POINT * density)
    shape = tiles.shape_for(ground.shape, [margin] * 2, min(room, (CUT_SIDE if len(ground.cuts) else SIDE) ** 2))
    cover = [tile.own for tile in tiles.cover(ground.shape, shape, [0, 0])]
    logging.getLogger("tvrestore").info(
        f"working in {len(cover)} tiles of {shape[0]}×{shape[1]}, under a coarse surface"
    )

    def widened(own: Box) -> list[slice]:
        return [slice(max(a.start - margin, b.start), min(a.stop + margin, b.stop)) for a, b in zip(own, extent)]

    def task(own: Box, band: Ground) -> _Task:
        wide = widened(own)
        at = [(np.arange(a.start, a.stop) - b.start) / factor for a, b in zip(wide, extent)]
        under = tuple(slice(max(int(one[0]) - 8, 0), int(one[-1]) + 9) for one in at)
        held = tuple(end for a, b in zip(wide, extent) for end in (a.start > b.start, a.stop < b.stop))
        part = band.within(
            [slice(0, band.shape[0]), slice(wide[1].start - extent[1].start, wide[1].stop - extent[1].start)]
        )
        places = tuple(one - part.start for one, part in zip(at, under))
        rule = Run(TILE_TOL if run.tol is None else run.tol, run.max_iter)
        return _Task(builder, replace(part.observations(), every_level=levels), coarse[under], places, held, rule)

    def solved() -> Iterator[tuple[Box, tuple[ndarray, Run]]]:
        # A few rows of tiles at a time, so that each tile looks at few points, and the cores have as many each.
        tops = sorted({own[0].start for own in cover})
        count = lanes // math.gcd(lanes, len(cover) // len(tops)) if len(cover) // len(tops) < 4 * lanes else 1
        for first in range(0, len(tops), count):
            some = [own for own in cover if own[0].start in tops[first : first + count]]
            rows = {own[0].start: widened(own)[0] for own in some}
            bands = {top: ground.within([wide, extent[1]]) for top, wide in rows.items()}
            pairs = [(own, bands[own[0].start]) for own in some]
            if remote:
                yield from zip(some, remote(_Task.__call__, [task(*pair) for pair in pairs]))
            else:
                yield from zip(some, threads.spread(lambda pair: task(*pair)(), pairs))

    for done, (own, (surface, rule)) in enumerate(solved(), 1):
        (down, a), (across, b) = (_fading(part, size) for part, size in zip(own, ground.shape))
        inner = tuple(
            slice(span.start - wide.start, span.stop - wide.start) for span, wide in zip((down, across), widened(own))
        )
        out[down, across] = out[down, across] + np.outer(a, b) * surface[inner]
        run.count(rule.iterations, rule.converged)
        last = rule.history[-1]
        run.record("tiles", done, Measure(last.energy / run.scale**run.degree, last.residual))
    run.details["tiles"] = len(cover)


def _finish(ground: Ground, out: Any, run: Run) -> None:
    """Measure the misfit, and then level the flats and blank what is outside, a band of rows at a time."""
    squares = total = 0.0
    is_shaped = ground.flats or ground.boundary or ground.max_distance or np.isfinite(ground.limits).any()
    band = max((1 << 21) // ground.shape[1], 2)
    for top in range(0, ground.shape[0], band):
        box = (slice(top, min(top + band, ground.shape[0])), slice(0, ground.shape[1]))
        surface = out[slice(top, box[0].stop + 1), box[1]]
        data = ground.within(box).observations().heights
        errors = plates.sample(surface, data.places) - data.values
        squares = squares + float(data.weights @ errors**2)
        total = total + float(data.weights.sum())
        if is_shaped:
            rim = math.ceil(ground.max_distance or 0)
            around = [
                slice(top - rim, box[0].stop + rim),
                slice(-min(rim, box[1].stop), box[1].stop + min(rim, box[1].stop)),
            ]
            near = ground.within(around).observations() if ground.max_distance else None
            places = (
                np.concatenate([near.heights.places, near.vectors[:, :2]]) + [part.start for part in around]
                if near
                else None
            )
            far = None if places is None else far_from(places, ground, box)
            out[box] = ground.finished(np.array(surface[: box[0].stop - top]), box, far)
    run.details["misfit"] = math.sqrt(squares / (total or 1))


def _warn_of_far_cells(ground: Ground) -> None:
    distance = uncertainty.far_distance(ground)
    if (share := uncertainty.far_share(ground, distance)) >= MUCH:
        logging.getLogger("tvrestore").warning(
            f"{share:.0%} of the grid lies more than {distance:.0f} cells from any datum, where the surface is a guess "
            "that `validate` does not cover; `max_distance` leaves such cells empty"
        )


def build(
    ground: Ground,
    request: Request,
    validate: bool,
    budget: int,
    zeros: Callable[[], Any],
    run: Run,
    remote: Remote | None = None,
    is_uncertain: bool = False,
) -> Result:
    """The surface. One that needs tiles goes into the array of `zeros()`, which need only slice.

    With `is_uncertain`, `details["uncertainty"]` is each cell's expected error, worked out on slicing.
    """
    builder = Builder.chosen(ground, request)
    if validate:
        run.details["validation_rmse"] = builder.validated(ground)
    ground, cells = builder.with_shores(ground), math.prod(ground.shape) * (1 + ground.wrap)
    needed = cells * BYTES_PER_CELL + len(ground.points) * BYTES_PER_POINT
    if needed > budget and not builder.entry.is_local:
        raise InputError(f"{builder.method} needs {needed / 1e9:.2g} GB for this grid, and only terrain works in tiles")
    is_large = cells > (CUT_SIDE if len(ground.cuts) else SIDE) ** 2 * 1.2 and builder.entry.is_local
    if needed > budget or remote or is_large:
        _in_tiles(builder, ground, max(budget - 3 * ground.points.nbytes, budget // 3), out := zeros(), run, remote)
    else:
        out = builder.whole(ground, run)
    _finish(ground, out, run)
    if not ground.max_distance and len(ground.points) + len(ground.lines.values):
        _warn_of_far_cells(ground)
    if is_uncertain:
        run.details["uncertainty"] = uncertainty.Uncertainty.of(builder, ground, out, run.details["misfit"])
    return builder.result(out, run)
