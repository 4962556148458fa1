"""What the two curvature-driven inpainting models share."""

from typing import Any

import numpy as np
from numpy import ndarray

from ...parameters import param
from ...solvers.run import Run
from .. import curvature
from ..curvature import Grid, Law
from . import oriented_biharmonic
from ._base import ROUGH, Holed, InpaintStatistics, first_fill


def bending(stats: InpaintStatistics) -> float:
    """b over a is the square of a length: that over which a level line prefers bending to shortening."""
    return min(max((0.4 if stats.drawn else 0.2) * stats.gap**2, 2), 200) if not stats.sigma else 2.0


def flatness(drawn: float) -> Any:
    """beta: the share `drawn` of the contrast on drawings, whose edges must stay sharp, and more on photographs."""

    def rule(stats: InpaintStatistics) -> float:
        return stats.contrast * (drawn if stats.drawn else 0.55)

    return param("slopes below this count as flat", rule, unit=1, positive=True)


def solve(holed: Holed, law: Law, beta: float, weight: float, run: Run, tol: float, **options: Any) -> ndarray:
    """Solve a law under the data. The tolerance is relative to the residual of the biharmonic fill.

    These models have many steady states. A blurred start leads to a blurred one, so the start is the
    oriented-biharmonic fill.
    """
    origin = first_fill(holed, run)
    known = (~holed.hole).astype(holed.data.dtype)
    steering = oriented_biharmonic.Params(tension=0.1, eps=0.3 * holed.slope(origin), window=2.5, rounds=3, weight=0)
    start = oriented_biharmonic.solve(holed, steering, run.inner(ROUGH)) if holed.hole.any() else origin
    free = np.ones_like(holed.hole) if weight else holed.hole
    grid = Grid(law, beta, holed.data, known, 1 / weight if weight else 0.0, free, shared=True, **options)
    return curvature.solve(grid, start, origin, holed.solver, run, tol)
