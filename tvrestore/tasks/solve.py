"""Find a scene from data of any shape, under any linear degradation: choose the weight, and run the driver."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from numpy import ndarray

from .. import registry
from ..degradations.base import Degradation
from ..errors import ParameterError
from ..methods.solve._base import Indirect, mean_slope
from ..operators.norms import dot
from ..parameters import check_number
from ..solvers import conjugate_gradients, discrepancy
from ..solvers.admm.matrix_free import spectrum
from ..solvers.run import Run, Stop
from . import arrays, driver
from .driver import Part, Setup
from .request import Request
from .scaling import Scaling

FIRST_ITERATIONS = 8  # of least squares: enough for the scene's scale, and too few to amplify noise
MIN_RESPONSE = 1e-9  # to a constant, in power, over that to the data; below it the operator is blind to constants
# ADMM's shrinkage threshold, over that scene's mean |∇u|. At 0.3 the scene drifts for long, and 3 takes twice the time.
THRESHOLD = 1.0
MIN_THRESHOLD = 1e-4  # of its range, in case it is flat
SEARCH = Stop(0.01, 15)  # the scene hardly changes within 1% of the residual
TRIAL_MAX_ITER = 100  # the residual has settled by then, and each trial starts from the last
MIN_FALL = 0.08  # of the residual, per e-fold of the weight; below it, less smoothing only fits the model's errors
MAX_EXCESS = 1.05  # the ratio between the residual and σ, without a warning
Bounds = tuple[float, float]


class Statistics(NamedTuple):
    """See `methods.solve._base.SolveStatistics`."""

    weight: float


@dataclass(frozen=True)
class Observation:
    """Data that a degradation has made of a scene. `count` of its numbers carry noise."""

    data: ndarray
    degradation: Degradation
    count: int

    def least_squares(self) -> ndarray:
        """A first scene. It starts from the constant that fits best, which fills whatever the data does not see."""
        operator = self.degradation

        def normal(scene: ndarray) -> ndarray:
            return operator.adjoint(operator.forward(scene))

        right = operator.adjoint(self.data)
        ones = np.eye(len(right)).reshape(len(right), -1, *(1,) * (right.ndim - 1)) * np.ones_like(right)
        responses = np.array([operator.forward(one).ravel() for one in ones])
        gram = responses @ responses.T
        ridge = MIN_RESPONSE * right.size * dot(right, right) / (dot(self.data, self.data) or 1.0)
        level = np.tensordot(
            np.linalg.lstsq(gram + ridge * np.eye(len(gram)), responses @ self.data.ravel())[0], ones, 1
        )
        return level + conjugate_gradients.solve(normal, right - normal(level), 1e-6, FIRST_ITERATIONS)

    def misfit(self, scene: ndarray) -> float:
        """The root mean square of what a scene leaves unexplained."""
        residual = self.degradation.forward(scene) - self.data
        return math.sqrt(dot(residual, residual) / self.count)


@dataclass(frozen=True)
class Inverter(Setup):
    """A prior with its parameters. `scale` is the scene's, and ADMM's `threshold` is in that unit."""

    task = "solve"
    scale: float
    bounds: Bounds
    threshold: float

    @classmethod
    def chosen(cls, observation: Observation, first: ndarray, request: Request, bounds: Bounds) -> Self:
        """Complete a request from a `first` scene. A weight that is not given is a guess, for `search` to correct."""
        method = registry.get("solve", request.method)
        steps = arrays.grid_steps(request.spacing, first.ndim - 1)
        sigma = check_number("sigma", request.sigma, positive=True)
        given = method.check(request.params)
        if "weight" not in given and sigma is None:
            raise ParameterError("give the prior's `weight`, or the noise's deviation `sigma`, from which it follows")
        scale = float(np.ptp(first.reshape(len(first), -1), axis=1).max() or np.abs(first).max()) or 1.0
        if (weight := given.get("weight")) is None:  # half of the noise that Aᵀ brings to each cell
            weight = 0.5 * sigma * math.sqrt(spectrum(observation.degradation, observation.data).mean())
        params = method.complete(given, Statistics(weight))
        threshold = max(THRESHOLD * mean_slope(first, steps) / scale, MIN_THRESHOLD)
        return cls(method.name, method.solver(request.solver), params, sigma, steps, scale, bounds, threshold)

    def apply(self, observation: Observation, start: ndarray, run: Run) -> ndarray:
        """The scene (channels, *space)."""
        data = observation.data / self.scale
        bounds = (self.bounds[0] / self.scale, self.bounds[1] / self.scale)

        def solve(part: Part, run: Run) -> ndarray:
            common = (data, self.steps, part.gains, self.solver, part.sigma)
            problem = Indirect(
                *common, part.data.astype(float), bounds, self.threshold, degradation=observation.degradation
            )
            return self.entry.solve(problem, part.params, run)

        scaling = Scaling(np.zeros((1,) * start.ndim), self.scale)
        return np.clip(driver.restore(self, start, scaling, solve, run), *self.bounds)

    def search(self, observation: Observation, start: ndarray, free: list[str], run: Run) -> tuple[float, ndarray]:
        """The factor on the `free` weights at which the misfit is σ, and the last scene that was tried."""
        scene = start

        def misfit(factor: float) -> float:
            nonlocal scene
            scene = self.scaled(dict.fromkeys(free, factor)).apply(
                observation, scene, run.inner(max_iter=TRIAL_MAX_ITER)
            )
            return observation.misfit(scene)

        assert self.sigma
        factor = discrepancy.search(misfit, self.sigma, 1.0, observation.count, run, SEARCH, MIN_FALL)
        left = observation.misfit(scene)
        if not 1 / MAX_EXCESS <= left / self.sigma <= MAX_EXCESS:
            remedy = "check `sigma`, the operator and the bounds, or give a `weight`"
            run.details["warnings"] = [
                f"no weight leaves a residual of `sigma`, and {self.method} leaves {left:.3g}; {remedy}"
            ]
        return factor, scene


def solve(
    observation: Observation, request: Request, start: ndarray | None, bounds: Bounds, run: Run
) -> tuple[Inverter, ndarray]:
    """The choices that were made, and the scene. They do not depend on the `start`."""
    first = observation.least_squares()
    inverter = Inverter.chosen(observation, first, request, bounds)
    start = first if start is None else start
    free = inverter.entry.free(inverter.entry.check(request.params))
    if "weight" in free:
        searched = inverter
        if simpler := inverter.entry.weighted_like:
            searched = Inverter.chosen(observation, first, replace(request, method=simpler, params={}), bounds)
        factor, start = searched.search(observation, start, [name for name in free if name in searched.params], run)
        inverter = inverter.scaled(dict.fromkeys(free, factor))
    scene = inverter.apply(observation, start, run)
    return inverter.with_found(run), scene
