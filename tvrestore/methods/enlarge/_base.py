"""What every method of enlarging is given, and what they share."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy import ndarray

from ...degradations.shrink import Shrink
from ...parameters import param
from ...solvers.admm import matrix_free
from ...solvers.run import Run, Stop
from ...solvers.terms import Term
from ..problem import Problem

STOP = Stop(2e-3, 500, 5)
FIT = "F(u) = ½‖A·u − f‖². A is the antialiased bicubic reduction, and f the input after `denoise` or `deblur`."
WEIGHT_PER_DETAIL = 0.005  # the input is clean by now, so a prior only has to choose among the scenes that fit it
INPUT = "input_"  # the prefix of the parameters that go to the denoiser or the deblurrer
NO_BOUNDS = (-np.inf, np.inf)


class EnlargeStatistics(Protocol):
    """What a rule for a parameter may ask: the deviation of the input's finest detail, and where it is clipped."""

    detail: float
    black: float | None
    white: float | None


@dataclass(frozen=True)
class Bounded:
    min: float | None = param("the lowest value, where the input is clipped", lambda stats: stats.black, low=-np.inf)
    max: float | None = param("the highest value, likewise", lambda stats: stats.white, low=-np.inf)


def smoothing(factor: float = 1.0, help: str = "how much to smooth") -> Any:
    return param(help, lambda stats: factor * WEIGHT_PER_DETAIL * stats.detail, unit=1, tuned=True, positive=True)


@dataclass(frozen=True)
class Reduced(Problem[Shrink]):
    """`start` is a scene that is reduced exactly to the data. `is_colour` says that it holds luma and two chromas."""

    start: ndarray
    is_colour: bool

    def minimise(self, prior: Sequence[Term], run: Run) -> ndarray:
        """The scene that minimises the fit plus a prior."""
        return matrix_free.minimise(self.degradation, self.data, prior, self.start, NO_BOUNDS, run, "image", STOP)


def threshold(weight: float) -> float:
    """ADMM's, which should be near the scene's usual slope."""
    return 0.2 * weight / WEIGHT_PER_DETAIL
