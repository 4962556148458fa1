"""u = argmin ½‖u − f‖² + ½·alpha·‖∇u − ∇f‖² + weight·Σ contrast²·ln(1 + |Hu|² / contrast²)

The energy is not convex: the result is the minimum that descent reaches from a smoothed start. The solver
explicit is the paper's scheme (34), which starts from f. That equation lacks the gradient's factor of 2, so
the paper's β is twice this weight.
"""

from dataclasses import dataclass

import numpy as np
from numpy import ndarray

from ...operators import dct, stencils
from ...parameters import param
from ...solvers.descent import Objective, explicit, lbfgs, local_objective
from ...solvers.run import Run, Stop
from ..sources import DSS
from ..spec import Method
from ._base import Noisy, OneWeight, sigmas
from ._steps import unchanged

TOLERANCE = 1e-5


@dataclass(frozen=True)
class Params(OneWeight):
    weight: float = param("how much to smooth; it has no unit", lambda stats: 3.0 * (stats.sigma > 0), tuned=True)
    alpha: float = param("how closely the slopes are fitted", 1.0)
    contrast: float = param("bends above this count as edges", sigmas(0.6), unit=1)


def objective(noisy: Noisy, p: Params) -> Objective:
    """The energy and its gradient."""
    gradient = stencils.gradient(noisy.steps)
    hessian = stencils.hessian(noisy.steps)
    square = p.contrast**2

    def density(image: ndarray, rows: slice) -> tuple[ndarray, ndarray]:
        change = image - noisy.data[:, rows]
        bends = hessian(noisy.gained(image))
        residual = change + p.alpha * gradient.adjoint(gradient(change))
        ratio = np.einsum("ck...,ck...->...", bends, bends) / square
        cost = np.einsum("c...,c...->...", change, residual) / 2 + p.weight * square * np.log1p(ratio)
        return cost, residual + noisy.gained(hessian.adjoint(2 * p.weight / (1 + ratio) * bends))

    return local_objective(density, 2)


def solve(noisy: Noisy, p: Params, run: Run) -> ndarray:
    if p.weight == 0 or p.contrast == 0:
        return unchanged(noisy.data, run, "image")
    laplacian = stencils.gradient(noisy.steps).symbol(noisy.data.shape[1:])
    dims = len(noisy.steps)
    fidelity = 1 + p.alpha * laplacian
    penalty_symbol = p.weight * np.multiply.outer(np.square(noisy.gains), laplacian**2)
    inverse = (1 / (fidelity + penalty_symbol)).astype(noisy.data.dtype)

    def smoothed(gradient: ndarray) -> ndarray:
        return dct.solve(gradient, inverse, dims)

    if noisy.solver == "explicit":
        # The energy's curvature is largest where the image is flat, and there its symbol is known.
        dt = 1.9 / float((fidelity + 2 * penalty_symbol).max())
        return explicit(objective(noisy, p), noisy.data, dt, run, "image", Stop(TOLERANCE, 1_000_000, 100), smoothed)
    # Starting at f itself would freeze the largest noise as edges.
    start = dct.solve(
        noisy.data, (fidelity / (fidelity + min(0.2, 0.8 / p.weight) * penalty_symbol)).astype(inverse.dtype), dims
    )
    return lbfgs(objective(noisy, p), start, run, "image", Stop(TOLERANCE, 2_000), smoothed)


METHOD = Method(
    name="diffusion-reaction",
    energy=__doc__,
    summary="gradient-fit with a penalty that levels off at edges",
    choose="For piecewise linear images with strong edges, which it keeps sharper than convex models do.",
    source=f"{DSS}, 3.3",
    params=Params,
    solve=solve,
    solvers=("lbfgs", "explicit"),
)
