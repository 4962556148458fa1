"""u = argmin Σ g·|Hu| + Σ h·|∇u| − Σ_curves alpha·n·∇u + tangent·Σ_curves (t·∇u)² + theta·Σ_data (u − height)²

n are unit normals that point uphill: those given, and those of the level lines. t are unit tangents.
The border is free, and lengths are in cells. g, h and alpha may be maps. The energy has no minimum
if alpha is much above g: the surface would steepen without end.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy import ndarray

from ...errors import InputError
from ...operators import plates
from ...parameters import param
from ...solvers.admm.sparse import SparseTerm
from ...solvers.run import Run, Stop
from ..sources import WU
from ..spec import Method
from ._base import Observations, derivative_term, height_term, minimise, thin_plate, weights_of

FLAT = 1.0  # in typical slopes


@dataclass(frozen=True)
class Params:
    g: Any = param("the price of bending: raise it for smoother slopes", 1.0, kind=ndarray)
    h: Any = param("the price of slope: raise it for flat areas", 0.0, kind=ndarray)
    alpha: Any = param("the reward for slope along the normals: raise it to steepen", 0.5, kind=ndarray, low=-np.inf)
    tangent: float = param(
        "the price of slope along the tangents", lambda observations: 1 / observations.slope, unit=-1
    )
    theta: float = param(
        "how closely heights are followed", lambda observations: 5 / observations.slope, unit=-1, positive=True
    )


def _unit(vectors: ndarray) -> ndarray:
    return vectors / np.maximum(np.hypot(*vectors.T), 1e-300)[:, None]


def directions(observations: Observations, first: ndarray) -> tuple[ndarray, ndarray]:
    """Normals and tangents, as rows of (row, column, down, across, weight).

    A level line's uphill side is the one where the first solve mostly rises. Bare points have no
    direction of their own, so they take the first solve's, unless some directions are given. On flat ground
    that direction is only noise, so there it fades to nothing.
    """
    data = observations.heights
    rise = np.column_stack(
        [m @ first.ravel() for m in plates.slopes_at(data.places, observations.shape, observations.steps)]
    )
    sideways = data.tangents[:, ::-1] * [1, -1]
    on_line = data.lines >= 0
    votes = np.bincount(data.lines + 1, data.weights * (rise * sideways).sum(axis=1), 1)
    found = np.where(
        on_line[:, None],
        sideways * np.sign(votes)[data.lines + 1, None],
        rise / np.hypot(np.hypot(*rise.T), FLAT * observations.slope)[:, None],
    )
    used = on_line if on_line.any() or len(observations.vectors) or len(observations.tangents) else ~on_line
    normals, tangents = (np.column_stack([data.places, way, data.weights]) for way in (found, data.tangents))

    def given(rows: ndarray) -> ndarray:
        return np.column_stack([rows[:, :2], _unit(rows[:, 2:]), np.ones(len(rows))])

    return np.vstack([normals[used], given(observations.vectors)]), np.vstack(
        [tangents[on_line], given(observations.tangents)]
    )


def solve(observations: Observations, p: Params, run: Run) -> ndarray:
    first = thin_plate(observations, run.inner(), Stop(1e-4, 200))
    normals, tangents = directions(observations, first)

    def along(rows: ndarray) -> Any:
        down, across = plates.slopes_at(rows[:, :2], observations.shape, observations.steps)
        return (down * rows[:, 2:3] + across * rows[:, 3:4]).tocsr()

    alpha = weights_of(observations, "alpha", p.alpha)
    alpha = plates.sample(p.alpha, normals[:, :2]) if np.ndim(alpha) else alpha
    terms = [
        derivative_term(observations, 2, weights_of(observations, "g", p.g), 0.1 * observations.slope),
        derivative_term(observations, 1, weights_of(observations, "h", p.h), observations.slope),
        SparseTerm(along(tangents), np.zeros((1, len(tangents))), 1, 2 * p.tangent * tangents[:, 4], square=True),
        height_term(observations, 2 * p.theta, square=True),
    ]
    surface = minimise(observations, terms, first, run, "surface", along(normals).T @ (alpha * normals[:, 4]))
    if not run.converged and np.ptp(surface) > 20 * (np.ptp(first) + observations.slope):
        raise InputError("the surface steepens without end; lower alpha, or raise g or h")
    return surface


METHOD = Method(
    name="vector-matching",
    energy=__doc__,
    summary="Creased surfaces from a few level lines",
    choose="For roofs, pyramids and other shapes with straight slopes and sharp ridges, from few lines.",
    source=f"{WU}, 2.1.3 and paper B",
    params=Params,
    solve=solve,
    solvers=("admm",),
    dims=(2,),
    degree=1,
)
