"""n = argmin over |n| = 1 of  delta·Σ√(|∇n|² + rounding²) + ½‖n − ∇f/|∇f|‖²
u = argmin ½‖u − f‖² + weight·Σ(|∇u| − alpha·n·∇u)

The first step is not convex. It descends from the normalised minimiser of the same energy without
the constraint. With several channels, n has unit length over all of them.
"""

from dataclasses import dataclass

import numpy as np
from numpy import ndarray

from ...operators import stencils
from ...parameters import param
from ...solvers.descent import Objective, lbfgs, local_objective
from ...solvers.run import Run, Stop
from ..sources import ELO
from ..spec import Method
from ._base import Noisy, OneWeight, smoothing
from ._steps import match_normals, normals, total_variation


@dataclass(frozen=True)
class Params(OneWeight):
    weight: float = smoothing(0.9)
    delta: float = param("how much to smooth the normals; it has no unit", 0.6)
    alpha: float = param("how strongly the image follows the normals", 0.6, high=1)
    rounding: float = param("rounds the corner of |∇n|", 0.3, positive=True)


def _unit(vectors: ndarray) -> tuple[ndarray, ndarray]:
    size = np.sqrt(np.einsum("c...,c...->...", vectors, vectors) + 1e-20)
    return vectors / size, size


def objective(given: ndarray, steps: tuple[float, ...], p: Params) -> Objective:
    """The first step's energy at n = m / |m|, and its gradient in m."""
    gradient = stencils.gradient(steps)

    def density(vectors: ndarray, rows: slice) -> tuple[ndarray, ndarray]:
        unit, size = _unit(vectors)
        turns = gradient(unit)
        change = unit - given[:, rows]
        rounded = np.sqrt(np.einsum("ck...,ck...->...", turns, turns) + p.rounding**2)
        slope = change + gradient.adjoint(p.delta / rounded * turns)
        slope -= unit * np.einsum("c...,c...->...", unit, slope)
        cost = p.delta * rounded + np.einsum("c...,c...->...", change, change) / 2
        return cost, slope / np.maximum(size, 1e-3)

    return local_objective(density, 1)


def solve(noisy: Noisy, p: Params, run: Run) -> ndarray:
    def smooth_normals() -> ndarray:
        field = normals(noisy, noisy.data, 0.0)
        given = field.reshape(-1, *field.shape[2:])
        relaxed = total_variation(noisy.of(given, gains=(1.0,) * len(given)), p.delta, run.inner(3e-2), "start")
        # normals have no unit
        scale = run.scale
        run.scale = 1.0
        vectors = lbfgs(objective(given, noisy.steps, p), _unit(relaxed)[0], run, "field", Stop(1e-2, 2_000))
        run.scale = scale
        return _unit(vectors)[0].reshape(field.shape)

    return match_normals(noisy, p.alpha * noisy.memo.recall((p.delta, p.rounding), smooth_normals), p.weight, run)


METHOD = Method(
    name="lot",
    energy=__doc__,
    summary="Smooth the unit normals, then fit the image to them",
    choose="The forerunner of tv-stokes, to compare with. It keeps edges well, and leaves flat areas mottled.",
    source=f"{ELO}, 3.2.1, after Lysaker, Osher and Tai",
    params=Params,
    solve=solve,
    solvers=("lbfgs",),
    dims=(2, 3),
)
