"""Primal schemes for  ½‖u − f‖²_Q + weight·Σ|Au|,  which round the corner of |·| to √(|·|² + ε²).

ε shrinks whenever the rounding, and not the iteration, is what keeps the duality gap open. So these
schemes reach the same minimiser as the dual ones, and stop on the same gap.
"""

from collections.abc import Callable

import numpy as np
from numpy import ndarray

from ..errors import ParameterError
from ..operators.norms import Grouped, dot
from .dual import DualProblem
from .run import Measure, Run, Stop


class Rounded:
    """The rounded norm of a problem, and the rule that sharpens it."""

    def __init__(self, problem: DualProblem) -> None:
        if not isinstance(problem.norm, Grouped):
            raise ParameterError("this coupling needs the solver 'fista' or 'chambolle'")
        self.problem = problem
        self.norm = problem.norm
        self.epsilon = 0.1 * problem.weight

    def diffusivity(self, field: ndarray) -> ndarray:
        """weight / √(|field|² + ε²). Times the field, it is a feasible dual point."""
        return self.problem.weight / np.sqrt(self.norm.magnitude(field) ** 2 + self.epsilon**2)

    def measure(self, image: ndarray, dual: ndarray) -> Measure:
        """The duality gap of the unrounded energy; ε is lowered if it causes most of it."""
        energy, slack = self.problem.slack(image, dual)
        error = image - self.problem.primal(dual)
        distance = dot(error, self.problem.metric(error)) / 2
        if distance < 0.2 * slack:
            self.epsilon = max(0.7 * self.epsilon, 1e-9 * self.problem.weight)
        return Measure.from_gap(energy, slack + distance)


def _descend(problem: DualProblem, run: Run, step: str, stop: Stop, move: Callable) -> ndarray:
    rounded = Rounded(problem)
    image = problem.data.copy()

    def advance(count: int) -> Measure:
        nonlocal image
        for _ in range(count):
            field = problem.forward(image)
            diffusivity = rounded.diffusivity(field)
            descent = problem.data - image - problem.adjoint(diffusivity * field)
            image = image + move(descent, diffusivity, rounded.epsilon)
        field = problem.forward(image)
        return rounded.measure(image, rounded.diffusivity(field) * field)

    run.iterate(step, advance, stop)
    return image


def explicit(problem: DualProblem, run: Run, step: str, stop: Stop) -> ndarray:
    """Explicit time marching (Rudin, Osher and Fatemi), near the longest stable time step. Q = I."""

    def move(descent: ndarray, _: ndarray, epsilon: float) -> ndarray:
        return descent * (1.9 / (1 + problem.bound * problem.weight / epsilon))

    return _descend(problem, run, step, stop, move)


def lagged_diffusivity(problem: DualProblem, run: Run, step: str, stop: Stop) -> ndarray:
    """Freeze the diffusivity and solve the linear equation by conjugate gradients (Vogel and Oman). Q = I."""

    def move(descent: ndarray, diffusivity: ndarray, _: float) -> ndarray:
        return _solve_roughly(lambda u: u + problem.adjoint(diffusivity * problem.forward(u)), descent)

    return _descend(problem, run, step, stop, move)


def _solve_roughly(apply: Callable[[ndarray], ndarray], right: ndarray) -> ndarray:
    """Solve apply(x) = right roughly, which is all that one step of an outer iteration needs."""
    from scipy.sparse.linalg import LinearOperator, cg

    operator = LinearOperator((right.size,) * 2, lambda x: apply(x.reshape(right.shape)), dtype=right.dtype)
    return cg(operator, right.ravel(), rtol=0.2, maxiter=200)[0].reshape(right.shape)
