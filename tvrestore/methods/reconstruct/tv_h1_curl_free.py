"""v = argmin Σ((1 − smooth_field)·|Hv| + smooth_field·|Hv|² / scale) + slopes·Σ_vectors |∇v − vector|
u = argmin Σ((1 − smooth_surface)·|∇u − ∇v| + smooth_surface·|∇u − ∇v|² / scale) + theta·Σ_data |u − height|

The first step spreads the given gradients into a field ∇v, which has no curl. The second integrates
it through the heights. The border is free, and lengths are in cells.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy import ndarray

from ...errors import InputError
from ...parameters import param
from ...solvers.admm.sparse import SparseTerm
from ...solvers.run import Run
from ..sources import WU
from ..spec import Method
from ._base import Observations, derivative_term, gradient_term, height_term, minimise


@dataclass(frozen=True)
class Params:
    smooth_field: float = param("0 gives the field sharp creases, and 1 rounds them", 0.2, high=1)
    smooth_surface: float = param("0 lets the surface jump, and 1 spreads any mismatch", 0.9, high=1)
    scale: float = param("the size at which squares and lengths cost alike", lambda s: s.slope, unit=1, positive=True)
    slopes: float = param("how closely the given gradients are followed", 20.0, positive=True)
    theta: float = param("how closely heights are followed", 20.0, positive=True)


def solve(observations: Observations, p: Params, run: Run) -> ndarray:
    if not len(observations.vectors):
        raise InputError("tv-h1-curl-free needs gradients, and none are given; add dx and dy columns, or use terrain")

    def blend(order: int, share: float, size: float) -> list[SparseTerm]:
        lengths = derivative_term(observations, order, 1 - share, 0.1 * size)
        return [lengths, replace(lengths, weight=2 * share / p.scale, square=True)]

    terms = [*blend(2, p.smooth_field, observations.slope), gradient_term(observations, p.slopes, observations.slope)]
    guide = minimise(observations, terms, np.zeros(observations.shape), run, "field")
    heights = height_term(observations, p.theta, 2 * observations.slope)
    left = heights.field(guide.reshape(1, -1))[0]  # in u − v, the second step is a plain fit
    start = np.full(observations.shape, -np.median(left))
    # Where the field all but meets the heights, what is left to solve has far gentler slopes than the survey.
    mismatch = float(np.clip(4 * np.ptp(left) / max(observations.shape), 1e-3 * observations.slope, observations.slope))
    terms = [
        *blend(1, p.smooth_surface, mismatch),
        replace(height_term(observations, p.theta, 2 * mismatch), offset=left),
    ]
    return guide + minimise(observations, terms, start, run, "surface")


METHOD = Method(
    name="tv-h1-curl-free",
    energy=__doc__,
    summary="Shapes from sketched gradients, in two steps",
    choose="For sketches whose strokes carry slopes and few heights. It is the default for vectors alone.",
    source=f"{WU}, equations 1.19 and 1.20",
    params=Params,
    solve=solve,
    solvers=("admm",),
    dims=(2,),
    degree=1,
)
