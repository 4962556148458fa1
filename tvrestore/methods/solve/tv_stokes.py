"""v = argmin F(v) + delta·Σ|Hv|,   n = ∇v / √(|∇v|² + eps²)
u = argmin F(u) + weight·Σ(|∇u| − alpha·n·∇u)

The first step finds a smooth, divergence-free tangent field, as the rotated gradient of v. It fits the data itself,
since the scene's tangents are unknown. The second step fits the scene to that field's normals."""

from dataclasses import dataclass, replace

from numpy import ndarray

from ...operators import stencils
from ...parameters import param
from ...solvers.run import Run
from .. import priors
from ..sources import RTO
from ..spec import Method
from ._base import FIT, Indirect, mean_slope, smoothing


@dataclass(frozen=True)
class Params:
    weight: float = smoothing(1.5)
    delta: float = smoothing(1, "how much to smooth the direction field")
    eps: float | None = param("slopes below this have no clear direction; by default 3 times v's mean", None, unit=1)
    alpha: float = param("how strongly the scene follows the normals; they hold streaks too", 0.5, high=1)


def solve(problem: Indirect, p: Params, run: Run) -> ndarray:
    gradient = stencils.gradient(problem.steps)
    guide = problem.minimise(priors.llt(problem.steps, p.delta, problem.threshold / 2), run, "field")
    eps = run.found.setdefault("eps", 3 * mean_slope(guide, problem.steps)) if p.eps is None else p.eps
    force = p.weight * p.alpha * gradient.adjoint(priors.normals(gradient(guide), eps))
    prior = priors.total_variation(problem.steps, p.weight, problem.threshold)
    return replace(problem, start=guide).minimise(prior, run, "image", force)


METHOD = Method(
    name="tv-stokes",
    energy=f"{__doc__}\n\n{FIT}",
    summary="Find the level lines first, and then the scene that follows them",
    choose="Between tv and llt: edges stay sharp, and shading stays smooth.",
    source=f"{RTO}, with an operator in the fit",
    params=Params,
    solve=solve,
    solvers=("admm",),
    dims=(2, 3),
    weighted_like="tv",
)
