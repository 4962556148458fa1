"""u = argmin over u and v of  ½‖u − f‖² + weight·Σ|∇u − ∇v| + delta·Σ|Hv| + ½·eta·‖∇v − ∇f‖²

Both steps of modified-tv-stokes in one energy. At eta = 0 it is infimal-convolution. The paper's
alternating solver minimises over v and u in turn. The term that joins them is not smooth, so that
can stall above the minimum; it stops when the energy no longer falls.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy import ndarray

from ...operators import stencils
from ...operators.norms import dot, length
from ...parameters import param
from ...solvers.admm import dense
from ...solvers.run import Measure, Run, Stop
from ...solvers.terms import Term
from ..sources import WU
from ..spec import Method
from ._base import Colour, Noisy, smoothing
from ._steps import ADMM, fit, fit_first, penalties, total_variation, unchanged


@dataclass(frozen=True)
class Params(Colour):
    weight: float = smoothing(0.8, "how closely the image's slopes follow the field")
    delta: float = smoothing(1.2, "how much to smooth the field")
    eta: float = param("how closely the field follows the data's slopes", 0.4)


def solve(noisy: Noisy, p: Params, run: Run) -> ndarray:
    if p.weight == 0 or p.delta == 0:
        return unchanged(noisy.data, run, "image")
    gradient = stencils.gradient(noisy.steps)
    (link,) = penalties(noisy, [gradient], p.weight, 2)
    field = [fit(noisy, gradient, p.eta), *penalties(noisy, [stencils.hessian(noisy.steps)], p.delta, 3)]
    if noisy.solver == "alternating":
        return _alternate(noisy, link, field, p, run)
    terms = [
        fit_first(noisy, 2),
        replace(link, stencil=gradient.of(1, -1)),
        *(replace(term, stencil=term.stencil.of(0, 1)) for term in field),
    ]
    start = np.stack([noisy.data, noisy.data], axis=1)
    linearised = noisy.solver == "primal-dual"
    stop = Stop(ADMM.tol, 50_000, 20) if linearised else ADMM
    solved = dense.minimise(terms, start, run, "image", stop, definite=p.eta > 0, linearised=linearised)
    noisy.keep_slopes(gradient(solved[:, 1]))
    return solved[:, 0]


def _alternate(noisy: Noisy, link: Term, field: list[Term], p: Params, run: Run) -> ndarray:
    gradient = link.stencil
    hessian = field[1].stencil
    image = noisy.data
    guide = noisy.data
    energy = np.inf

    def advance(_: int) -> Measure:
        nonlocal image, guide, energy
        terms = [*field, replace(link, target=gradient(image))]
        guide = dense.minimise(terms, guide[:, None], run.inner(1e-4), "field", ADMM, definite=p.eta > 0)[:, 0]
        image = guide + total_variation(noisy.of(noisy.data - guide), p.weight, run.inner(1e-4), "image")
        change = image - noisy.data
        slip = gradient(guide - noisy.data)
        before = energy
        energy = (dot(change, change) + p.eta * dot(slip, slip)) / 2
        energy += p.weight * float(length(gradient(noisy.gained(image - guide))).sum())
        energy += p.delta * float(length(hessian(noisy.gained(guide))).sum())
        return Measure(energy, min(abs(before - energy) / (energy or 1.0), 1.0))

    run.iterate("image", advance, Stop(1e-4, 200))
    noisy.keep_slopes(gradient(guide))
    return image


METHOD = Method(
    name="coupled-tv-stokes",
    energy=__doc__,
    summary="Both steps of TV-Stokes in one convex energy",
    choose="When you want the field and the image to inform each other, with one gap to certify both.",
    source=f"{WU}, paper E",
    params=Params,
    solve=solve,
    has_tangents=True,
    solvers=("admm", "primal-dual", "alternating"),
)
