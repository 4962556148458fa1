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
from ...solvers.admm.loop import Admm
from ...solvers.run import Measure, Run, Stop
from ..sources import WU
from ..spec import Method
from ._base import Noisy, OneWeight
from ._steps import typical_slope, unchanged


@dataclass(frozen=True)
class Params(OneWeight):
    weight: float = param(
        "the largest G-norm of the texture",
        lambda stats: max(0.6 * stats.sigma, 0.5 * stats.contrast * (stats.sigma > 0)),
        unit=1,
        tuned=True,
    )


class _Splitting:
    """For the unknown g: one split for the cartoon's gradient, and one for g's size. Each keeps its point z + b."""

    first_relaxation = 0.0  # the points start as they would be for no texture

    def __init__(self, noisy: Noisy, weight: float) -> None:
        self.noisy = noisy
        self.weight = weight
        self.gradient = stencils.gradient(noisy.steps)
        self.norm = Grouped([len(noisy.steps)])
        self.given = self.gradient(noisy.gained(noisy.data))
        self.threshold = 0.25 * typical_slope(noisy)
        self.ratio = 0.3 * min(self.threshold / weight, 1) ** 2  # of the second split's ρ to the first's
        symbol = self.gradient.symbol(noisy.data.shape[1:])
        squares = noisy.gained(noisy.gained(np.ones_like(noisy.data))) * symbol
        self.inverse = squares / (self.ratio + squares * symbol)
        self.slope_point = self.given.copy()
        self.field_point = np.zeros_like(self.given)
        self.dual = np.zeros_like(self.given)
        self.bounded = np.zeros_like(self.given)

    def _added_slopes(self, g: ndarray) -> ndarray:
        """What g adds to the cartoon's gradient. It is its own adjoint."""
        return self.gradient(self.noisy.gained(self.gradient.adjoint(g)))

    def update(self, g: ndarray, relaxation: float, is_measured: bool) -> ndarray:
        self.slope_point += relaxation * (self.given + self._added_slopes(g) - self.slope_point + self.dual)
        self.field_point += relaxation * (g - self.bounded)
        self.dual = self.norm.project(self.slope_point, self.threshold)
        self.bounded = self.norm.project(self.field_point, self.weight)
        of_slopes = self._added_slopes(self.slope_point - 2 * self.dual - self.given)
        return of_slopes + self.ratio * (2 * self.bounded - self.field_point)

    def linear_solve(self, g: ndarray, right: ndarray) -> ndarray:
        """By Woodbury's identity, since only the divergence of g enters the first split."""
        potential = dct.solve(self.gradient.adjoint(right), self.inverse, len(self.noisy.steps))
        return (right - self.gradient(potential)) / self.ratio

    def measure(self, g: ndarray) -> Measure:
        dual = self.dual / self.threshold
        energy = self.norm.value(self.given + self._added_slopes(self.bounded))
        gap = max(energy - dot(dual, self.given) + self.weight * self.norm.value(self._added_slopes(dual)), 0)
        return Measure(energy, gap / max(self.norm.value(self.given), 1e-30), gap)


def solve(noisy: Noisy, p: Params, run: Run) -> ndarray:
    if p.weight == 0:
        return unchanged(noisy.data, run, "image")
    noisy = noisy.of(noisy.data.astype(float))  # the solve for g takes small differences of large numbers
    splitting = _Splitting(noisy, p.weight)
    Admm(splitting, splitting.linear_solve, np.zeros_like(splitting.given)).solve(run, "image", Stop(5e-3, 5_000, 10))
    return noisy.data + splitting.gradient.adjoint(splitting.bounded)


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
