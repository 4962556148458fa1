"""R(u) = Σ|Hu|,   the length taken over all channels"""

from dataclasses import dataclass

from numpy import ndarray

from ...solvers.run import Run
from .. import priors
from ..sources import BRITO, ELO
from ..spec import Method
from ._base import Holed, fidelity, first_fill, minimise


@dataclass(frozen=True)
class Params:
    weight: float = fidelity(lambda stats: 0.42 * stats.sigma * stats.channels**0.5, 1)


def solve(holed: Holed, p: Params, run: Run) -> ndarray:
    start = first_fill(holed, run)
    prior = priors.llt(holed.steps, 1.0, 0.6 * holed.slope(start))
    return minimise(holed, prior, p.weight, start, run, "image")


METHOD = Method(
    name="llt",
    energy=__doc__,
    summary="Second-order total variation: planes that meet in creases",
    choose="For shading and surfaces with creases. It overshoots less than biharmonic.",
    source=f"{ELO}, 3.1, with the fidelity of {BRITO}, 3.3.4",
    params=Params,
    solve=solve,
    solvers=("admm",),
    degree=1,
)
