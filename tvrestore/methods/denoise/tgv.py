"""u = argmin over u and a field w of  ½‖u − f‖² + weight·Σ|∇u − w| + second·Σ|Ew|

Ew is the symmetrised gradient of w, which lives on the faces between pixels, as ∇u does.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from numpy import ndarray

from ...operators import stencils
from ...operators.stencils import Row, Stencil
from ...solvers.run import Run
from ..sources import WU
from ..spec import Method
from ._base import Colour, Noisy, smoothing
from ._steps import ADMM, fit_first, minimise, penalties, unchanged


@dataclass(frozen=True)
class Params(Colour):
    weight: float = smoothing(0.77, "the price of a jump")
    second: float = smoothing(1.34, "the price of a bend")


def solve(noisy: Noisy, p: Params, run: Run) -> ndarray:
    if p.weight == 0 or p.second == 0:
        return unchanged(noisy.data, run, "image")
    # Any field on the faces has components w_a = D_a v_a, for one scalar v_a per axis. In the
    # unknowns (u, v_1, v_2, ...) every operator is diagonal in the DCT.
    steps = noisy.steps
    axes = range(len(noisy.steps))
    u, *v = np.eye(len(steps) + 1)

    def of(mix: ndarray, *along: int) -> Row:
        return Stencil((stencils.row(steps, *along),)).of(*mix.tolist()).rows[0]

    jumps = Stencil(tuple(of(u - v[a], a) for a in axes))
    shears = (of((v[a] + v[b]) / 2**0.5, a, b) for a, b in itertools.combinations(axes, 2))
    bends = Stencil((*(of(v[a], a, a) for a in axes), *shears))
    terms = [
        fit_first(noisy, len(u)),
        *penalties(noisy, [jumps], p.weight, 3),
        *penalties(noisy, [bends], p.second, 10),
    ]
    return minimise(noisy, terms, run, definite=False, stop=ADMM._replace(tol=2e-3))


METHOD = Method(
    name="tgv",
    energy=__doc__,
    summary="Second-order total generalised variation",
    choose="Sharp edges and straight slopes from one convex energy: depth maps, shaded objects, MRI.",
    source=f"{WU}, 2.3, after Bredies, Kunisch and Pock",
    params=Params,
    solve=solve,
    search_tol=2e-2,
    footprint=200,
    solvers=("admm",),
)
