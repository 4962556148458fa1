"""∂u/∂t = div(g(|∇u|)·∇u) from u = f, until t = time

g(s) = 1 / (1 + s²/contrast²), or exp(−s²/contrast²). This is gradient descent on Σφ(|∇u|), where
φ'(s) = s·g(s). It has no fidelity term: the stopping time sets how much is smoothed.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy import ndarray

from ...operators import stencils
from ...parameters import choice, param
from ...solvers.descent import Objective, local_objective
from ...solvers.run import Measure, Run, Stop
from ..sources import BRITO
from ..spec import Method
from ._base import Noisy, OneWeight, sigmas
from ._steps import unchanged


@dataclass(frozen=True)
class Params(OneWeight):
    time: float = param(
        "how long to diffuse", lambda stats: (6, 2, 1.2)[stats.dims - 1] * (stats.sigma > 0), tuned=True, high=1e5
    )
    contrast: float = param(
        "slopes above this count as edges", lambda stats: sigmas(1)(stats) / (2.5, 1, 0.5)[stats.dims - 1], unit=1
    )
    conductance: str = choice("how diffusion falls with the slope", "rational", "exponential")


def objective(noisy: Noisy, p: Params) -> Objective:
    """Σφ(|∇u|) and its gradient."""
    gradient = stencils.gradient(noisy.steps)
    square = p.contrast**2

    def density(image: ndarray, _: slice) -> tuple[ndarray, ndarray]:
        slopes = gradient(noisy.gained(image))
        ratio = np.einsum("ck...,ck...->...", slopes, slopes) / square
        rational = p.conductance == "rational"
        conductance = 1 / (1 + ratio) if rational else np.exp(-ratio)
        cost = np.log1p(ratio) if rational else 1 - conductance
        return square / 2 * cost, noisy.gained(gradient.adjoint(conductance * slopes))

    return local_objective(density, 1)


def solve(noisy: Noisy, p: Params, run: Run) -> ndarray:
    if p.time == 0 or p.contrast == 0:
        return unchanged(noisy.data, run, "image")
    # Half the longest stable step, so that the finest ripple dies out rather than flipping its sign.
    count = math.ceil(p.time * stencils.gradient(noisy.steps).bound() * max(noisy.gains) ** 2)
    evaluate = objective(noisy, p)
    image = noisy.data.copy()
    done = 0
    slope = evaluate(image)[1]

    def advance(_: int) -> Measure:
        nonlocal image, slope, done
        image -= p.time / count * slope
        energy, slope = evaluate(image)
        done = done + 1
        return Measure(energy, max(1 - done / count, 0))

    run.iterate("image", advance, Stop(1e-12, count))
    return image


METHOD = Method(
    name="perona-malik",
    energy=__doc__,
    summary="Diffusion that stops at edges",
    choose="Keeps strong edges at full contrast. It may leave single noisy pixels standing.",
    source=f"{BRITO}, 3.2.1",
    params=Params,
    solve=solve,
    solvers=("explicit",),
)
