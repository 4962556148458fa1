"""R(u) = ½‖Hu‖²,   so that Δ²u = 0 in the hole"""

from dataclasses import dataclass

from numpy import ndarray

from ...operators import stencils
from ...solvers.run import Run
from ...solvers.terms import Term
from ..spec import Method
from ._base import Holed, fidelity, minimise


@dataclass(frozen=True)
class Params:
    weight: float = fidelity(lambda stats: 0.8 * stats.sigma / stats.contrast * stats.channels**0.5, 0)


def solve(holed: Holed, p: Params, run: Run) -> ndarray:
    plate = Term(stencils.hessian(holed.steps), 1.0, square=True)
    return minimise(holed, [plate], p.weight, holed.data.copy(), run, "image")


METHOD = Method(
    name="biharmonic",
    energy=__doc__,
    summary="A thin plate: values and slopes continue into the hole",
    choose="For smooth data, such as voids in elevation models. It is the default for volumes.",
    source="The biharmonic equation",
    params=Params,
    solve=solve,
    solvers=("multigrid",),
)
