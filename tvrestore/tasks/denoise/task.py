"""Denoising as a task: its memory, and its plans for a whole image and for tiles."""

import math
from dataclasses import dataclass, replace
from functools import partial

from numpy import ndarray

from ... import noise
from ...lazy import LazyArray
from ...operators.sampling import crops
from ...solvers.run import Run
from ...tiling.protocols import Plan
from ...tiling.tiles import GRID, WHOLE_AXIS
from ..arrays import solved_dims
from ..request import Request
from ..statistics import ImageStatistics
from .denoiser import Denoiser
from .validated import method_for

VOLUME_COST = 1.7  # over an image: a third axis adds to every gradient and multiplier
STENCIL_GROWTH = 5  # of a sparse matrix's rows, with a third axis
COPIES = 3  # of the data in its own type: the input, the output, and the encoder's
SETTLING_CELLS = 1 << 18  # of the sample on which a method finds its own weight
# A cut is felt for so many cells, and so many more for each σ of weight, up to a limit. By the number of solved axes.
CUT_HALO = {1: (24, 16, 256), 2: (24, 16, 256), 3: (8, 4, 48)}
MIN_HALO = 4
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


@dataclass(frozen=True)
class Denoise:
    """See `tiling.protocols.Task`."""

    request: Request

    def bytes_per_cell(self, image: LazyArray) -> int:
        channels, *space = image.shape
        dims = solved_dims(space, self.request.slicewise)
        method = method_for(self.request, space)
        solving = method.footprint * (VOLUME_COST if dims == 3 else 1)
        solving += method.solver_cost.get(self.request.solver or "", 0) * (STENCIL_GROWTH if dims == 3 else 1)
        stabilising = noise.KINDS.get(self.request.noise or "auto", noise.Measured).footprint
        parts = 2 if image.dtype.kind == "c" else 1
        return channels * parts * int(solving + stabilising + COPIES * image.dtype.itemsize)

    def whole(self, image: ndarray) -> Plan:
        denoiser = Denoiser.chosen(image, self.request)
        return Plan.whole(partial(denoiser.apply, image), denoiser.result, image.shape[1:])

    def fixed_denoiser(self, image: LazyArray) -> Denoiser:
        """A denoiser with nothing left for a tile to find by itself."""
        denoiser = Denoiser.chosen(image, self.request)
        smoother = denoiser.smoother
        if all(smoother.params.get(name, 0) is not None for name in (*smoother.entry.free({}), "rounds")):
            return denoiser
        run = Run()
        denoiser.apply(crops(image, SETTLING_CELLS, align=2), run)
        return replace(denoiser, smoother=denoiser.smoother.with_found(run))

    def tiled(self, image: LazyArray, budget: int) -> Plan:
        denoiser = self.fixed_denoiser(image)
        return Plan.local(denoiser, image, halo_of(denoiser, image), budget // self.bytes_per_cell(image))
