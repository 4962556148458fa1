"""u = argmin over u and a field w of  F(u) + weight·Σ|∇u − w| + second·Σ|Ew|,   Ew being w's symmetrised gradient"""

from dataclasses import dataclass

from numpy import ndarray

from ...solvers.run import Run
from .. import priors
from ..sources import WU
from ..spec import Method
from ._base import FIT, Blurred, Colour, smoothing


@dataclass(frozen=True)
class Params(Colour):
    weight: float = smoothing(1.55, "the price of a jump")
    second: float = smoothing(2.0, "the price of a bend")


def solve(blurred: Blurred, p: Params, run: Run) -> ndarray:
    return blurred.minimise(priors.tgv(blurred.steps, p.weight, p.second, blurred.threshold(1)), run, "image")


METHOD = Method(
    name="tgv",
    energy=f"{__doc__}\n\n{FIT}",
    summary="Second-order total generalised variation",
    choose="Sharp edges and straight slopes from one convex energy: depth maps, shaded objects, MRI.",
    source=f"{WU}, 2.3, after Bredies, Kunisch and Pock, with a blur in the fit",
    params=Params,
    solve=solve,
    solvers=("admm",),
    footprint=260,
)
