"""v = argmin delta·Σ|Hv| + ½Σ_known |∇v − ∇f|²,   n = ∇v / √(|∇v|² + eps²)
R(u) = Σ(|∇u| − n·∇u)
"""

from dataclasses import dataclass

from numpy import ndarray

from ...operators import stencils
from ...parameters import param
from ...solvers.run import Run
from .. import priors
from ..sources import WU
from ..spec import Method
from ._base import Holed, first_fill, minimise
from ._field import Field, fill_field


@dataclass(frozen=True)
class Params(Field):
    eps: float = param(
        "slopes below this have no clear direction",
        lambda stats: 0.5 * stats.slope + stats.sigma,
        unit=1,
        positive=True,
    )


def solve(holed: Holed, p: Params, run: Run) -> ndarray:
    gradient = stencils.gradient(holed.steps)
    start = first_fill(holed, run)
    slopes = gradient(fill_field(holed, start, p, run))
    force = gradient.adjoint(priors.normals(slopes, p.eps))
    prior = priors.total_variation(holed.steps, 1.0, 2 * holed.slope(start))
    return minimise(holed, prior, p.weight, start, run, "image", force)


METHOD = Method(
    name="tv-stokes",
    energy=__doc__,
    summary="Fill the level lines' directions, then the image",
    choose="Continues edges in their own direction, and keeps them sharp.",
    source=f"{WU}, equations 1.13 and 1.14",
    params=Params,
    solve=solve,
    solvers=("admm",),
    degree=1,
)
