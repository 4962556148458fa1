"""v = argmin delta·P(Hv) + F_known(∇v − ∇f)
R(u) = P(∇u − ∇v)

In each step the penalty P is Σ|·| (tv) or ‖·‖² / (2·scale) (h1). The fidelity F is ½‖·‖² (l2) or
scale·Σ|·| (l1). The second step's fidelity matters only if the known cells are smoothed too.
"""

from dataclasses import dataclass

import numpy as np
from numpy import ndarray

from ...operators import stencils
from ...operators.sparse import Unknowns
from ...parameters import choice, param
from ...solvers.run import Run
from ..sources import WU
from ..spec import Method
from ._base import Holed, first_fill, minimise
from ._field import Field, charge, fill_field


@dataclass(frozen=True)
class Params(Field):
    scale: float = param(
        "the size at which squares and lengths cost alike", lambda stats: stats.slope, unit=1, positive=True
    )
    field_penalty: str = choice("the first step's penalty", "tv", "h1")
    field_fit: str = choice("the first step's fidelity", "l2", "l1")
    image_penalty: str = choice("the second step's penalty", "h1", "tv")
    image_fit: str = choice("the second step's fidelity", "l2", "l1")


def solve(holed: Holed, p: Params, run: Run) -> ndarray:
    gradient = stencils.gradient(holed.steps)
    start = first_fill(holed, run)
    slopes = gradient(fill_field(holed, start, p, run, p.field_penalty, p.field_fit, p.scale))
    threshold = 0.1 * holed.slope(start) + 0.1 * p.weight
    terms = [charge(gradient, p.image_penalty, p.scale, threshold, target=slopes)]
    if not p.weight or p.image_fit == "l2":
        return minimise(holed, terms, p.weight, start, run, "image")
    local = ~holed.hole * np.float32(p.scale / p.weight)
    terms.append(
        charge(stencils.identity(holed.steps), "l1", p.scale, 5 * threshold, target=holed.data[:, None], local=local)
    )
    return minimise(holed, terms, 0.0, start, run, "image", unknowns=Unknowns(np.ones_like(holed.hole)))


METHOD = Method(
    name="curl-free",
    energy=__doc__,
    summary="modified-tv-stokes, with a choice of penalty and fidelity in each step",
    choose="To mix models. By default a creased field is integrated smoothly, which hides the rim.",
    source=f"{WU}, equations 1.17 and 1.18",
    params=Params,
    solve=solve,
    solvers=("admm",),
    degree=1,
)
