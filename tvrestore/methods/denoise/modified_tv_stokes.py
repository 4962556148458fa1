"""v = argmin delta·Σ|Hv| + ½‖∇v − ∇f‖²
u = argmin ½‖u − f‖² + weight·Σ|∇u − ∇v|,   which is  v + rof(f − v)
"""

from dataclasses import dataclass

from numpy import ndarray

from ...operators import stencils
from ...parameters import choice
from ...solvers.run import Run
from ..sources import WU
from ..spec import Method
from ._base import Noisy, OneWeight, smoothing
from ._steps import smooth_field, total_variation


@dataclass(frozen=True)
class Params(OneWeight):
    weight: float = smoothing(0.9)
    delta: float = smoothing(1.9, "how much to smooth the tangent field", tuned=False)
    norm: str = choice("one norm of the field's derivatives, or one per component", "joint", "separate")


def solve(noisy: Noisy, p: Params, run: Run) -> ndarray:
    guide = smooth_field(noisy, p.delta, run, p.norm)
    noisy.keep_slopes(stencils.gradient(noisy.steps)(guide))
    if p.weight == 0:
        return noisy.data
    return guide + total_variation(noisy.of(noisy.data - guide), p.weight, run, "image")


METHOD = Method(
    name="modified-tv-stokes",
    energy=__doc__,
    summary="TV-Stokes that matches the slopes' sizes too",
    choose="Smoother shading than tv-stokes, with no normals to normalise.",
    source=f"{WU}, 1.4.1",
    params=Params,
    solve=solve,
    has_tangents=True,
    footprint=90,
    solvers=("admm",),
)
