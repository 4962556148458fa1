"""v = argmin F(v) + delta·Σ|Hv|,   n = ∇v / √(|∇v|² + eps²)
u = argmin F(u) + weight·Σ(|∇u| − alpha·n·∇u)

The first step finds a smooth, divergence-free tangent field, as the rotated gradient of v. It fits the blurred
image itself, since the sharp image's tangents are unknown. The second step fits the scene to that field's normals."""

from dataclasses import dataclass

import numpy as np
from numpy import ndarray

from ...operators.colour import mix
from ...parameters import param
from ...solvers.deconvolution import Penalty, differences
from ...solvers.run import Run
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
    guide = mix(blurred.basis, blurred.minimise(2, p.delta, run, "field"))
    slopes = differences(guide, Penalty(1, 0, 0, blurred.steps, blurred.basis, blurred.gains), slice(0, guide.shape[1]))
    normals = slopes / np.sqrt(np.sum(slopes**2, axis=(0, 1)) + max(p.eps**2, 1e-20))
    return blurred.minimise(1, p.weight, run, "image", pull=p.alpha * normals)


METHOD = Method(
    name="tv-stokes",
    energy=f"{__doc__}\n\n{FIT}",
    summary="Find the level lines first, and then the scene that follows them",
    choose="Between tv and llt: edges stay sharp, and shading stays smooth.",
    source=f"{RTO}, with a blur in the fit",
    params=Params,
    solve=solve,
    solvers=("admm",),
)
