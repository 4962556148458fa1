"""R(u) = min over a field w of  Σ|∇u − w| + ratio·Σ|Ew|,   Ew being the symmetrised gradient of w"""

from dataclasses import dataclass, replace

import numpy as np
from numpy import ndarray

from ...operators import stencils
from ...parameters import param
from ...solvers.admm import dense
from ...solvers.run import Run
from ...solvers.terms import Term
from .. import priors
from ..sources import WU
from ..spec import Method
from ._base import CONVEX, Holed, fidelity, first_fill


@dataclass(frozen=True)
class Params:
    ratio: float = param("the price of a bend, against that of a jump", 0.5, positive=True)
    weight: float = fidelity(lambda stats: 0.77 * stats.sigma * stats.channels**0.5, 1)


def _pinning(holed: Holed, start: ndarray, threshold: float) -> Term:
    """An exact penalty that holds the known cells. Its weight exceeds the prior's force on a cell, 2 for each axis."""
    weight = 3.0 * len(holed.steps)
    identity = stencils.identity(holed.steps)
    return Term(identity, weight, target=holed.target(start), local=~holed.hole, threshold=weight * threshold)


def solve(holed: Holed, p: Params, run: Run) -> ndarray:
    """On the whole window, since w is unknown at the known cells too."""
    start = first_fill(holed, run)
    threshold = 0.5 * holed.slope(start)
    (fit,) = holed.fit(p.weight, start) or [_pinning(holed, start, threshold)]
    unknowns = 1 + len(holed.steps)
    terms = [replace(fit, stencil=fit.stencil.of_first(unknowns)), *priors.tgv(holed.steps, 1.0, p.ratio, threshold)]
    return dense.minimise(terms, np.repeat(start[:, None], unknowns, axis=1), run, "image", CONVEX)[:, 0]


METHOD = Method(
    name="tgv",
    energy=__doc__,
    summary="Second-order total generalised variation",
    choose="For depth maps and shaded objects: it continues both sharp edges and straight slopes.",
    source=f"{WU}, 2.3, after Bredies, Kunisch and Pock",
    params=Params,
    solve=solve,
    solvers=("admm",),
    degree=1,
    window_cost=400,
)
