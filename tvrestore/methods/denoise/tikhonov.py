"""u = argmin ½‖u − f‖² + ½·weight·‖∇u‖²"""

from dataclasses import dataclass

import numpy as np
from numpy import ndarray

from ...operators import dct, stencils
from ...operators.norms import dot
from ...parameters import param
from ...solvers.run import Measure, Run
from ..sources import BRITO, ELO
from ..spec import Method
from ._base import Noisy, OneWeight, plain_weight


@dataclass(frozen=True)
class Params(OneWeight):
    weight: float = param("how much to smooth; it has no unit", plain_weight(0.8), tuned=True)


def solve(noisy: Noisy, p: Params, run: Run) -> ndarray:
    gradient = stencils.gradient(noisy.steps)
    penalty_symbol = p.weight * np.multiply.outer(np.square(noisy.gains), gradient.symbol(noisy.data.shape[1:]))
    removed = dct.solve(noisy.data, (penalty_symbol / (1 + penalty_symbol)).astype(noisy.data.dtype), len(noisy.steps))
    slopes = gradient(noisy.gained(noisy.data - removed))
    run.direct("image", Measure((dot(removed, removed) + p.weight * dot(slopes, slopes)) / 2, 0.0, 0.0))
    return noisy.data - removed


METHOD = Method(
    name="tikhonov",
    energy=__doc__,
    summary="Quadratic smoothing, solved exactly",
    choose="For data with no edges, or as a linear baseline. It blurs every edge.",
    source=f"{ELO}, chapter 2; {BRITO}, 3.2",
    params=Params,
    solve=solve,
    solvers=("dct",),
)
