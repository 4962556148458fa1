"""u = argmin F(u) + ½·weight·‖∇u‖²

This is Wiener's filter for white noise and a scene whose spectrum falls as that of photographs does."""

from dataclasses import dataclass

from numpy import ndarray

from ...operators import stencils
from ...parameters import param
from ...solvers.run import Run
from ...solvers.terms import Term
from ..spec import Method
from ._base import FIT, Blurred, Colour


@dataclass(frozen=True)
class Params(Colour):
    weight: float = param(
        "the noise's power over that of the scene's slopes",
        lambda stats: 0.47 * (stats.sigma / stats.slope) ** 2 * stats.passing**0.5,
        tuned=True,
    )


def solve(blurred: Blurred, p: Params, run: Run) -> ndarray:
    return blurred.minimise([Term(stencils.gradient(blurred.steps), p.weight, square=True)], run, "image")


METHOD = Method(
    name="wiener",
    energy=f"{__doc__}\n\n{FIT}",
    summary="Wiener's linear filter",
    choose="When the result must be linear in the data. It rings beside strong edges.",
    source="Wiener, 'Extrapolation, Interpolation, and Smoothing of Stationary Time Series'",
    params=Params,
    solve=solve,
    solvers=("admm",),
    footprint=100,
    uses_sky=False,
)
