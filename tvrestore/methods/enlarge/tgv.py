"""u = argmin over u and a field w of  F(u) + weight·Σ|∇u − w| + second·Σ|Ew|,   Ew being w's symmetrised gradient"""

from dataclasses import dataclass

from numpy import ndarray

from ...solvers.run import Run
from .. import priors
from ..spec import Method
from ._base import FIT, INPUT, Bounded, Reduced, smoothing, threshold


@dataclass(frozen=True)
class Params(Bounded):
    weight: float = smoothing(1, "the price of a jump")
    second: float = smoothing(0.7, "the price of a bend")


def solve(problem: Reduced, p: Params, run: Run) -> ndarray:
    return problem.minimise(priors.tgv(problem.steps, p.weight, p.second, threshold(p.weight)), run)


METHOD = Method(
    name="tgv",
    energy=f"{__doc__}\n\n{FIT}",
    summary="Second-order total generalised variation",
    choose="Sharp edges and smooth shading from one convex energy, with nothing that was fitted to photographs.",
    source='Bredies and Holler, "A TGV regularized wavelet based zooming model"',
    params=Params,
    solve=solve,
    solvers=("admm",),
    dims=(2, 3),
    passed_on=INPUT,
    footprint=900,
)
