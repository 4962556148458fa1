"""What the two curvature-driven inpainting models share."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy import ndarray

from ...errors import ParameterError
from ...parameters import param
from ...solvers.run import Run
from ..curvature import schemes
from ..curvature.grid import Grid, Law
from . import oriented_biharmonic
from ._base import ROUGH, Holed, InpaintStatistics, fidelity, first_fill


def check_prices(a: float, b: float) -> None:
    if not a + b:
        raise ParameterError("`a` and `b` cannot both be 0, since every fill would then be as good")


def bending(stats: InpaintStatistics) -> float:
    """b over a is the square of a length: that over which a level line prefers bending to shortening."""
    return min(max((0.4 if stats.drawn else 0.2) * stats.gap**2, 2), 200) if not stats.sigma else 2.0


def rounding(stats: InpaintStatistics) -> float:
    """The curvature below which |κ| is rounded. A photograph's level lines wiggle more than a drawing's."""
    return 0.055 if stats.drawn else 0.15


def flatness(drawn: float) -> Any:
    """beta: the share `drawn` of the contrast on drawings, whose edges must stay sharp, and more on photographs."""

    def rule(stats: InpaintStatistics) -> float:
        return stats.contrast * (drawn if stats.drawn else 0.55)

    return param("slopes below this count as flat", rule, unit=1, positive=True)


@dataclass(frozen=True)
class Params(schemes.Cycling):
    beta: float = flatness(0.035)
    weight: float = fidelity(lambda stats: 0.8 * stats.sigma * stats.channels**0.5, 1)


def posed(holed: Holed, law: Law, p: Params, run: Run) -> tuple[Grid, ndarray, ndarray]:
    """A law under the data, a start, and the biharmonic fill, to whose residual the tolerance is relative.

    These models have many steady states. A blurred start leads to a blurred one, so the start is the
    oriented-biharmonic fill.
    """
    origin = first_fill(holed, run)
    known = (~holed.hole).astype(holed.data.dtype)
    steering = oriented_biharmonic.Params(tension=0.1, eps=0.3 * holed.slope(origin), window=2.5, rounds=3, weight=0)
    start = oriented_biharmonic.solve(holed, steering, run.inner(ROUGH)) if holed.hole.any() else origin
    free = np.ones_like(holed.hole) if p.weight else holed.hole
    grid = Grid(law, p.beta, holed.data, known, 1 / p.weight if p.weight else 0.0, free, holed.steps, shared=True)
    return grid, start, origin
