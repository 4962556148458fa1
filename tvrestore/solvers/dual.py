"""Gradient methods on the dual of  ½‖u − f‖²_Q + weight·norm(Au),  in plain NumPy."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy import ndarray

from ..operators.norms import Grouped, Norm, dot
from .run import Measure, Run, Stop


@dataclass(frozen=True)
class DualProblem:
    """The pieces of the energy. `lift` is Q⁻¹, `metric` is Q, and `bound` bounds A Q⁻¹ Aᵀ."""

    data: ndarray
    weight: float
    norm: Norm
    forward: Callable[[ndarray], ndarray]
    adjoint: Callable[[ndarray], ndarray]
    bound: float
    metric: Callable[[ndarray], ndarray] = np.asarray
    lift: Callable[[ndarray], ndarray] = np.asarray

    def primal(self, dual: ndarray) -> ndarray:
        """The image that a dual field stands for."""
        return self.data - self.lift(self.adjoint(dual))

    def slack(self, image: ndarray, dual: ndarray) -> tuple[float, float]:
        """The energy at `image`, and the part of the gap that comes from the norm."""
        field = self.forward(image)
        change = image - self.data
        penalty = self.weight * self.norm.value(field)
        return dot(change, self.metric(change)) / 2 + penalty, penalty - dot(field, dual)


def momenta(cap: float = 1.0) -> Iterator[float]:
    """FISTA's extrapolation factors, in Chambolle and Dossal's form, which damps oscillation."""
    return (min(k / (k + 4), cap) for k in itertools.count())


def fista(problem: DualProblem, run: Run, step: str, stop: Stop) -> ndarray:
    """Accelerated projected gradient (Beck and Teboulle)."""
    dual = ahead = np.zeros_like(problem.forward(problem.data))
    factors = momenta()

    def advance(count: int) -> Measure:
        nonlocal dual, ahead
        for momentum in itertools.islice(factors, count):
            ahead = ahead + problem.forward(problem.primal(ahead) / problem.bound)
            before = dual
            dual = problem.norm.project(ahead, problem.weight)
            ahead = dual + momentum * (dual - before)
        return Measure.from_gap(*problem.slack(problem.primal(dual), dual))

    run.iterate(step, advance, stop)
    return problem.primal(dual)


def step_sizes(bound: float) -> Iterator[tuple[float, float]]:
    """For each primal-dual iteration, the dual step and the share of its way that the image goes.

    The one grows and the other falls as 1 / k, for which Bonettini and Ruggiero prove convergence.
    """
    for k in itertools.count():
        rate = 0.3 + 0.11 * k
        yield rate * 8 / bound, (0.5 - 2 / (8 + k)) / rate


def primal_dual(problem: DualProblem, run: Run, step: str, stop: Stop) -> ndarray:
    """Zhu and Chan's primal-dual hybrid gradient. The image trails the one that the dual field stands for."""
    image = problem.data
    dual = np.zeros_like(problem.forward(problem.data))
    sizes = step_sizes(problem.bound)

    def advance(count: int) -> Measure:
        nonlocal image, dual
        for rate, share in itertools.islice(sizes, count):
            dual = problem.norm.project(dual + problem.forward(rate * image), problem.weight)
            image = image + share * (problem.primal(dual) - image)
        energy, slack = problem.slack(image, dual)
        lag = problem.primal(dual) - image
        return Measure.from_gap(energy, slack + dot(lag, problem.metric(lag)) / 2)

    run.iterate(step, advance, stop)
    return image


def chambolle(problem: DualProblem, run: Run, step: str, stop: Stop) -> ndarray:
    """Chambolle's semi-implicit iteration. A norm that is no sum of lengths is projected instead."""
    dual = np.zeros_like(problem.forward(problem.data))
    rate = 1.98 / problem.bound  # just under the limit of 2 / bound, which is 1/4 for the 2-D gradient

    def advance(count: int) -> Measure:
        nonlocal dual
        for _ in range(count):
            climb = problem.forward(rate * problem.primal(dual))
            if isinstance(problem.norm, Grouped):
                dual = (dual + climb) / (1 + problem.norm.magnitude(climb) / problem.weight)
            else:
                dual = problem.norm.project(dual + climb, problem.weight)
        return Measure.from_gap(*problem.slack(problem.primal(dual), dual))

    run.iterate(step, advance, stop)
    return problem.primal(dual)
