"""u = argmin Σ g·|Hu| + Σ h·|∇u| + slopes·Σ_vectors |∇u − vector| + theta·Σ_data |u − height|

The border is free, and lengths are in cells. The fits are ℓ1: data is met exactly, or ignored as an outlier.
"""

from dataclasses import dataclass
from typing import Any

from numpy import ndarray

from ...parameters import param
from ...solvers.run import Run, Stop
from ..sources import WU
from ..spec import Method
from ._base import Observations, derivative_term, gradient_term, height_term, minimise, thin_plate, weights_of


@dataclass(frozen=True)
class Params:
    g: Any = param("the price of bending", 1.0, kind=ndarray)
    h: Any = param("the price of slope: raise it for flat areas", 0.0, kind=ndarray)
    slopes: float = param("how closely the given gradients are followed", 20.0)
    theta: float = param("how closely heights are followed", 20.0, positive=True)


def solve(observations: Observations, p: Params, run: Run) -> ndarray:
    terms = [
        derivative_term(observations, 2, weights_of(observations, "g", p.g), 0.1 * observations.slope),
        derivative_term(observations, 1, weights_of(observations, "h", p.h), observations.slope),
        gradient_term(observations, p.slopes, observations.slope),
        height_term(observations, p.theta, 2 * observations.slope),
    ]
    return minimise(observations, terms, thin_plate(observations, run.inner(), Stop(1e-4, 200)), run, "surface")


METHOD = Method(
    name="sparse-tv",
    energy=__doc__,
    summary="Creased surfaces from heights and gradients",
    choose="When slopes are measured or drawn as well as heights. It is the default for points with vectors.",
    source=f"{WU}, 2.1.2",
    params=Params,
    solve=solve,
    solvers=("admm",),
    dims=(2,),
    degree=1,
)
