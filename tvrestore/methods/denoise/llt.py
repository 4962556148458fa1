"""u = argmin ½‖u − f‖² + weight·Σ|Hu|

|Hu| is √(u_xx² + u_yy² + 2u_xy²) (frobenius), √(u_xx² + u_yy²) (diagonal) or |u_xx| + |u_yy| (separate).
Elo's dual iteration (3.22) is the solver chambolle, with the diagonal norm.
"""

from dataclasses import dataclass

from numpy import ndarray

from ...operators import stencils
from ...operators.norms import Grouped
from ...parameters import choice
from ...solvers import dual
from ...solvers.run import Run
from ..sources import ELO
from ..spec import Method
from ._base import Noisy, OneWeight, smoothing
from ._steps import CHAMBOLLE, dual_problem, fit, minimise, penalties


@dataclass(frozen=True)
class Params(OneWeight):
    weight: float = smoothing(0.43)
    norm: str = choice("how second derivatives are combined", "frobenius", "diagonal", "separate")


def solve(noisy: Noisy, p: Params, run: Run) -> ndarray:
    hessian = stencils.hessian(noisy.steps, mixed=p.norm == "frobenius")
    parts = stencils.apart(hessian) if p.norm == "separate" else [hessian]
    if noisy.solver == "chambolle" and p.weight:
        problem = dual_problem(noisy, p.weight, hessian, Grouped([len(part.rows) for part in parts]))
        return dual.chambolle(problem, run, "image", CHAMBOLLE)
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
    solvers=("admm", "chambolle"),
)
