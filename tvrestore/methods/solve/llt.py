"""u = argmin F(u) + weight·Σ|Hu|"""

from dataclasses import dataclass

from numpy import ndarray

from ...solvers.run import Run
from .. import priors
from ..sources import ELO
from ..spec import Method
from ._base import FIT, Indirect, smoothing


@dataclass(frozen=True)
class Params:
    weight: float = smoothing()


def solve(problem: Indirect, p: Params, run: Run) -> ndarray:
    return problem.minimise(priors.llt(problem.steps, p.weight, problem.threshold / 6), run, "image")


METHOD = Method(
    name="llt",
    energy=f"{__doc__}\n\n{FIT}",
    summary="Second-order total variation: no steps in smooth shading",
    choose="For smooth fields. It softens edges.",
    source=f"{ELO}, chapter 3, with an operator in the fit",
    params=Params,
    solve=solve,
    solvers=("admm",),
    dims=(2, 3),
)
