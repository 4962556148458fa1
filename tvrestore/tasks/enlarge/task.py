"""Enlarging as a task. It is given the input with its cells repeated, so that its output has the shape of its data."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from numpy import ndarray

from ... import registry
from ...errors import InputError
from ...lazy import LazyArray, Thinned
from ...parameters import check_number
from ...solvers.run import Run
from ...tiling import tiles
from ...tiling.protocols import Plan
from ...tiling.tiles import Tile
from ..arrays import solved_dims
from ..deblur import task as deblurring
from ..denoise import task as denoising
from ..denoise.denoiser import Denoiser
from ..request import Request
from .enlarger import Enlarger

USUAL_SCALE = 2
MAX_SCALE = 8
HALO = {2: 16, 3: 6}  # in the input's cells, beyond the restorer's; by the number of axes that are solved together
RESTORING_COST = 250  # bytes per value of the input
COPIES = 4  # of the output in its own type: the repeated input, its picture, the output, and the encoder's


def factors_of(request: Request, space: Sequence[int]) -> tuple[int, ...]:
    """The factor for each axis of space. One number stands for all that are solved together, except time."""
    dims = solved_dims(space, request.slicewise)
    if dims < 2:
        raise InputError("it is a signal, and only images and volumes can be enlarged")
    given = USUAL_SCALE if request.scale is None else request.scale
    numbers = check_number("scale", given, kind=tuple, low=1, high=MAX_SCALE)
    scale = [check_number("scale", number, kind=int) for number in numbers]
    if len(scale) == 1:
        scale *= 2 if request.is_series else dims
    if max(scale, default=1) == 1:
        raise InputError(f"`scale` must enlarge some axis, by a whole factor from 2 to {MAX_SCALE}")
    factors = (1,) * (len(space) - len(scale)) + tuple(scale)
    if len(scale) > len(space) or max(factors[: -2 if request.is_series else -dims], default=1) > 1:
        raise InputError(f"`scale` has {len(scale)} factors, but only its rows and columns can be enlarged")
    return factors


def _solve_tile(enlarger: Enlarger, small: Thinned, halo: list[int], tile: Tile, run: Run) -> ndarray:
    factors = small.factors[1:]
    own = tuple(slice(part.start // by, -(-part.stop // by)) for part, by in zip(tile.own, factors))
    wide = tiles.widened(own, small.shape[1:], halo).wide
    inner = (slice(a.start - b.start * by, a.stop - b.start * by) for a, b, by in zip(tile.own, wide, factors))
    return enlarger.apply(small[(slice(None), *wide)], run)[:, *inner]


@dataclass(frozen=True)
class Enlarge:
    """See `tiling.protocols.Task`. `factors` has one for each axis of space."""

    request: Request
    factors: tuple[int, ...]

    def bytes_per_cell(self, image: LazyArray) -> int:
        solving = registry.get("enlarge", self.request.method).footprint + RESTORING_COST // math.prod(self.factors)
        return image.shape[0] * (solving + COPIES * image.dtype.itemsize)

    def _chosen(self, small: LazyArray) -> Enlarger:
        return Enlarger.chosen(
            small, self.request, self.factors[-solved_dims(small.shape[1:], self.request.slicewise) :]
        )

    def whole(self, image: ndarray) -> Plan:
        small = Thinned(image, (1, *self.factors))[()]
        enlarger = self._chosen(small)
        return Plan.whole(partial(enlarger.apply, small), enlarger.result, image.shape[1:])

    def tiled(self, image: LazyArray, budget: int) -> Plan:
        small = Thinned(image, (1, *self.factors))
        enlarger = self._chosen(small)
        restorer = enlarger.restorer
        of_input = (
            denoising.halo_of(restorer, small)
            if isinstance(restorer, Denoiser)
            else deblurring.halo_of(restorer, small)
        )
        dims = len(enlarger.steps)
        halo = [side + HALO[dims] * (axis >= -dims) for axis, side in enumerate(of_input, -len(of_input))]
        solve = partial(_solve_tile, enlarger, small, halo)
        enlarged_halo = [side * by for side, by in zip(halo, self.factors)]
        return Plan.tiled(solve, enlarger.result, image.shape[1:], enlarged_halo, budget // self.bytes_per_cell(image))
