"""u = argmin Σ|u − f| + weight·Σ|∇u|"""

from dataclasses import dataclass

from numpy import ndarray

from ...operators import stencils
from ...parameters import param
from ...solvers.run import Run
from ...solvers.terms import Term
from ..sources import ELO
from ..spec import Method
from ._base import DenoiseStatistics, Noisy, OneWeight, couplings
from ._steps import absolute_fit, minimise, typical_slope


def _weight(stats: DenoiseStatistics) -> float:
    return (1.5, 0.7, 0.45)[stats.dims - 1] * (1 if stats.coupling == "channel" else stats.channels**0.5)


@dataclass(frozen=True)
class Params(OneWeight):
    weight: float = param("blobs of a radius below about twice this, in pixels, vanish", _weight, tuned=True)
    coupling: str = couplings(default=lambda _: "vectorial")  # luma and chroma would smear one channel's outliers


def solve(noisy: Noisy, p: Params, run: Run) -> ndarray:
    slope = typical_slope(noisy)
    terms = [
        *absolute_fit(noisy, stencils.identity(noisy.steps), 1.0, slope),
        Term(stencils.gradient(noisy.steps), p.weight, gains=noisy.gains, threshold=0.7 * slope),
    ]
    return minimise(noisy, terms, run, definite=False)


METHOD = Method(
    name="tv-l1",
    energy=__doc__,
    summary="Total variation with an absolute fidelity, for outliers",
    choose="For salt and pepper, dust and hot pixels. It removes features by size, and keeps contrast.",
    source=f"{ELO}, 2.1",
    params=Params,
    solve=solve,
    solvers=("admm",),
    degree=1,
    searched=False,
)
