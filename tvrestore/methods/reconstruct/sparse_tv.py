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
from ._base import Survey, derivative_term, gradient_term, height_term, minimise, thin_plate, weights_of


@dataclass(frozen=True)
class Params:
    g: Any = param("the price of bending", 1.0, kind=ndarray)
    h: Any = param("the price of slope: raise it for flat areas", 0.0, kind=ndarray)
    slopes: float = param("how closely the given gradients are followed", 20.0)
    theta: float = param("how closely heights are followed", 20.0, positive=True)


def solve(survey: Survey, p: Params, run: Run) -> ndarray:
    terms = [
        derivative_term(survey, 2, weights_of(survey, "g", p.g), 0.1 * survey.slope),
        derivative_term(survey, 1, weights_of(survey, "h", p.h), survey.slope),
        gradient_term(survey, p.slopes, survey.slope),
        height_term(survey, p.theta, 2 * survey.slope),
    ]
    return minimise(survey, terms, thin_plate(survey, run.inner(), Stop(1e-4, 200)), run, "surface")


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
