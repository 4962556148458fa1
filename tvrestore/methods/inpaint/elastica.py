"""R(u) = Σ(a + b·κ²)·s,   s = √(|∇u|² + beta²),   κ = div(∇u / s)

Each level line pays for its length and for its squared curvature. With several channels, s and κ are
lengths over all of them. The energy is not convex: the result is the minimum reached from the
oriented-biharmonic fill.

The time-marching schemes split the energy into a convex and a concave part. ustm1 holds the length
term implicit, with a stabilising term on both sides, and splits the data term too. ustm2 also holds
b·κ² and the data term implicit. fixed-point is ustm2 with an endless time step.
"""

from dataclasses import dataclass

import numpy as np
from numpy import ndarray

from ...parameters import param
from ...solvers.run import Run
from ..curvature import Costs, Law, Shape
from ..sources import BRITO
from ..spec import Method
from . import _curvature
from ._base import Holed, fidelity


@dataclass(frozen=True)
class Params:
    a: float = param("the price of length", 1.0)
    b: float = param("the price of squared curvature", _curvature.bending)
    beta: float = _curvature.flatness(0.035)
    weight: float = fidelity(lambda stats: 0.8 * stats.sigma * stats.channels**0.5, 1)
    dt: float = param("the time step of ustm1 and ustm2, in units of beta", 1.0, positive=True)


def law(a: float, b: float, curvature_implicit: bool = True) -> Law:
    """(a + b·κ²)·s."""

    def cost(shape: Shape) -> Costs:
        kappa = shape.on_faces(shape.kappa)
        size = 1 / shape.inverse
        price = a + b * np.einsum("cfi,cfi->fi", kappa, kappa)
        bend = 2 * b * size
        density = shape.on_cells(price * size)[None]
        psi = shape.on_cells(bend * kappa)
        return Costs(density, psi, shape.on_cells(bend)[None] / 2, price, price if curvature_implicit else a)

    return cost


def solve(holed: Holed, p: Params, run: Run) -> ndarray:
    inertia = 1 / (p.dt * p.beta) if holed.solver.startswith("ustm") else 0.0
    if holed.solver == "ustm1" and p.weight:
        inertia += 1 / p.weight
    model = law(p.a, p.b, curvature_implicit=holed.solver != "ustm1")
    return _curvature.solve(holed, model, p.beta, p.weight, run, 5e-3, inertia=inertia)


METHOD = Method(
    name="elastica",
    energy=__doc__,
    summary="Euler's elastica: level lines continue as smooth curves",
    choose="For curved edges and thin bars broken by a wide gap, where tv cuts corners or gives up.",
    source=f"{BRITO}, chapter 5",
    params=Params,
    solve=solve,
    solvers=("anderson", "multigrid", "fixed-point", "ustm1", "ustm2", "explicit"),
    dims=(2,),
    degree=1,
)
