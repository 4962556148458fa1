"""u = argmin F(u) + weight·Σ|∇u|"""

from dataclasses import dataclass

from numpy import ndarray

from ...solvers.run import Run
from .. import priors
from ..spec import Method
from ._base import FIT, Indirect, smoothing


@dataclass(frozen=True)
class Params:
    weight: float = smoothing()


def solve(problem: Indirect, p: Params, run: Run) -> ndarray:
    return problem.minimise(priors.total_variation(problem.steps, p.weight, problem.threshold), run, "image")


METHOD = Method(
    name="tv",
    energy=f"{__doc__}\n\n{FIT}",
    summary="Total variation: flat regions with sharp edges",
    choose="For objects made of a few materials, as in most CT. It turns smooth shading into steps.",
    source="Rudin, Osher and Fatemi, with an operator in the fit",
    params=Params,
    solve=solve,
    solvers=("admm",),
    dims=(2, 3),
)
