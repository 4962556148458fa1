"""Denoise in tiles. `image` is (channels, *space), and need only have a shape and slice."""

import math
from dataclasses import replace
from typing import Any

from .. import noise, registry
from ..noise.stripes import AXES
from ..operators.sampling import crops
from ..planning.arrays import solved_dims
from ..planning.cues import Cues
from ..planning.denoiser import Denoiser, usual_method
from ..planning.request import Request
from ..solvers.run import Run
from .sweep import Tiled
from .tiles import GRID


def footprint(request: Request, shape: tuple[int, ...], itemsize: int) -> int:
    """The bytes that a cell of space takes while (channels, *space) is denoised."""
    dims = solved_dims(shape[1:], request.slicewise)
    method = registry.get("denoise", request.method or usual_method(shape[1:], dims))
    solving = method.footprint * (1.7 if dims == 3 else 1)
    preparing = noise.KINDS.get(request.noise or "auto", noise.Measured).footprint
    return shape[0] * int(solving + preparing + 3 * itemsize) * (2 if itemsize > 8 else 1)


def settled(image: Any, request: Request) -> Denoiser:
    """A denoiser with nothing left for a tile to find by itself."""
    denoiser = Denoiser.chosen(image, request)
    if None in denoiser.plan.params.values():
        denoiser.apply(crops(image, 1 << 18, align=2), run := Run())
        denoiser = replace(denoiser, plan=denoiser.plan.with_found(run))
    return denoiser


def overlap(denoiser: Denoiser, image: Any) -> list[int]:
    """How far a cut is felt along each axis: the further, the more the weights exceed the noise."""
    plan, dims = denoiser.plan, len(denoiser.plan.steps)
    sigma = plan.sigma or Cues(denoiser.packing.view(image), dims, None, {"coupling": "channel"}).sigma
    fields = registry.get("denoise", plan.method).fields
    ratios = [
        plan.params[name] ** (1 / field.unit) / (sigma or 1e-300) if field.unit else plan.params[name] ** 0.5
        for name, field in fields.items()
        if (field.tuned and name != "level") or name == "delta"
    ]
    scale = max(ratios) * plan.params["chroma"]
    reach = min(8 + 4 * scale, 48) if dims == 3 else min(24 + 16 * scale, 256)
    margin = [max(math.ceil(reach / step), 4) for step in plan.steps]
    if "search" in plan.params:
        margin = [*[plan.params["depth"] + 1] * (dims == 3), *(side + plan.params["search"] for side in margin[-2:])]
    margin[-2:] = [max(side, denoiser.noise.halo) for side in margin[-2:]]
    if denoiser.packing.bayer:  # such margins also start every tile on an even cell
        margin[-2:] = [max(2 * side, 2 * GRID) for side in margin[-2:]]
    if along := denoiser.packing.stripes:  # an offset is measured along its whole line
        margin[AXES[along]] = max(margin[AXES[along]], 64)
        margin[-3 - AXES[along]] = 1 << 24
    return [0] * (len(image.shape) - 1 - dims) + margin


def tiled(image: Any, request: Request, cells: int) -> Tiled:
    """The plan, for tiles of so many cells."""
    denoiser = settled(image, request)
    return Tiled.local(denoiser, image, overlap(denoiser, image), cells)
