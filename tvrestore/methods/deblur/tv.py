"""u = argmin F(u) + weight·Σ|∇u|"""

from dataclasses import dataclass

from numpy import ndarray

from ...solvers.run import Run
from ..spec import Method
from ._base import FIT, Blurred, Colour, smoothing


@dataclass(frozen=True)
class Params(Colour):
    weight: float = smoothing(1.55)


def solve(blurred: Blurred, p: Params, run: Run) -> ndarray:
    return blurred.minimise(blurred.total_variation(p.weight), run, "image")


METHOD = Method(
    name="tv",
    energy=f"{__doc__}\n\n{FIT}",
    summary="Total variation: sharp edges without ringing",
    choose="Quick, and best on drawings and text. It turns smooth shading into steps.",
    source="Almeida and Figueiredo, 'Deconvolving images with unknown boundaries'",
    params=Params,
    solve=solve,
    solvers=("admm",),
    footprint=100,
)
