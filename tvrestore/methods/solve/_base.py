"""What every prior of `solve` is given, and the minimisation that they share."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from numpy import ndarray

from ...degradations.base import Degradation
from ...operators import stencils
from ...operators.norms import length
from ...parameters import param
from ...solvers.admm import matrix_free
from ...solvers.run import Run, Stop
from ...solvers.terms import Term
from ..problem import Problem

STOP = Stop(2e-4, 2_000, 5)
FIT = "F(u) = ½‖A·u − f‖², for any linear operator A. A complex u has one length over both of its parts."


class SolveStatistics(Protocol):
    """What a rule for a parameter may ask: the main weight."""

    weight: float


def smoothing(factor: float = 1.0, help: str = "how much to smooth") -> Any:
    """A weight that follows the main one, which is given or else found from the noise level."""
    return param(help, lambda stats: factor * stats.weight, unit=1, tuned=True)


def mean_slope(scene: ndarray, steps: Sequence[float]) -> float:
    """The mean |∇u|."""
    return float(length(stencils.gradient(steps)(scene)).mean())


@dataclass(frozen=True)
class Indirect(Problem[Degradation]):
    """The data has any shape. `start` is a first scene, `bounds` are the scene's, and `threshold` is ADMM's."""

    start: ndarray
    bounds: tuple[float, float]
    threshold: float

    def minimise(self, prior: Sequence[Term], run: Run, step: str, force: ndarray | None = None) -> ndarray:
        """The scene that minimises the fit, plus a prior, less ⟨force, u⟩."""
        return matrix_free.minimise(self.degradation, self.data, prior, self.start, self.bounds, run, step, STOP, force)
