"""u = argmin over u and v of  ½‖u − f‖² + weight·Σ|∇(u − v)| + second·Σ|Hv|

The image is a piecewise constant part, u − v, plus a piecewise linear part, v.
"""

from dataclasses import dataclass

from numpy import ndarray

from ...operators import stencils
from ...solvers.run import Run
from ..sources import ELO
from ..spec import Method
from ._base import Colour, Noisy, smoothing
from ._steps import fit_first, minimise, penalties, unchanged


@dataclass(frozen=True)
class Params(Colour):
    weight: float = smoothing(0.8, "the price of a jump")
    second: float = smoothing(1.0, "the price of a bend")


def solve(noisy: Noisy, p: Params, run: Run) -> ndarray:
    if p.weight == 0 or p.second == 0:
        return unchanged(noisy.data, run, "image")
    terms = [
        fit_first(noisy, 2),
        *penalties(noisy, [stencils.gradient(noisy.steps).of(1, -1)], p.weight, 2),
        *penalties(noisy, [stencils.hessian(noisy.steps).of(0, 1)], p.second, 7),
    ]
    return minimise(noisy, terms, run, definite=False)


METHOD = Method(
    name="infimal-convolution",
    energy=__doc__,
    summary="A piecewise constant part plus a piecewise linear part",
    choose="For flat objects under uneven light. tgv is the more general form.",
    source=f"{ELO}, equation 3.7, after Chambolle and Lions",
    params=Params,
    solve=solve,
    solvers=("admm",),
)
