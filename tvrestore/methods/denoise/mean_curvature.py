"""u = argmin ½‖u − f‖² + weight·Σ|κ|^p,   κ = div(∇u / √(|∇u|² + beta²))

κ is the mean curvature of the graph of the image or volume, with beta as the unit of height. A step of
any height costs little, so contrast and corners are kept. With several channels, the penalty is the sum
over them (channel), has one |κ| over all of them and p = 1 by default (local), or is the length of the
channels' sums (global). The energy is not convex: the result is the minimum reached from a smoothed start.
"""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy import ndarray

from ...operators import stencils
from ...operators.norms import length
from ...parameters import choice, param
from ...solvers.run import Measure, Run, Stop
from ...solvers.smoothing import gaussian
from ..curvature import schemes
from ..curvature.grid import Grid
from ..curvature.law import Costs, Derivatives, Power, Shape
from ..sources import BRITO
from ..spec import Method
from ._base import DenoiseStatistics, Noisy, OneWeight
from ._steps import unchanged

if TYPE_CHECKING:
    from ..curvature.jacobian import Linearisation

TOLERANCE = 1e-3
EDGE_SHARE = 0.2


def _weight(stats: DenoiseStatistics) -> float:
    return 0.7 * stats.sigma**2 * (1 if stats.channels == 1 or stats.coupling in ("channel", "opponent") else 1.5)


def _coupling(stats: DenoiseStatistics) -> str:
    return "global" if stats.channels == 3 else "channel"


def _power(stats: DenoiseStatistics) -> float:
    return 1.0 if stats.given.get("coupling") == "local" else 2.0


def _basis(stats: DenoiseStatistics) -> str:
    return "opponent" if stats.channels == 3 and stats.given["coupling"] != "channel" else "own"


@dataclass(frozen=True)
class Params(schemes.Cycling, OneWeight):
    weight: float = param("how much to smooth, in the square of the file's units", _weight, unit=2, tuned=True)
    beta: float = param("slopes above this count as edges", lambda stats: 0.5 * stats.sigma, unit=1)
    p: float = param("the power of the curvature; 1 is the penalty |κ|", _power, low=1, high=2)
    rounding: float = param("rounds the corner of |κ|, where p is below 2", 0.5, positive=True)
    coupling: str = choice("how the channels' curvatures are combined", "channel", "local", "global", default=_coupling)
    basis: str = choice(
        "whether coupled channels are the file's own, or luma and chroma", "own", "opponent", default=_basis
    )


@dataclass(frozen=True)
class MeanCurvature:
    """Σ weights·|κ|^p over the channels. If they are `pooled`, |κ|² is Σ weights·κ² over weights[0] instead."""

    weights: ndarray
    power: Power = Power()
    pooled: bool = False

    def _squares(self, kappa: ndarray) -> ndarray:
        if not self.pooled:
            return kappa * kappa
        return np.einsum("c,ci,ci->i", self.weights / self.weights[0], kappa, kappa)[None]

    def costs(self, shape: Shape) -> Costs:
        squares = self._squares(shape.kappa)
        weights = self.weights[:, None]
        bend = 2 * weights * self.power.first(squares)
        return Costs(weights[: len(squares)] * self.power(squares), bend * shape.kappa, bend)

    def derivatives(self, linear: "Linearisation") -> Derivatives:
        from ..curvature.jacobian import scaled, stacked, summing

        kappa = linear.at_sites(linear.shape.kappa)
        squares = self._squares(kappa)
        weights = self.weights[:, None]
        d_psi = scaled(np.broadcast_to(2 * weights * self.power.first(squares), kappa.shape), linear.kappa)
        if self.power.p != 2:
            if self.pooled:
                d_squares = stacked([summing(2 * weights / weights[0] * kappa) @ linear.kappa] * len(kappa))
            else:
                d_squares = scaled(2 * kappa, linear.kappa)
            d_psi += scaled(2 * weights * self.power.second(squares) * kappa, d_squares)
        return Derivatives(d_psi, None)


def solve(noisy: Noisy, p: Params, run: Run) -> ndarray:
    if p.weight == 0 or p.beta == 0:
        return unchanged(noisy.data, run, "image")
    data = noisy.data
    everywhere = np.ones(data.shape[1:], bool)
    start = gaussian(data, tuple(0.7 / step for step in noisy.steps))
    slopes = length(stencils.gradient(noisy.steps)(start))
    weights = p.weight * np.square(noisy.gains, dtype=data.dtype)
    law = MeanCurvature(weights, Power(p.p, p.rounding), pooled=p.coupling == "local")
    edges = slopes > np.quantile(slopes, 1 - EDGE_SHARE)
    widest = 2.5 * (2 * weights.max() / p.beta**2) ** 0.25
    known = everywhere.astype(data.dtype)
    grid = Grid(law, p.beta, data, known, 1.0, everywhere, noisy.steps, edges=edges, widest=widest)
    if p.coupling != "global" or len(data) == 1:
        return schemes.solve(grid, start, data, noisy.solver, p, run, TOLERANCE)

    # The global penalty's gradient is each channel's own, times that channel's share of the total.
    # The shares are lagged: solve with them fixed, renew them, and repeat.
    image = start
    shares = np.full(len(data), len(data) ** -0.5)

    def advance(_: int) -> Measure:
        nonlocal image, shares
        lagged = replace(grid, law=replace(law, weights=(weights * shares).astype(data.dtype)))
        image = schemes.solve(lagged, image, data, noisy.solver, p, run, TOLERANCE)
        totals = grid.totals(image)[1] + 1e-30
        wanted = totals / np.linalg.norm(totals)
        change = float(np.abs(wanted - shares).max())
        shares = np.sqrt(shares * wanted)
        return Measure(float(np.linalg.norm(totals)) + grid.misfit(image), change)

    run.search("shares", advance, Stop(20 * (run.tol or TOLERANCE), 30))
    return image


METHOD = Method(
    name="mean-curvature",
    energy=__doc__,
    summary="Least mean curvature: keeps corners and contrast",
    choose="For shapes whose corners and contrast must stay true, which rof rounds and dims.",
    source=f"{BRITO}, chapter 6 and 7.5 to 7.8",
    params=Params,
    solve=solve,
    search_tol=2e-2,
    solvers=schemes.SOLVERS,
    solver_cost=schemes.WITH_JACOBIAN,
    dims=(2, 3),
    revision=1,
)
