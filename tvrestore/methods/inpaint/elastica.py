"""R(u) = Σ(a + b·|κ|^p)·s,   s = √(|∇u|² + beta²),   κ = div(∇u / s)

Each level line pays for its length and for its curvature. With several channels, s and κ are lengths
over all of them (vectorial), or each channel is filled alone (channel). The energy is not convex: the
result is the minimum reached from the oriented-biharmonic fill.

The time-marching schemes split the energy into a convex and a concave part. ustm1 holds the length
term implicit, with a stabilising term on both sides, and splits the data term too. ustm2 also holds
b·κ² and the data term implicit. fixed-point is ustm2 with an endless time step. primal-dual solves for
u and θ = κ·s with s lagged. Unlike the thesis it holds the length term implicit too, or wide holes diverge.
"""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy import ndarray

from ...parameters import choice, param
from ...solvers.indefinite import Indefinite
from ...solvers.nonlinear_multigrid import iterate
from ...solvers.run import Run, Stop
from ..curvature import schemes
from ..curvature.grid import Grid
from ..curvature.law import Costs, Derivatives, Power, Shape
from ..sources import BRITO
from ..spec import Method
from . import _curvature
from ._base import Holed, InpaintStatistics, fidelity

if TYPE_CHECKING:
    from ..curvature.jacobian import Linearisation

TOLERANCE = 5e-3


def _weight(stats: InpaintStatistics) -> float:
    """Far less than tv's, since curvature smooths too. The best factor on σ rises from 0.15 to 0.35 with the noise."""
    return min(0.6 * (stats.sigma / (stats.contrast or stats.sigma)) ** 0.5, 0.35) * stats.sigma * stats.channels**0.5


@dataclass(frozen=True)
class Params(_curvature.Params):
    a: float = param("the price of length", 1.0)
    b: float = param("the price of curvature", _curvature.bending)
    p: float = param("the power of the curvature", 2.0, low=1, high=2)
    rounding: float = param("rounds the corner of |κ|, where p is below 2", _curvature.rounding, positive=True)
    coupling: str = choice("whether the channels share their level lines", "vectorial", "channel")
    weight: float = fidelity(_weight, 1)
    dt: float = param("the time step of ustm1 and ustm2, in units of beta", 1.0, positive=True)


@dataclass(frozen=True)
class Elastica:
    """(a + b·|κ|^p)·s."""

    a: float
    b: float
    power: Power = Power()
    is_curvature_implicit: bool = True

    def costs(self, shape: Shape) -> Costs:
        kappa = shape.on_faces(shape.kappa)
        squares = np.einsum("cfi,cfi->fi", kappa, kappa)
        slope = 1 / shape.inverse[0]
        diffusivity = self.a + self.b * self.power(squares)
        bend = 2 * self.b * self.power.first(squares) * slope
        density = shape.on_cells(diffusivity * slope)[None]
        implicit = diffusivity if self.is_curvature_implicit else self.a
        return Costs(density, shape.on_cells(bend * kappa), shape.on_cells(bend)[None] / 2, diffusivity, implicit)

    def derivatives(self, linear: "Linearisation") -> Derivatives:
        from ..curvature.jacobian import scaled, summing

        mean = linear.differences.mean
        kappa = linear.at_sites(linear.shape.on_faces(linear.shape.kappa))
        squares = np.einsum("cfi,cfi->fi", kappa, kappa)
        slope = 1 / linear.inverse[0]
        first = self.b * self.power.first(squares)
        d_kappa = mean @ linear.kappa
        d_squares = summing(2 * kappa) @ d_kappa
        d_bend = scaled(first, linear.slope)
        if self.power.p != 2:
            d_bend += scaled(self.b * self.power.second(squares) * slope, d_squares)
        on_faces = scaled(np.broadcast_to(first * slope, kappa.shape), d_kappa)
        on_faces += scaled(kappa, linear.for_each_channel(d_bend))
        return Derivatives(mean.T.tocsr() @ on_faces, scaled(first, d_squares))


def _primal_dual(grid: Grid, law: Elastica, start: ndarray, origin: ndarray, run: Run) -> ndarray:
    """The thesis's (5.5), with θ eliminated: (2b·L·s·L + a·L)·change = −N, where L = −div(∇ / s)."""
    from ..curvature.jacobian import scaled

    linear_solve = Indefinite(grid.free, len(start), may_factorise=True)

    def move(image: ndarray, damping: float) -> ndarray:
        linear = grid.linearised(image.astype(float))
        costs = law.costs(linear.shape)
        laplacian = linear.laplacian()
        bend = np.repeat(2 * linear.at_sites(np.asarray(costs.bend)), len(image), axis=0)
        left = scaled(bend, laplacian) + law.a * linear.differences.image
        matrix = grid.with_data_term(linear.differences.folded(left, laplacian))
        right = grid.evaluate(image).operator[:, grid.free].T.ravel().astype(float)
        moved = image.copy()
        moved[:, grid.free] -= damping * linear_solve(lambda _: matrix, right).reshape(-1, len(image)).T
        return moved

    return iterate(grid, move, start, origin, run, Stop(TOLERANCE, 5_000))


def solve(holed: Holed, p: Params, run: Run) -> ndarray:
    _curvature.check_prices(p.a, p.b)
    if p.coupling == "channel" and len(holed.data) > 1:
        alone = (Holed.of(channel[None], holed.hole, holed.steps, holed.solver) for channel in holed.data)
        return np.concatenate([solve(one, p, run) for one in alone])
    law = Elastica(p.a, p.b, Power(p.p, p.rounding), is_curvature_implicit=holed.solver != "ustm1")
    grid, start, origin = _curvature.posed(holed, law, p, run)
    if holed.solver == "primal-dual":
        return _primal_dual(grid, law, start, origin, run)
    inertia = 1 / (p.dt * p.beta) if holed.solver.startswith("ustm") else 0.0
    if holed.solver == "ustm1" and p.weight:
        inertia += 1 / p.weight
    return schemes.solve(replace(grid, inertia=inertia), start, origin, holed.solver, p, run, TOLERANCE)


METHOD = Method(
    name="elastica",
    energy=__doc__,
    summary="Euler's elastica: level lines continue as smooth curves",
    choose="For curved edges and thin bars broken by a wide gap, where tv cuts corners or gives up.",
    source=f"{BRITO}, chapter 5",
    params=Params,
    solve=solve,
    solvers=(*schemes.SOLVERS, "ustm1", "ustm2", "primal-dual"),
    dims=(2,),
    degree=1,
)
