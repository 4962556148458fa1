"""What every deblurring method is given, and what they share.

The scene u reaches past the image f by the PSF's radius, and M keeps the cells of k∗u that were seen. So the fit
F(u) is ½‖M(k∗u) − f‖². For photon counts it is Σ M(k∗u − f·log k∗u) times the mean count, and u is not negative.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
from numpy import ndarray

from ...degradations.blur import Blur
from ...parameters import choice, param
from ...solvers.admm import periodic
from ...solvers.likelihood import Fit
from ...solvers.run import Run, Stop
from ...solvers.terms import Term
from .. import priors
from ..problem import Problem

STOP = Stop(1e-2, 2_000, 5)
MIN_WEIGHT = 1e-9  # the border that is never seen needs some prior
FIT = "F(u) = ½‖M(k∗u) − f‖², or the Poisson likelihood; M leaves out the unknown border and any missing cells."


class DeblurStatistics(Protocol):
    """What a rule for a parameter may ask. `tasks/deblur/blur_statistics.py` measures it."""

    dims: int
    channels: int
    coupling: str
    sigma: float
    chroma: float
    balance: list[float]
    slope: float
    passing: float


@dataclass(frozen=True)
class Blurred(Problem[Blur]):
    """`fit` is the data's likelihood, and `start` a first scene. `basis` takes the channels to those of the `gains`."""

    fit: Fit
    start: ndarray
    basis: ndarray

    def slope(self) -> float:
        """A typical difference between neighbours. Among sparse points of light, it is that at the points."""
        some = self.start[:, :: 1 + self.start.shape[1] // 64] if self.start.ndim > 2 else self.start
        steps = np.abs(np.diff(some))
        if not steps.size:
            return 1e-3
        return (
            float(np.average(steps, weights=np.maximum(some[..., 1:], 0) + 1e-9) if self.fit.photons else steps.mean())
            or 1e-3
        )

    def threshold(self, order: int) -> float:
        """ADMM's, for differences of the first or second order."""
        return 1.5 / order * self.slope() * len(self.start) ** 0.5

    def minimise(
        self, prior: Sequence[Term], run: Run, step: str, stop: Stop = STOP, directions: ndarray | None = None
    ) -> ndarray:
        """The scene that minimises the fit plus a prior."""
        terms = [replace(term, weight=max(term.weight, MIN_WEIGHT), gains=self.gains) for term in prior]
        return periodic.minimise(self.degradation, self.fit, terms, self.basis, self.start, run, step, stop, directions)

    def total_variation(self, weight: float) -> list[Term]:
        return priors.total_variation(self.steps, weight, self.threshold(1))

    def llt(self, weight: float) -> list[Term]:
        return priors.llt(self.steps, weight, self.threshold(2))


def usual(factor: float) -> Callable[[DeblurStatistics], float]:
    """A Laplace prior on slopes would give σ² over the typical slope. A wide blur hides slopes, and so asks for less.

    The powers are fitted to photographs under four blurs and three levels of noise.
    """

    def rule(stats: DeblurStatistics) -> float:
        together = 1 if stats.coupling != "vectorial" else stats.channels**0.5
        return factor * together * stats.sigma * (stats.sigma / stats.slope) ** 0.75 * stats.passing**0.62

    return rule


def smoothing(factor: float, help: str = "how much to smooth") -> Any:
    """The usual weight."""
    return param(help, usual(factor), unit=1, tuned=True)


@dataclass(frozen=True)
class Colour:
    """The parameters that say how channels are treated."""

    coupling: str = choice(
        "how channels share edges; opponent works in luma and chroma",
        "channel",
        "vectorial",
        "opponent",
        default=lambda stats: stats.coupling,
    )
    chroma: float = param(
        "opponent coupling: the factor on chroma in the penalty", lambda stats: stats.chroma, positive=True
    )
    balance: tuple = param(
        "each channel's relative noise; channels are divided by it while solving. Ones if a weight is given",
        lambda stats: stats.balance,
        kind=tuple,
        positive=True,
    )
