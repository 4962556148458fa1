"""The first step of the TV-Stokes family: fill the direction field, as the gradient of a scalar v."""

from dataclasses import dataclass

import numpy as np
from numpy import ndarray

from ...operators import stencils
from ...operators.regions import dilate
from ...operators.sparse import Unknowns
from ...parameters import param
from ...solvers.run import Run
from ...solvers.terms import Term
from ._base import Holed, fidelity, minimise

BAND = 2


@dataclass(frozen=True)
class Field:
    delta: float = param(
        "how much the known field is smoothed",
        lambda stats: 0.2 * stats.slope + 1.5 * stats.sigma,
        unit=1,
        positive=True,
    )
    weight: float = fidelity(lambda stats: 0.9 * stats.sigma * stats.channels**0.5, 1)


def charge(stencil: stencils.Stencil, kind: str, scale: float, threshold: float, **options: ndarray) -> Term:
    """Σ|·| for the kinds tv and l1, and ‖·‖² / (2·scale) for h1 and l2."""
    square = kind in ("h1", "l2")
    return Term(stencil, 1 / scale if square else 1.0, square, threshold=threshold, **options)  # type: ignore[arg-type]


def fill_field(
    holed: Holed, start: ndarray, p: Field, run: Run, penalty: str = "tv", fit: str = "l2", scale: float = 1.0
) -> ndarray:
    """v = argmin P(Hv) + F(∇v − ∇f) / delta, the fit being over the differences that touch a known cell.

    Across the hole's rim ∇f comes from the biharmonic `start`. v is free in the hole and a band around it.
    """
    gradient = stencils.gradient(holed.steps)
    slope = holed.slope(start)
    known = ~holed.hole
    terms = [charge(stencils.hessian(holed.steps), penalty, scale, 0.6 * slope)]
    for axis, part in enumerate(stencils.apart(gradient)):
        given = known | (stencils.forward(known.astype(np.int8), axis - known.ndim) != 0)
        local = given * np.float32(scale / p.delta)
        terms.append(charge(part, fit, scale, 0.1 * slope, target=part(start), local=local))
    free = Unknowns(np.ones_like(known) if p.weight else dilate(holed.hole, BAND))
    return minimise(holed, terms, 0.0, start.copy(), run, "field", unknowns=free)
