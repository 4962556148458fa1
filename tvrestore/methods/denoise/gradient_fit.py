"""u = argmin ½‖u − f‖² + ½·alpha·‖∇u − ∇f‖² + weight·Σ|D u|,   D the differences of the given order

A signal may have any order. Its result is a discrete spline, whose knots are reported. Images and
volumes have order 1 or 2.
"""

from dataclasses import dataclass

import numpy as np
from numpy import ndarray

from ...errors import ParameterError
from ...operators import stencils
from ...parameters import choice, param
from ...solvers import banded
from ...solvers.run import Run
from ..sources import DSS
from ..spec import Method
from ._base import Colour, Noisy, couplings, smoothing
from ._steps import fit, minimise, penalties, unchanged


@dataclass(frozen=True)
class Params(Colour):
    weight: float = smoothing(1.6)
    alpha: float = param("how closely the slopes are fitted", 1.2)
    order: int = param("the order of the differences", 2, kind=int, low=1, high=12)
    mixed: bool = param("whether order 2 includes the mixed derivatives", True, kind=bool)
    norm: str = choice("the length of the differences, or the sum of their sizes", "isotropic", "anisotropic")
    coupling: str = couplings(default=lambda stats: "channel" if stats.dims == 1 else stats.coupling)


def solve(noisy: Noisy, p: Params, run: Run) -> ndarray:
    if (len(noisy.steps) == 1) != (noisy.solver == "banded") or (noisy.solver == "banded" and len(noisy.data) > 1):
        raise ParameterError("gradient-fit solves signals with 'banded' and coupling=channel, and images with 'admm'")
    if noisy.solver == "banded":
        return _spline(noisy.data[0], p, run)[None]
    if p.order > 2:
        raise ParameterError(f"order={p.order} is for signals; images and volumes have order 1 or 2")
    whole = stencils.gradient(noisy.steps) if p.order == 1 else stencils.hessian(noisy.steps, p.mixed)
    terms = [
        fit(noisy, stencils.identity(noisy.steps)),
        fit(noisy, stencils.gradient(noisy.steps), p.alpha),
        *penalties(noisy, [whole] if p.norm == "isotropic" else stencils.apart(whole), p.weight, 2),
    ]
    return minimise(noisy, terms, run)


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
    solvers=("admm", "banded"),
    signal_solver="banded",
)
