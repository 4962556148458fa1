"""u = argmin Σ g·|Hu| + Σ h·|∇u| − Σ_curves alpha·n·∇u + tangent·Σ_curves (t·∇u)² + theta·Σ_data (u − height)²

n are unit normals that point uphill: those given, and those of the level lines. t are unit tangents.
The border is free, and lengths are in cells. g, h and alpha may be maps. The energy has no minimum
if alpha is much above g: the surface would steepen without end. On a profile,
|Hu| may be a difference of any order. Given three levels of contours and no g, alpha is the value between 0 and 0.5
that best predicts the highest level from the others. Otherwise it is 0.5, or 0 above order 2.
"""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy import ndarray

from ...errors import InputError, ParameterError
from ...operators import plates
from ...parameters import param
from ...solvers.admm.sparse import SparseTerm
from ...solvers.run import Run, Stop
from ..sources import WU
from ..spec import Method
from ._base import Observations, derivative_term, height_term, minimise, thin_plate, weights_of

FLAT = 1.0  # in typical slopes
USUAL_ALPHA = 0.5  # more would lift summits further, but sinks the ground beyond the lowest contour
# The relief over that of a thin plate, from which the surface has run away.
MAX_GROWTH = 20
MAX_UNBOUNDED_GROWTH = 2  # where the reward exceeds the price of bending; a steady climb can pass the stopping rule
TRIAL_TOL = 1e-2
TRIAL_MAX_ITER = 100


@dataclass(frozen=True)
class Params:
    g: Any = param("the price of bending: raise it for smoother slopes", 1.0, kind=ndarray)
    h: Any = param("the price of slope: raise it for flat areas", 0.0, kind=ndarray)
    alpha: Any = param(
        "the reward for slope along the normals: raise it to steepen. It is lowered for domes",
        USUAL_ALPHA,
        kind=ndarray,
        low=-np.inf,
    )
    order: int = param("profiles only: the order of the difference that g prices", 2, kind=int, low=1, high=5)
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


def _bending(observations: Observations, p: Params) -> SparseTerm:
    """Σ g·|Hu|. A profile is a grid of two equal rows, along which any order can be taken."""
    from scipy import sparse

    g = weights_of(observations, "g", p.g)
    threshold = 0.1 * observations.slope
    if p.order == 2:
        return derivative_term(observations, 2, g, threshold)
    rows, length = observations.shape
    if rows != 2 or length <= p.order:
        raise ParameterError(f"order={p.order} is for profiles, with more cells than that; surfaces have order 2")
    difference = sparse.eye_array(length, format="csr")
    for _ in range(p.order):
        difference = difference[1:] - difference[:-1]
    matrix = sparse.block_diag([difference] * rows, format="csr")
    weight = g.reshape(rows, length)[:, p.order // 2 :][:, : length - p.order].ravel() if np.ndim(g) else g
    return SparseTerm(sparse.csr_array(matrix), np.zeros((1, matrix.shape[0])), 1, weight, threshold=threshold)


def solve(observations: Observations, p: Params, run: Run) -> ndarray:
    first = thin_plate(observations, run.inner(), Stop(1e-4, 200))
    normals, tangents = directions(observations, first)

    def along(rows: ndarray) -> Any:
        down, across = plates.slopes_at(rows[:, :2], observations.shape, observations.steps)
        return (down * rows[:, 2:3] + across * rows[:, 3:4]).tocsr()

    alpha = weights_of(observations, "alpha", p.alpha)
    alpha = plates.sample(p.alpha, normals[:, :2]) if np.ndim(alpha) else alpha
    terms = [
        _bending(observations, p),
        derivative_term(observations, 1, weights_of(observations, "h", p.h), observations.slope),
        SparseTerm(along(tangents), np.zeros((1, len(tangents))), 1, 2 * p.tangent * tangents[:, 4], square=True),
        height_term(observations, 2 * p.theta, square=True),
    ]
    surface = minimise(observations, terms, first, run, "surface", along(normals).T @ (alpha * normals[:, 4]))
    may_have_no_minimum = np.max(np.abs(p.alpha)) > np.min(p.g)
    growth = MAX_UNBOUNDED_GROWTH if may_have_no_minimum else MAX_GROWTH
    if np.ptp(surface) > growth * (np.ptp(first) + observations.slope):
        raise InputError("the surface steepens without end; lower alpha, or raise g or h")
    return surface


def _tune(observations: Observations, given: Mapping[str, Any]) -> dict[str, Any]:
    """A cone needs alpha to reach its summit. On a dome that reward steepens the flanks, and flattens the top."""
    if given.get("order", 2) > 2:  # a high order is too cheap to resist any reward
        if len(observations.vectors) and "alpha" not in given:
            logging.getLogger("tvrestore").warning("above order 2 the vectors count only if `alpha` is given")
        return {"alpha": given.get("alpha", 0.0)}
    if {"alpha", "g"} & set(given) or len(observations.levels) < 3:
        return {}
    heights = observations.heights
    is_top = (heights.lines >= 0) & (heights.values == observations.levels[-1])
    lower = replace(observations, heights=heights[~is_top])

    def excess(alpha: float) -> float:
        """By how much a surface through the lower levels overshoots the highest."""
        params = Params(**METHOD.complete({"alpha": alpha}, lower))
        surface = solve(lower, params, Run(TRIAL_TOL, TRIAL_MAX_ITER))
        misses = plates.sample(surface, heights.places[is_top]) - heights.values[is_top]
        return float(np.average(misses, weights=heights.weights[is_top]))

    if (without := excess(0.0)) >= 0:
        return {"alpha": 0.0}
    full = excess(USUAL_ALPHA)
    if full <= without:  # the reward raises nothing
        return {}
    return {"alpha": USUAL_ALPHA * min(without / (without - full), 1.0)}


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
    tune=_tune,
)
