"""(u, θ) = argmin Σ (bending + edges·|∇(K∗u)|)·(div θ)² + Σ (|∇u| − θ·∇u),   |θ| ≤ 1

The direction field θ and the grey levels are filled together. θ is free around the hole too, where the known edges
hold it. K is a Gaussian of one pixel, and lengths are √(· + beta²). Each channel has its own θ. The energy is not
convex: the result is the minimum reached from the oriented-biharmonic fill.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy import ndarray

from ...operators import stencils
from ...parameters import param
from ...solvers.descent import lbfgs
from ...solvers.run import Run, Stop
from ...solvers.smoothing import gaussian
from ..sources import BRITO
from ..spec import Method
from . import oriented_biharmonic as oriented
from ._base import Holed

UNIT = 0.1  # of u among the unknowns, which makes it about as stiff as the angles


@dataclass(frozen=True)
class Params:
    bending: float = param("the price of curvature everywhere", lambda stats: 0.1 * stats.contrast, unit=1)
    edges: float = param("the price of curvature on edges", 5.0)
    beta: float = param("slopes below this are rounded", lambda stats: 0.03 * stats.contrast, unit=1, positive=True)


def objective(hole: ndarray, steps: tuple[float, ...], p: Params) -> Callable[[ndarray], tuple[float, ndarray]]:
    """The energy and its gradient in (u / UNIT, r, φ), where θ = sin r·(cos φ, sin φ) keeps within its bound."""
    gradient = stencils.gradient(steps)

    def evaluate(x: ndarray) -> tuple[float, ndarray]:
        u = UNIT * x[:1]
        size = np.sin(x[1])
        way = np.stack([np.cos(x[2]), np.sin(x[2])])
        field = (size * way)[None]
        slopes = gradient(u)
        soft = gradient(gaussian(u, [1, 1]))
        steep, edge = (np.sqrt(np.sum(one**2, axis=1) + p.beta**2) for one in (slopes, soft))
        bend = -gradient.adjoint(field)
        by_u = gradient.adjoint(slopes / steep - field) + gaussian(
            gradient.adjoint(p.edges * bend**2 / edge * soft), [1, 1]
        )
        by_field = (-gradient(2 * (p.bending + p.edges * edge) * bend) - slopes)[0]
        by_turn = size * (by_field[1] * way[0] - by_field[0] * way[1])
        energy = np.sum((p.bending + p.edges * edge) * bend**2 + steep) - np.sum(field * slopes)
        return float(energy), np.stack([UNIT * by_u[0] * hole, np.cos(x[1]) * np.sum(by_field * way, axis=0), by_turn])

    return evaluate


def solve(holed: Holed, p: Params, run: Run) -> ndarray:
    image = oriented.solve(holed, oriented.Params(0.1, p.beta, 2.8, 3, 0.0), run.inner()).astype(float)
    for plane in image:
        down, across = stencils.gradient(holed.steps)(gaussian(plane[None], [1.5, 1.5]))[0]
        size = np.arctan(np.hypot(down, across) / p.beta)
        start = np.stack([plane / UNIT, size, np.arctan2(across, down)])
        plane[...] = UNIT * lbfgs(objective(holed.hole, holed.steps, p), start, run, "joint", Stop(1e-2, 3_000))[0]
    return image


METHOD = Method(
    name="joint-interpolation",
    energy=__doc__,
    summary="Fill the directions and the grey levels in one energy",
    choose="Like elastica, it joins thin bars across wide gaps. It is slow on large holes.",
    source=f"{BRITO}, 3.3.7, after Ballester, Bertalmío, Caselles, Sapiro and Verdera",
    params=Params,
    solve=solve,
    solvers=("lbfgs",),
    dims=(2,),
    degree=1,
    window_cost=1100,
    margin=lambda _: 10,
)
