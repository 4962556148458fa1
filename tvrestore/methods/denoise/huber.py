"""u = argmin ½‖u − f‖² + weight·Σ h(|∇u|),   h(s) = s² / (2·huber) below huber, and s − huber/2 above"""

from dataclasses import dataclass

from numpy import ndarray

from ...parameters import param
from ...solvers import fused_tv
from ...solvers.run import Run
from ..sources import ELO
from ..spec import Method
from ._base import Noisy, OneWeight, smoothing
from ._steps import FISTA, unchanged


@dataclass(frozen=True)
class Params(OneWeight):
    weight: float = smoothing(0.82)
    huber: float = param("slopes below this are charged quadratically", lambda stats: 0.1 * stats.sigma, unit=1)


def solve(noisy: Noisy, p: Params, run: Run) -> ndarray:
    if p.weight == 0:
        return unchanged(noisy.data, run, "image")
    return fused_tv.solve(
        noisy.data, p.weight, run, "image", FISTA, gains=noisy.gains, steps=noisy.steps, huber=p.huber
    )


METHOD = Method(
    name="huber",
    energy=__doc__,
    summary="Total variation on steep slopes, quadratic on gentle ones",
    choose="As fast as rof, with softer steps in shading.",
    source=f"{ELO}, equation 3.6",
    params=Params,
    solve=solve,
    footprint=45,
    solvers=("fista",),
)
