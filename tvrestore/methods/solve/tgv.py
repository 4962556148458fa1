"""u = argmin over u and a field w of  F(u) + weight·Σ|∇u − w| + second·Σ|Ew|,   Ew being w's symmetrised gradient"""

from dataclasses import dataclass

from numpy import ndarray

from ...solvers.run import Run
from .. import priors
from ..sources import WU
from ..spec import Method
from ._base import FIT, Indirect, smoothing


@dataclass(frozen=True)
class Params:
    weight: float = smoothing(1, "the price of a jump")
    second: float = smoothing(2, "the price of a bend")


def solve(problem: Indirect, p: Params, run: Run) -> ndarray:
    return problem.minimise(priors.tgv(problem.steps, p.weight, p.second, problem.threshold), run, "image")


METHOD = Method(
    name="tgv",
    energy=f"{__doc__}\n\n{FIT}",
    summary="Second-order total generalised variation",
    choose="Sharp edges and smooth shading from one convex energy, as in MRI.",
    source=f"{WU}, 2.3, after Bredies, Kunisch and Pock, with an operator in the fit",
    params=Params,
    solve=solve,
    solvers=("admm",),
    dims=(2, 3),
)
