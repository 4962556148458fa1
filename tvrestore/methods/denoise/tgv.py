"""u = argmin over u and a field w of  ½‖u − f‖² + weight·Σ|∇u − w| + second·Σ|Ew|

Ew is the symmetrised gradient of w, which lives on the faces between pixels, as ∇u does.
"""

from dataclasses import dataclass

from numpy import ndarray

from ...solvers.run import Run
from .. import priors
from ..sources import WU
from ..spec import Method
from ._base import Colour, Noisy, smoothing
from ._steps import ADMM, fit_first, minimise, penalties, unchanged


@dataclass(frozen=True)
class Params(Colour):
    weight: float = smoothing(0.77, "the price of a jump")
    second: float = smoothing(1.34, "the price of a bend")


def solve(noisy: Noisy, p: Params, run: Run) -> ndarray:
    if p.weight == 0 or p.second == 0:
        return unchanged(noisy.data, run, "image")
    jumps, bends = priors.tgv_stencils(noisy.steps)
    terms = [
        fit_first(noisy, 1 + len(noisy.steps)),
        *penalties(noisy, [jumps], p.weight, 3),
        *penalties(noisy, [bends], p.second, 10),
    ]
    return minimise(noisy, terms, run, definite=False, stop=ADMM._replace(tol=2e-3))


METHOD = Method(
    name="tgv",
    energy=__doc__,
    summary="Second-order total generalised variation",
    choose="Sharp edges and straight slopes from one convex energy: depth maps, shaded objects, MRI.",
    source=f"{WU}, 2.3, after Bredies, Kunisch and Pock",
    params=Params,
    solve=solve,
    search_tol=2e-2,
    footprint=200,
    solvers=("admm",),
)
