"""u = argmin F(u) + weight·Σ|Hu|"""

from dataclasses import dataclass

from numpy import ndarray

from ...solvers.run import Run
from ..sources import ELO
from ..spec import Method
from ._base import FIT, Blurred, Colour, smoothing


@dataclass(frozen=True)
class Params(Colour):
    weight: float = smoothing(0.65)


def solve(blurred: Blurred, p: Params, run: Run) -> ndarray:
    return blurred.minimise(blurred.llt(p.weight), run, "image")


METHOD = Method(
    name="llt",
    energy=f"{__doc__}\n\n{FIT}",
    summary="Second-order total variation: no steps in smooth shading",
    choose="For smooth objects, such as cells and filaments under a microscope.",
    source=f"{ELO}, chapter 3, with a blur in the fit",
    params=Params,
    solve=solve,
    solvers=("admm",),
    footprint=140,
)
