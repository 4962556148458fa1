"""u = argmin F(u) + weight·Σ|∇u|"""

from dataclasses import dataclass

from numpy import ndarray

from ...solvers.run import Run
from .. import priors
from ..spec import Method
from ._base import FIT, INPUT, Bounded, Reduced, smoothing, threshold


@dataclass(frozen=True)
class Params(Bounded):
    weight: float = smoothing()


def solve(problem: Reduced, p: Params, run: Run) -> ndarray:
    return problem.minimise(priors.total_variation(problem.steps, p.weight, threshold(p.weight)), run)


METHOD = Method(
    name="tv",
    energy=f"{__doc__}\n\n{FIT}",
    summary="Total variation: flat regions with sharp edges",
    choose="For drawings, and objects made of a few materials. It turns smooth shading into steps.",
    source='Malgouyres and Guichard, "Edge direction preserving image zooming"',
    params=Params,
    solve=solve,
    solvers=("admm",),
    dims=(2, 3),
    passed_on=INPUT,
    footprint=400,
)
