"""R(u) = ½‖∇u‖²"""

from dataclasses import dataclass

from numpy import ndarray

from ...operators import stencils
from ...solvers.run import Run
from ...solvers.terms import Term
from ..spec import Method
from ._base import Holed, fidelity, minimise


@dataclass(frozen=True)
class Params:
    weight: float = fidelity(lambda stats: 1.6 * stats.sigma / stats.contrast * stats.channels**0.5, 0)


def solve(holed: Holed, p: Params, run: Run) -> ndarray:
    membrane = Term(stencils.gradient(holed.steps), 1.0, square=True)
    return minimise(holed, [membrane], p.weight, holed.data.copy(), run, "image")


METHOD = Method(
    name="harmonic",
    energy=__doc__,
    summary="A membrane: each filled cell is the mean of its neighbours",
    choose="The fastest fill, and it never overshoots. It blurs edges, and leaves a kink at the rim.",
    source="Laplace's equation",
    params=Params,
    solve=solve,
    solvers=("multigrid",),
)
