"""u = argmin ½‖u − f‖² + ½·alpha·‖∇u − ∇f‖² + weight·Σ|D u|,   D the differences of the given order

A signal may have any order. Its result is a discrete spline, whose knots are reported. Images and
volumes have order 1 or 2.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy import ndarray

from ...errors import ParameterError
from ...operators import dct, stencils
from ...operators.norms import Grouped
from ...parameters import choice, param
from ...solvers import banded, dual
from ...solvers.run import Run
from ..sources import DSS
from ..spec import Method
from ._base import Noisy, OneWeight, couplings, smoothing
from ._steps import CHAMBOLLE, dual_problem, fit, minimise, penalties, unchanged


@dataclass(frozen=True)
class Params(OneWeight):
    weight: float = smoothing(1.6)
    alpha: float = param("how closely the slopes are fitted", 1.2)
    order: int = param("the order of the differences", 2, kind=int, low=1, high=12)
    mixed: bool = param("whether order 2 includes the mixed derivatives", True, kind=bool)
    norm: str = choice("the length of the differences, or the sum of their sizes", "isotropic", "anisotropic")
    coupling: str = couplings(default=lambda stats: "channel" if stats.dims == 1 else stats.coupling)


def solve(noisy: Noisy, p: Params, run: Run) -> ndarray:
    if (len(noisy.steps) == 1) != (noisy.solver == "banded") or (noisy.solver == "banded" and len(noisy.data) > 1):
        raise ParameterError("gradient-fit solves signals with 'banded' and coupling=channel, and images otherwise")
    if noisy.solver == "banded":
        return _spline(noisy.data[0], p, run)[None]
    if p.order > 2:
        raise ParameterError(f"order={p.order} is for signals; images and volumes have order 1 or 2")
    whole = stencils.gradient(noisy.steps) if p.order == 1 else stencils.hessian(noisy.steps, p.mixed)
    parts = [whole] if p.norm == "isotropic" else stencils.apart(whole)
    if noisy.solver == "chambolle" and p.weight:
        problem = dual_problem(noisy, p.weight, whole, Grouped([len(part.rows) for part in parts]))
        return dual.chambolle(_with_gradient_fit(problem, noisy, p.alpha), run, "image", CHAMBOLLE)
    terms = [
        fit(noisy, stencils.identity(noisy.steps)),
        fit(noisy, stencils.gradient(noisy.steps), p.alpha),
        *penalties(noisy, parts, p.weight, 2),
    ]
    return minimise(noisy, terms, run)


def _with_gradient_fit(problem: dual.DualProblem, noisy: Noisy, alpha: float) -> dual.DualProblem:
    """The fit's matrix is I − alpha·Δ, which the DCT inverts. That inverse is at most 1, so the step's bound holds."""
    gradient = stencils.gradient(noisy.steps)
    inverse = (1 / (1 + alpha * gradient.symbol(noisy.data.shape[1:]))).astype(noisy.data.dtype)
    return replace(
        problem,
        metric=lambda image: image + alpha * gradient.adjoint(gradient(image)),
        lift=lambda image: dct.solve(image, inverse, len(noisy.steps)),
    )


def _spline(signal: ndarray, p: Params, run: Run) -> ndarray:
    from scipy import sparse

    run.details["knots"] = []
    if p.weight == 0 or signal.size <= p.order:
        return unchanged(signal, run, "image")
    differences = [sparse.eye_array(signal.size, format="csr")]
    for _ in range(p.order):
        differences.append(differences[-1][1:] - differences[-1][:-1])
    metric = differences[0] + p.alpha * differences[1].T @ differences[1]
    image, bends = banded.solve(signal.astype(np.float64), metric, differences[-1], p.weight, run, "image")
    run.details["knots"] = (bends + p.order // 2).tolist()
    return image


METHOD = Method(
    name="gradient-fit",
    energy=__doc__,
    summary="Fit values and slopes, under a higher-order penalty",
    choose="For signals, where it gives an exact spline, and for images where llt is too soft on edges.",
    source=f"{DSS}, sections 2, 3.1 and 3.2",
    params=Params,
    solve=solve,
    solvers=("admm", "chambolle", "banded"),
    signal_solver="banded",
)
