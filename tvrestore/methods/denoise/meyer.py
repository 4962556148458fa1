"""u = argmin Σ|∇u|   subject to   ‖f − u‖_G ≤ weight,   ‖v‖_G = min{max|g| : v = div g}

The cartoon u has the least total variation, and the texture f − u a small G-norm. Stripes of amplitude A and period P
have a G-norm of about A·P/6. The texture is the input less the result.
"""

from dataclasses import dataclass

import numpy as np
from numpy import ndarray

from ...operators import dct, stencils
from ...operators.norms import Grouped, dot
from ...parameters import param
from ...solvers.run import Measure, Run, Stop
from ..sources import WU
from ..spec import Method
from ._base import Colour, Noisy
from ._steps import typical_slope, unchanged

RELAXATION = 1.8


@dataclass(frozen=True)
class Params(Colour):
    weight: float = param(
        "the largest G-norm of the texture",
        lambda stats: max(0.6 * stats.sigma, 0.5 * stats.contrast * (stats.sigma > 0)),
        unit=1,
        tuned=True,
    )


def solve(noisy: Noisy, p: Params, run: Run) -> ndarray:
    """ADMM on g, with one split for the cartoon's gradient and one for g's size."""
    if p.weight == 0:
        return unchanged(noisy.data, run, "image")
    noisy = noisy.of(noisy.data.astype(float))  # the solve for g takes small differences of large numbers
    gradient = stencils.gradient(noisy.steps)
    dims = len(noisy.steps)
    norm = Grouped([dims])
    given = gradient(noisy.gained(noisy.data))
    threshold = 0.25 * typical_slope(noisy)
    ratio = 0.3 * min(threshold / p.weight, 1) ** 2  # of the second split's penalty to the first's
    symbol = gradient.symbol(noisy.data.shape[1:])
    squares = noisy.gained(noisy.gained(np.ones_like(noisy.data))) * symbol
    inverse = squares / (ratio + squares * symbol)
    slopes = given.copy()
    field = np.zeros_like(given)

    def bend(g: ndarray) -> ndarray:
        """What g adds to the cartoon's gradient. It is its own adjoint."""
        return gradient(noisy.gained(gradient.adjoint(g)))

    def advance(count: int) -> Measure:
        for _ in range(count):
            pull = norm.project(slopes, threshold)
            bounded = norm.project(field, p.weight)
            right = bend(slopes - 2 * pull - given) + ratio * (2 * bounded - field)
            g = (right - gradient(dct.solve(gradient.adjoint(right), inverse, dims))) / ratio
            slopes[...] += RELAXATION * (given + bend(g) - slopes + pull)
            field[...] += RELAXATION * (g - bounded)
        g = norm.project(field, p.weight)
        dual = norm.project(slopes, threshold) / threshold
        energy = norm.value(given + bend(g))
        pushed = bend(dual)
        gap = max(energy - dot(dual, given) + p.weight * norm.value(pushed), 0)
        return Measure(energy, gap / max(norm.value(given), 1e-30), gap)

    run.iterate("image", advance, Stop(5e-3, 5_000, 10))
    return noisy.data + gradient.adjoint(norm.project(field, p.weight))


METHOD = Method(
    name="meyer",
    energy=__doc__,
    summary="Split an image into a cartoon and a texture",
    choose="To separate stripes, weave or ripples from the shapes under them.",
    source=f"{WU}, 2.2, after Meyer",
    params=Params,
    solve=solve,
    solvers=("admm",),
    degree=1,
    searched=False,
    footprint=260,
)
