"""R(u) = Σ|∇u|,   the length taken over all channels"""

from dataclasses import dataclass

from numpy import ndarray

from ...solvers.run import Run
from .. import priors
from ..sources import BRITO
from ..spec import Method
from ._base import Holed, fidelity, first_fill, minimise


@dataclass(frozen=True)
class Params:
    weight: float = fidelity(lambda stats: 0.75 * stats.sigma * stats.channels**0.5, 1)


def solve(holed: Holed, p: Params, run: Run) -> ndarray:
    start = first_fill(holed, run, order=1)
    prior = priors.total_variation(holed.steps, 1.0, 0.5 * holed.slope(start))
    return minimise(holed, prior, p.weight, start, run, "image")


METHOD = Method(
    name="tv",
    energy=__doc__,
    summary="Total variation: the shortest level lines",
    choose="For thin gaps in drawings. It joins edges by straight lines, and breaks a bar thinner than the gap.",
    source=f"{BRITO}, 3.3.4",
    params=Params,
    solve=solve,
    solvers=("admm",),
    degree=1,
)
