"""Denoising as a task: its memory, and its plans for a whole image and for tiles."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy import ndarray

from ... import noise
from ...errors import InputError, ParameterError
from ...lazy import LazyArray, loaded
from ...operators.sampling import crops
from ...parameters import check_number
from ...result import Result
from ...solvers.run import Run
from ...tiling.protocols import Plan, Restorer
from ...tiling.tiles import GRID, WHOLE_AXIS, Tile
from ..angles import OnCircle
from ..arrays import solved_dims
from ..request import Request
from ..statistics import ImageStatistics
from . import bands, padding
from .bands import BandDenoiser
from .chroma import LumaKept
from .denoiser import Denoiser
from .findings import with_coarse_grain
from .padding import Padded
from .reduction import Reduced, ReducedDenoiser
from .validated import method_for

VOLUME_COST = 1.7  # over an image: a third axis adds to every gradient and multiplier
STENCIL_GROWTH = 5  # of a sparse matrix's rows, with a third axis
COPIES = 3  # of the data in its own type: the input, the output, and the encoder's
SETTLING_CELLS = 1 << 18  # of the sample on which a method finds its own weight
# A cut is felt for so many cells, and so many more for each σ of weight, up to a limit. By the number of solved axes.
CUT_HALO = {1: (24, 16, 256), 2: (24, 16, 256), 3: (8, 4, 48)}
MIN_HALO = 4
MAX_REDUCTION = 8
STRIPE_HALO = 64  # the offsets of lines further apart than this hardly affect each other


def _weight_over_noise(denoiser: Denoiser, image: LazyArray) -> float:
    """The largest of the weights, as a multiple of the noise level."""
    settings = denoiser.smoother
    sigma = settings.sigma
    if not sigma:
        sigma = ImageStatistics(denoiser.packing.view(image), len(settings.steps), None, {"coupling": "channel"}).sigma
    ratios = []
    for name, field in settings.entry.fields.items():
        if (field.tuned and name != "level") or name == "delta":
            weight = settings.params[name]
            ratios.append(weight ** (1 / field.unit) / (sigma or 1e-300) if field.unit else weight**0.5)
    return max(ratios) * settings.params["chroma"]


def halo_of(denoiser: Denoiser, image: LazyArray) -> list[int]:
    """How far a cut is felt along each axis: the further, the more the weights exceed the noise."""
    dims = len(denoiser.smoother.steps)
    min_distance, per_sigma, max_distance = CUT_HALO[dims]
    distance = min(min_distance + per_sigma * _weight_over_noise(denoiser, image), max_distance)
    halo = [max(math.ceil(distance / step), MIN_HALO) for step in denoiser.smoother.steps]
    halo = denoiser.smoother.entry.halo(denoiser.smoother.params, halo)
    halo[-2:] = [max(side, denoiser.noise.halo) for side in halo[-2:]]
    if denoiser.packing.bayer:  # such halos also start every tile on an even cell
        halo[-2:] = [max(2 * side, 2 * GRID) for side in halo[-2:]]
    if denoiser.packing.stripes:
        along, across = (-1, -2) if denoiser.packing.stripes == "rows" else (-2, -1)
        halo[across] = max(halo[across], STRIPE_HALO)
        halo[along] = WHOLE_AXIS  # an offset is measured over its whole line
    looped_axes = len(image.shape) - 1 - dims
    return [0] * looped_axes + halo


def _settled(denoiser: Denoiser, image: LazyArray) -> Denoiser:
    """A denoiser with nothing left for a tile to find by itself."""
    smoother = denoiser.smoother
    if all(smoother.params.get(name, 0) is not None for name in (*smoother.entry.free({}), "rounds")):
        return denoiser
    run = Run()
    denoiser.apply(crops(image, SETTLING_CELLS, align=2), run)
    return replace(denoiser, smoother=denoiser.smoother.with_found(run))


def _solve_around(restorer: Restorer, image: LazyArray, overlap: int, tile: Tile, run: Run) -> ndarray:
    """A tile of an image whose left and right edges meet. Where it reaches one, it reads on from the other."""
    *rows, columns = tile.wide
    width = image.shape[-1]
    left = overlap if columns.start == 0 else 0
    right = overlap if columns.stop == width else 0
    spans = [slice(width - left, width)] * bool(left) + [columns] + [slice(0, right)] * bool(right)
    solved = restorer.apply(np.concatenate([image[(slice(None), *rows, span)] for span in spans], axis=-1), run)
    own = slice(left, solved.shape[-1] - right)
    if "tangents" in run.details:
        run.details["tangents"] = run.details["tangents"][..., own, :]
    return solved[..., own][(slice(None), *tile.inner)]


def _wrapped(plan: Plan, restorer: Restorer, image: LazyArray, halo: int) -> Plan:
    def result(output: Any, run: Run) -> Result:
        record = plan.result(output, run)
        return replace(record, params=record.params | {"wrap": True})

    overlap = min(-(-halo // GRID) * GRID, image.shape[-1] // GRID * GRID or image.shape[-1] // 2 * 2)
    return replace(plan, solve=partial(_solve_around, restorer, image, overlap), result=result)


def _solve_within(plan: Plan, image: LazyArray, region: LazyArray, tile: Tile, run: Run) -> ndarray:
    own = (slice(None), *tile.own)
    return np.where(region[own], plan.solve(tile, run), image[own])


@dataclass(frozen=True)
class Denoise:
    """See `tiling.protocols.Task`. Only the cells of a `region` (1 or channels, *space) change, if there is one."""

    request: Request
    region: LazyArray | None = None

    def bytes_per_cell(self, image: LazyArray) -> int:
        channels, *space = image.shape
        dims = solved_dims(space, self.request.slicewise)
        method = method_for(self.request, space)
        solving = method.footprint * (VOLUME_COST if dims == 3 else 1)
        solving += method.solver_cost.get(self.request.solver or "", 0) * (STENCIL_GROWTH if dims == 3 else 1)
        stabilising = noise.KINDS.get(self.request.noise or "auto", noise.Measured).footprint
        parts = 2 if image.dtype.kind == "c" or self.request.period else 1
        return channels * parts * int(solving + stabilising + COPIES * image.dtype.itemsize)

    def fixed_denoiser(self, image: LazyArray) -> Denoiser:
        """A denoiser with nothing left for a tile to find by itself."""
        return _settled(Denoiser.chosen(image, self.request), image)

    def _given_reduction(self, image: LazyArray, has_components: bool) -> int:
        """0 leaves it open."""
        factor = check_number("reduction", self.request.reduction, kind=int, low=1, high=MAX_REDUCTION) or 0
        is_plain = len(image.shape) == 3 and image.dtype.kind != "c" and not (has_components or self.request.bayer)
        if factor > 1 and not (is_plain and min(image.shape[1:]) >= 4 * factor):
            raise InputError("`reduction` is for plain images, of at least four times as many cells a side")
        return factor

    def _padding(self, image: LazyArray, denoiser: Denoiser) -> float | None:
        """Padding is sought only where the model is left to us. A JPEG's flat blocks are part of its error."""
        request = self.request
        if request.padding is not None:
            return check_number("padding", request.padding, low=-np.inf)
        is_open = request.leaves_model_open and request.noise != "impulse"
        is_noisy = denoiser.smoother.sigma and not denoiser.noise.quantisation
        return padding.value_in(image) if is_open and is_noisy else None

    def _plan(self, image: LazyArray, budget: int | None) -> Plan:
        """For tiles within a budget, or else for the whole."""
        request = self.request
        if request.keep_luma and (image.shape[0] != 3 or image.dtype.kind == "c"):
            raise InputError("`keep_luma` removes colour noise alone, so it needs red, green and blue")
        if request.period is not None:
            circle = OnCircle.checked(image, request.period)
            if request.noise not in (None, "auto", "gaussian") or request.bayer or request.stripes:
                raise ParameterError("with `period` the noise is white; leave out `noise`, `bayer` and `stripes`")
            sigma = circle.noise() if request.sigma is None else request.sigma
            task = Denoise(replace(request, period=None, sigma=sigma, noise=None, colour=False))
            return circle.plan(lambda points: task._plan(points if budget else loaded(points), budget))

        components = bands.components_of(image, request)
        seen: LazyArray = image if components is None else components if budget else loaded(components)
        if (factor := self._given_reduction(image, components is not None)) <= 1:
            denoiser = Denoiser.chosen(seen, components.request(request) if components else request)
            if grain := denoiser.findings.grain:
                denoiser = replace(denoiser, findings=with_coarse_grain(denoiser.findings, grain))
            factor = factor or (grain.factor if grain and grain.is_oversampled and request.leaves_model_open else 1)
        if factor > 1:
            seen = Reduced(image, factor)
            denoiser = Denoiser.chosen(seen, replace(request, quantisation=None))
        denoiser = _settled(denoiser, seen) if budget else denoiser
        restorer: Restorer = ReducedDenoiser(denoiser, factor) if factor > 1 else denoiser
        restorer = BandDenoiser(denoiser, components.subspace, components.bands.axis) if components else restorer
        if (value := self._padding(image, denoiser)) is not None:
            restorer = Padded(restorer, value)
        if request.keep_luma:
            restorer = LumaKept(restorer)

        if budget:
            halo = [factor * side for side in halo_of(denoiser, seen)]
            halo = components.bands.of_image(halo, WHOLE_AXIS) if components else halo
            plan = Plan.local(restorer, image, halo, budget // self.bytes_per_cell(image))
        else:
            plan = Plan.whole(partial(restorer.apply, loaded(image)), restorer.result, image.shape[1:])
        return _wrapped(plan, restorer, image, factor * halo_of(denoiser, seen)[-1]) if request.wrap else plan

    def _in_region(self, plan: Plan, image: LazyArray) -> Plan:
        return plan if self.region is None else replace(plan, solve=partial(_solve_within, plan, image, self.region))

    def whole(self, image: ndarray) -> Plan:
        return self._in_region(self._plan(image, None), image)

    def tiled(self, image: LazyArray, budget: int) -> Plan:
        return self._in_region(self._plan(image, max(budget, 1)), image)
