"""u = argmin ½‖u − f‖² + weight·Σκ²,   κ = div(∇u / √(|∇u|² + beta²))

κ is the mean curvature of the image's graph, with beta as the unit of height. A step of any height
costs little, so contrast and corners are kept. With several channels, the penalty is the sum over
them (channel), Σ√(0.25 + Σ_channels κ²) (local), or √(Σ_channels (Σκ²)²) (global). The energy is not
convex: the result is the minimum reached from a smoothed start.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy import ndarray

from ...operators import stencils
from ...operators.norms import length
from ...parameters import choice, param
from ...solvers.run import Measure, Run, Stop
from ...solvers.smoothing import gaussian
from .. import curvature
from ..curvature import Costs, Grid, Law, Shape
from ..sources import BRITO
from ..spec import Method
from ._base import Colour, DenoiseStatistics, Noisy
from ._steps import unchanged

TOLERANCE = 1e-3
ROUNDING = 0.5
EDGE_SHARE = 0.2


def _weight(stats: DenoiseStatistics) -> float:
    return 0.7 * stats.sigma**2 * (1 if stats.channels == 1 or stats.coupling in ("channel", "opponent") else 1.5)


def _coupling(stats: DenoiseStatistics) -> str:
    return "global" if stats.channels == 3 else "channel"


def _basis(stats: DenoiseStatistics) -> str:
    return "opponent" if stats.channels == 3 and stats.given["coupling"] != "channel" else "own"


@dataclass(frozen=True)
class Params(Colour):
    weight: float = param("how much to smooth, in the square of the file's units", _weight, unit=2, tuned=True)
    beta: float = param("slopes above this count as edges", lambda stats: 0.5 * stats.sigma, unit=1)
    coupling: str = choice("how the channels' curvatures are combined", "channel", "local", "global", default=_coupling)
    basis: str = choice(
        "whether coupled channels are the file's own, or luma and chroma", "own", "opponent", default=_basis
    )


def law(weights: ndarray, local: bool) -> Law:
    """Σ weights·κ², or for the local coupling the rounded length of √weights·κ over √weights[0]."""
    factors = weights[:, None]

    def cost(shape: Shape) -> Costs:
        psi = 2 * factors * shape.kappa
        density = psi * shape.kappa / 2
        if not local:
            return Costs(density, psi, 2 * factors)
        size = np.sqrt(density.sum(axis=0, keepdims=True) / weights[0] + ROUNDING**2)
        return Costs(weights[0] * size, psi / (2 * size), factors / size)

    return cost


def solve(noisy: Noisy, p: Params, run: Run) -> ndarray:
    if p.weight == 0 or p.beta == 0:
        return unchanged(noisy.data, run, "image")
    data = noisy.data
    everywhere = np.ones(noisy.data.shape[1:], bool)
    start = gaussian(data, (0.7, 0.7))
    slopes = length(stencils.gradient((1, 1))(start))
    weights = p.weight * np.square(noisy.gains, dtype=data.dtype)
    edges = slopes > np.quantile(slopes, 1 - EDGE_SHARE)
    widest = 2.5 * (2 * weights.max() / p.beta**2) ** 0.25
    grid = Grid(
        law(weights, p.coupling == "local"),
        p.beta,
        data,
        everywhere.astype(data.dtype),
        1.0,
        everywhere,
        edges=edges,
        widest=widest,
    )
    if p.coupling != "global" or len(data) == 1:
        return curvature.solve(grid, start, data, noisy.solver, run, TOLERANCE)

    # The global penalty's gradient is each channel's own, times that channel's share of the total.
    # The shares are lagged: solve with them fixed, renew them, and repeat.
    image = start
    shares = np.full(len(data), len(data) ** -0.5)

    def advance(_: int) -> Measure:
        nonlocal image, shares
        lagged = replace(grid, law=law((weights * shares).astype(data.dtype), False))
        image = curvature.solve(lagged, image, data, noisy.solver, run, TOLERANCE)
        totals = grid.measure_state(image)[1] + 1e-30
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
    solvers=("anderson", "multigrid", "fixed-point", "explicit"),
    dims=(2,),
)
