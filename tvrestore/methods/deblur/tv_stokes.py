"""v = argmin F(v) + delta·Σ|Hv|,   n = ∇v / √(|∇v|² + eps²)
u = argmin F(u) + weight·Σ(|∇u| − alpha·n·∇u)

The first step finds a smooth, divergence-free tangent field, as the rotated gradient of v. It fits the blurred
image itself, since the sharp image's tangents are unknown. The second step fits the scene to that field's normals."""

from dataclasses import dataclass

import numpy as np
from numpy import ndarray

from ...operators import periodic_differences, stencils
from ...operators.colour import mix
from ...parameters import param
from ...solvers.run import Run
from .. import priors
from ..sources import RTO
from ..spec import Method
from ._base import FIT, Blurred, Colour, smoothing


@dataclass(frozen=True)
class Params(Colour):
    weight: float = smoothing(2.0)
    delta: float = smoothing(1.0, "how much to smooth the direction field")
    eps: float = param("slopes below this have no clear direction", lambda stats: 1.5 * stats.slope, unit=1)
    alpha: float = param("how strongly the scene follows the normals", 1.0, high=1)


def solve(blurred: Blurred, p: Params, run: Run) -> ndarray:
    guide = mix(blurred.basis, blurred.minimise(blurred.llt(p.delta), run, "field"))
    gradient = stencils.gradient(blurred.steps)
    slopes = periodic_differences.apply(gradient, guide[:, None], np.array(blurred.gains), slice(0, guide.shape[1]))
    directions = p.alpha * priors.normals(slopes, p.eps)
    return blurred.minimise(blurred.total_variation(p.weight), run, "image", directions=directions)


METHOD = Method(
    name="tv-stokes",
    energy=f"{__doc__}\n\n{FIT}",
    summary="Find the level lines first, and then the scene that follows them",
    choose="Between tv and llt: edges stay sharp, and shading stays smooth.",
    source=f"{RTO}, with a blur in the fit",
    params=Params,
    solve=solve,
    solvers=("admm",),
    footprint=140,
)
