"""div((a + b·|κ|^p)·∇u / s) = 0 in the hole,   s = √(|∇u|² + beta²),   κ = div(∇u / s)

Diffusion grows with the curvature of the level lines, so corners melt and broken shapes join. Where
known cells are smoothed too, the factor there is 1. It has no energy; the log shows Σ(a + b·|κ|^p)·s.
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
    a: float = param("the diffusion where level lines are straight", 1.0, positive=True)
    b: float = param("the diffusion that curvature adds", _curvature.bending)
    p: float = param("the power of the curvature", 1.0, low=1)
    beta: float = _curvature.flatness(0.015)
    rounding: float = param("rounds the corner of |κ|", lambda stats: 0.055 if stats.drawn else 0.15)
    weight: float = fidelity(lambda stats: 0.8 * stats.sigma * stats.channels**0.5, 1)


def _face_curvature(shape: Shape, beta: float) -> ndarray:
    """κ on the faces, from normals at the cells' centres (the thesis's 4.11 and 4.12)."""

    def central(cells: ndarray, step: int) -> ndarray:
        out = np.zeros_like(cells)
        np.subtract(cells[:, 2 * step :], cells[:, : -2 * step], out=out[:, step:-step])
        return out

    steps = (shape.width, 1)
    normals = np.stack([central(shape.image, step) for step in steps])
    normals /= np.sqrt(np.einsum("fci,fci->i", normals, normals) + (2 * shape.h * beta) ** 2)
    kappa = np.zeros((len(shape.image), 2, shape.image.shape[1]), normals.dtype)
    for axis, step in enumerate(steps):
        own = normals[axis]
        along = central(normals[1 - axis], steps[1 - axis])
        kappa[:, axis, :-step] = (own[:, step:] - own[:, :-step] + (along[:, step:] + along[:, :-step]) / 4) / shape.h
    return kappa


def law(p: Params) -> Law:
    """The factor a + b·|κ|^p, which the smoother lags."""

    def cost(shape: Shape) -> Costs:
        kappa = _face_curvature(shape, p.beta)
        factor = p.a + p.b * (np.einsum("cfi,cfi->fi", kappa, kappa) + p.rounding**2) ** (p.p / 2)
        if p.weight:
            factor += shape.on_faces(shape.known) ** 4 * (1 - factor)
        return Costs(shape.on_cells(factor / shape.inverse)[None], 0, 0, factor, factor + p.b / 2)

    return cost


def solve(holed: Holed, p: Params, run: Run) -> ndarray:
    return _curvature.solve(holed, law(p), p.beta, p.weight, run, 1e-2, variational=False)


METHOD = Method(
    name="cdd",
    energy=__doc__,
    summary="Curvature-driven diffusion: joins broken shapes",
    choose="For thin bars and strokes broken by a wide gap, which it joins by straight lines.",
    source=f"{BRITO}, chapter 4",
    params=Params,
    solve=solve,
    solvers=("anderson", "multigrid", "fixed-point", "explicit"),
    dims=(2,),
    degree=1,
)
