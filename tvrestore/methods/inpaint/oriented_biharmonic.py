"""R(u) = ½Σ (|K Hu K|² + tension·∇uᵀK∇u),   K = λ₋·(T + eps²)⁻¹,   T = blur(∇u ∇uᵀ)

λ₋ is the smaller eigenvalue of T + eps². So K is 1 along an edge and small across it: the fill is stiff
along level lines, and free to bend across them. The first solve has K = I. Each later round takes K
from the last result. All channels share it.
"""

from dataclasses import dataclass
from functools import partial

from numpy import ndarray

from ...parameters import param
from ...solvers.run import Run, Stop
from ..spec import Method
from ._base import Holed, fidelity
from ._steered import ROUND, XX, XY, YY, Steered, Weights, X, Y, diffusion_tensor

PASSING = Stop(1.5e-3, 300)  # a solve that only steers the next one


@dataclass(frozen=True)
class Shape:
    tension: float = param(
        "the first-order term, which suits rough data", lambda stats: 0.35 * min(stats.roughness / 1.1, 1) ** 6
    )
    eps: float = param(
        "slopes below this have no clear direction", lambda stats: 0.4 * stats.slope, unit=1, positive=True
    )
    window: float = param("the blur of the directions, in pixels", 2.8, high=50)
    rounds: int = param("how often K is renewed", 3, kind=int)


@dataclass(frozen=True)
class Params(Shape):
    weight: float = fidelity(lambda stats: 6 * stats.sigma / stats.contrast * stats.channels**0.5, 0)


def weights(a: ndarray | float, c: ndarray | float, b: ndarray | float, tension: float) -> Weights:
    """R's coefficients, for K = [[a, c], [c, b]]: |K H K|² is the trace of (K²H)²."""
    p = a * a + c * c
    r = c * (a + b)
    q = b * b + c * c
    bends = {(YY, YY): p * p, (XX, XX): q * q, (YY, XX): r * r, (YY, XY): 2 * p * r, (XX, XY): 2 * q * r}
    return bends | {(XY, XY): 2 * (p * q + r * r), (Y, Y): tension * a, (Y, X): tension * c, (X, X): tension * b}


def solve(holed: Holed, p: Params, run: Run) -> ndarray:
    system = Steered(holed, p.weight)
    system.solve(lambda _: weights(1.0, 0.0, 1.0, p.tension / 4), run, "start", PASSING if p.rounds else ROUND)

    def across(large: ndarray, small: ndarray) -> ndarray:
        # The floor keeps both the cross-edge stiffness and the linear system within bounds.
        return 0.01 + 0.99 * (small + p.eps**2) / (large + p.eps**2)

    def steered(tensor: ndarray, some: slice) -> Weights:
        return weights(*diffusion_tensor(tensor[:, some], across), p.tension)

    blocks = system.blocks(0, p.window)
    for left in reversed(range(p.rounds)):
        system.solve(partial(steered, blocks.structure(system.image)), run, "image", PASSING if left else ROUND)
    return system.image


METHOD = Method(
    name="oriented-biharmonic",
    energy=__doc__,
    summary="A smooth fill that carries edges and lines across the hole",
    choose="The most accurate smooth fill, and the default with `sigma`.",
    source="This project's own",
    params=Params,
    solve=solve,
    solvers=("multigrid",),
    dims=(2,),
)
