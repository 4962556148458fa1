"""u = argmin ½‖u − f‖² + weight·Σ|Hu|

|Hu| is √(u_xx² + u_yy² + 2u_xy²) (frobenius), √(u_xx² + u_yy²) (diagonal) or |u_xx| + |u_yy| (separate).
"""

from dataclasses import dataclass

from numpy import ndarray

from ...operators import stencils
from ...parameters import choice
from ...solvers.run import Run
from ..sources import ELO
from ..spec import Method
from ._base import Colour, Noisy, smoothing
from ._steps import fit, minimise, penalties


@dataclass(frozen=True)
class Params(Colour):
    weight: float = smoothing(0.43)
    norm: str = choice("how second derivatives are combined", "frobenius", "diagonal", "separate")


def solve(noisy: Noisy, p: Params, run: Run) -> ndarray:
    hessian = stencils.hessian(noisy.steps, mixed=p.norm == "frobenius")
    parts = stencils.apart(hessian) if p.norm == "separate" else [hessian]
    return minimise(noisy, [fit(noisy, stencils.identity(noisy.steps)), *penalties(noisy, parts, p.weight, 1.7)], run)


METHOD = Method(
    name="llt",
    energy=__doc__,
    summary="Second-order total variation: piecewise linear results",
    choose="For smooth shading and surfaces with creases. It makes no steps, but softens edges.",
    source=f"{ELO}, 3.1, after Lysaker, Lundervold and Tai",
    params=Params,
    solve=solve,
    footprint=60,
    solvers=("admm",),
)
