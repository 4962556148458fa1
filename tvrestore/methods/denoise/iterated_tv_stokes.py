"""The two steps of tv-stokes, where a step S is replaced by the Richardson iteration
x ← x + S(f − x),   from x = 0

At a fixed weight S would return nothing from its own residual, so each round multiplies the weight
by decay. The first step runs field_rounds rounds, and the second until ‖u − f‖ has fallen to σ.
"""

from dataclasses import dataclass

import numpy as np
from numpy import ndarray

from ...operators import stencils
from ...parameters import choice, param
from ...solvers.run import Run
from ..sources import WU
from ..spec import Method
from ._base import Noisy, smoothing
from ._steps import match_normals, normals, refine, smooth_field
from .tv_stokes import Field


@dataclass(frozen=True)
class Params(Field):
    weight: float = smoothing(0.9, "the weight that the second step heads for")
    step: str = choice("which step is iterated", "second", "first", "both")
    decay: float = param("the factor on the weight from round to round", 0.8, positive=True, high=1)
    lead: float = param("an iterated step starts at this multiple of its weight", 2.5, low=1)
    field_rounds: int = param("the rounds of the first step, if it is iterated", 4, kind=int, low=1)
    rounds: int | None = param(
        "the rounds of the second step; by default, until the residual is σ", None, kind=int, low=1
    )


def solve(noisy: Noisy, p: Params, run: Run) -> ndarray:
    if p.step == "second":
        guide = smooth_field(noisy, p.delta, run, p.norm)
    else:
        guide = np.zeros_like(noisy.data)
        for done in range(p.field_rounds):
            guide += smooth_field(noisy.of(noisy.data - guide), p.delta * p.lead * p.decay**done, run, p.norm)
    noisy.keep_slopes(stencils.gradient(noisy.steps)(guide))
    directions = p.alpha * normals(noisy, guide, p.eps)
    if p.step == "first":
        return match_normals(noisy, directions, p.weight, run)

    def improve(done: int, image: ndarray) -> ndarray:
        return image + match_normals(noisy.of(noisy.data - image), directions, p.weight * p.lead * p.decay**done, run)

    return refine(noisy, improve, p.rounds, run)


METHOD = Method(
    name="iterated-tv-stokes",
    energy=__doc__,
    summary="TV-Stokes that gathers detail back from its own residual",
    choose="Like bregman, for contrast, but with smoother shading.",
    source=f"{WU}, paper D, Algorithms 2, 4 and 5",
    params=Params,
    solve=solve,
    solvers=("admm",),
    needs_sigma=True,
    has_tangents=True,
    searched=False,
)
