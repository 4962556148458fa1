"""The convex priors that several tasks share, each written once as `Term`s.

`threshold` is that of `Term`: it sets how fast ADMM converges, and each task knows its own data's scale.
"""

import itertools
from collections.abc import Sequence

import numpy as np
from numpy import ndarray

from ..operators import stencils
from ..operators.norms import length
from ..operators.stencils import Row, Stencil
from ..solvers.terms import Term

Steps = Sequence[float]


def total_variation(steps: Steps, weight: float, threshold: float) -> list[Term]:
    """weight·Σ|∇u|."""
    return [Term(stencils.gradient(steps), weight, threshold=threshold)]


def llt(steps: Steps, weight: float, threshold: float) -> list[Term]:
    """weight·Σ|Hu|."""
    return [Term(stencils.hessian(steps), weight, threshold=threshold)]


def tgv_stencils(steps: Steps) -> tuple[Stencil, Stencil]:
    """∇u − w, and the symmetrised gradient Ew, in the unknowns (u, v_1, v_2, ...).

    Any field on the faces has components w_a = D_a v_a, for one scalar v_a per axis. In those unknowns every operator
    is diagonal in the DCT and in the FFT.
    """
    axes = range(len(steps))
    u, *v = np.eye(len(steps) + 1)

    def of(mix: ndarray, *along: int) -> Row:
        return Stencil((stencils.row(steps, *along),)).of(*mix.tolist()).rows[0]

    jumps = Stencil(tuple(of(u - v[a], a) for a in axes))
    shears = (of((v[a] + v[b]) / 2**0.5, a, b) for a, b in itertools.combinations(axes, 2))
    return jumps, Stencil((*(of(v[a], a, a) for a in axes), *shears))


def tgv(steps: Steps, weight: float, second: float, threshold: float) -> list[Term]:
    """weight·Σ|∇u − w| + second·Σ|Ew|. Bends are a third the size of slopes."""
    jumps, bends = tgv_stencils(steps)
    return [Term(jumps, weight, threshold=threshold), Term(bends, second, threshold=threshold / 3)]


def normals(slopes: ndarray, eps: float) -> ndarray:
    """∇v / √(|∇v|² + eps²), which the second step of TV-Stokes follows. The length spans the first two axes."""
    return slopes / np.sqrt(length(slopes) ** 2 + max(eps**2, 1e-20))
