"""div(D∇u) = 0,   D = 1 along the edges of blur(u), and 1 / √(1 + |∇blur(u)|² / contrast²) across them

The steady state of edge-enhancing diffusion. It has no energy; the log shows ½Σ ∇uᵀD∇u.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy import ndarray

from ...parameters import param
from ...solvers.run import Run, Stop
from ..spec import Method
from ._base import Holed, fidelity
from ._steered import XX, YY, Steered, Weights, X, Y, diffusion_tensor


@dataclass(frozen=True)
class Params:
    contrast: float = param("slopes above this count as edges", lambda stats: 0.1 * stats.slope, unit=1, positive=True)
    blur: float = param("the blur before edges are found, in pixels", 1.0, high=50)
    weight: float = fidelity(lambda stats: 8 * stats.sigma / stats.contrast * stats.channels**0.5, 0)


def _weights(a: ndarray | float, c: ndarray | float, b: ndarray | float) -> Weights:
    # Central differences cannot see a chequerboard. A little of the second differences, which vanish
    # under refinement, restores that.
    return {(Y, Y): a, (Y, X): c, (X, X): b, (YY, YY): 0.15 * a, (XX, XX): 0.15 * b}


def solve(holed: Holed, p: Params, run: Run) -> ndarray:
    system = Steered(holed, p.weight)
    system.solve(lambda _: _weights(1.0, 0.0, 1.0), run.inner(), "start")
    blocks = system.blocks(p.blur, 0)

    def across(large: ndarray, _: ndarray) -> ndarray:
        return 1 / np.sqrt(1 + large / p.contrast**2)

    def weights() -> Callable[[slice], Weights]:
        tensor = blocks.structure(system.image)
        return lambda some: _weights(*diffusion_tensor(tensor[:, some], across))

    return system.settle(weights, run, Stop(1e-3, 100))


METHOD = Method(
    name="eed",
    energy=__doc__,
    summary="Edge-enhancing anisotropic diffusion",
    choose="Continues edges smoothly and hardly overshoots. Good on sparse samples of cartoons.",
    source="Weickert's edge-enhancing diffusion",
    params=Params,
    solve=solve,
    solvers=("multigrid",),
    dims=(2,),
)
