"""Newton's method for N(u) = 0, between steps of a nonlinear smoother.

Each step solves (J + L(λ))·change = −N, where J is the Jacobian and L(λ) a diffusion with a coefficient for each cell.
That is an implicit Euler step of length 1 / λ along the model's flow: Kelley and Keyes's pseudo-transient continuation.
λ rises where a step fails and falls elsewhere, so that one hard spot does not slow a whole picture.
The smoother mends the edges that a linear step moves wrongly, and costs far less than a Jacobian.
"""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Protocol

import numpy as np
from numpy import ndarray

from .nonlinear_multigrid import MultigridLevel, State, relative_residual
from .run import Measure, Run, Stop

if TYPE_CHECKING:
    from scipy.sparse import csr_array

FIRST_DIFFUSION = 0.1  # λ at the start, and at least that after a failure
MAX_DIFFUSION = 10.0  # beyond it a step does less than the smoother
DIFFUSION_FACTOR = 5.0  # by which λ rises or falls
MAX_CHANGE = 0.25  # of the data's range; a cell that moves further has crossed an edge, where J says nothing
MAX_UNCHECKED_CHANGE = 0.1  # with no energy to check them, longer steps jump between the basins of many solutions
WINDOW = 9  # the side of the square over which a step is judged, which is a little wider than the stencil
MIN_FALL = 2.0  # a step that divides the residual by this is good, whichever way it goes
MAX_RISE = 4.0  # the residual must rise to get over a saddle; more than this is an overshoot
MIN_SHARE = 0.2  # of the largest residual; below it, a place is too near its solution to judge a step by
SHORT_STEP = 0.3  # the share of an overshoot that is taken
MAX_EXTRA_ROUNDS = 8  # of smoothing, of which every second step without progress adds one
ESCAPE = 0.02  # of the data's range, by which a saddle is left
MAX_ESCAPE_STEPS = 300  # of the smoother, that this may stand for; so the escape shrinks with the residual


class Linearisable(MultigridLevel, Protocol):
    def jacobian(self, image: ndarray, diffusion: ndarray | float) -> "csr_array":
        """J + L(diffusion) on the free cells. A cell's channels are adjacent."""


# From a matrix for a diffusion that is raised by some amount, and a right side, to the solution.
LinearSolve = Callable[[Callable[[float], "csr_array"], ndarray], ndarray]


def _local_mean(values: ndarray) -> ndarray:
    from scipy.ndimage import uniform_filter

    return uniform_filter(values, WINDOW)


def _local_maximum(values: ndarray) -> ndarray:
    from scipy.ndimage import maximum_filter

    return maximum_filter(values, WINDOW)


def _failures(before: State, after: State, change: ndarray, flow: ndarray) -> tuple[ndarray, ndarray]:
    """Where a step ran against the smoother's `flow` and gained little, and where it overshot.

    The first happens near a saddle, or where a solution has only just ceased to exist. Newton's method circles there.
    """
    old, new = (np.sqrt(_local_mean(np.square(state.operator).sum(axis=0)).clip(0)) for state in (before, after))
    is_stuck = (new > old / MIN_FALL) & (new > MIN_SHARE * new.max()) & (old > MIN_SHARE * old.max())
    is_against = _local_mean((flow * change).sum(axis=0)) < 0
    is_overshot = ~(new <= MAX_RISE * np.maximum(old, MIN_SHARE * old.max()))
    return _local_maximum(is_stuck & is_against), _local_maximum(is_overshot)


def _escape(flow: ndarray) -> ndarray:
    """A long step along the flow, which is slow to leave a saddle."""
    return flow * (ESCAPE / max(float(np.abs(flow).max()), ESCAPE / MAX_ESCAPE_STEPS))


class Newton:
    """The iterate and λ. There are `smoothing` steps of the smoother before each correction, and as many after."""

    def __init__(self, level: Linearisable, linear_solve: LinearSolve, smoothing: int, start: ndarray) -> None:
        self.level = level
        self.linear_solve = linear_solve
        self.smoothing = smoothing
        self.image = start
        self.diffusion = np.full(level.free.shape, FIRST_DIFFUSION)
        self.best_residual = math.inf
        self.stalled_steps = 0

    def _smoothed(self, image: ndarray) -> State:
        for _ in range(self.smoothing):
            image = self.level.smooth(image, None, 1.0)
        return self.level.evaluate(image)

    def _flow(self, state: State) -> ndarray:
        """Where the smoother is heading."""
        return self.level.smooth(state.image, None, 1.0) - state.image

    def _change(self, state: State) -> ndarray:
        free = self.level.free
        right = -state.operator[:, free].T.ravel()
        solution = self.linear_solve(lambda more: self.level.jacobian(state.image, self.diffusion + more), right)
        change = np.zeros_like(state.image)
        change[:, free] = np.nan_to_num(solution, posinf=0, neginf=0).reshape(-1, len(change)).T
        limit = MAX_CHANGE if self.level.variational else MAX_UNCHECKED_CHANGE
        return change * _local_mean(limit / np.maximum(_local_maximum(np.abs(change).max(axis=0)), limit))

    def _is_acceptable(self, trial: State, state: State) -> bool:
        """An energy must not rise. A model without one may have to climb on its way."""
        if not self.level.variational:
            return bool(np.isfinite(trial.energy))
        return trial.energy <= state.energy + 20 * math.ulp(1.0) * abs(state.energy)

    def step(self) -> State:
        """Smooth, correct and smooth. Where the correction fails, it is shortened or replaced."""
        state = self._smoothed(self.image)
        for _ in range(min(self.stalled_steps // 2, MAX_EXTRA_ROUNDS)):  # the flow finds a way where the steps circle
            state = self._smoothed(state.image)
        change = self._change(state)
        trial = self._smoothed(state.image + change)
        circling, overshot = _failures(state, trial, change, self._flow(state))
        failed = circling | overshot
        if self.level.variational and self._is_acceptable(trial, state):
            failed[:] = False
        elif failed.any():
            shares = np.select([circling, overshot], [0.0, SHORT_STEP], 1.0)
            trial = self._smoothed(state.image + change * _local_mean(shares))
        if not self._is_acceptable(trial, state):
            trial = state
            failed[:] = True
        if circling.any():
            further = self._smoothed(trial.image + _escape(self._flow(trial) * _local_mean(circling * 1.0)))
            trial = further if self._is_acceptable(further, trial) else trial
        raised = np.clip(self.diffusion * DIFFUSION_FACTOR, FIRST_DIFFUSION, MAX_DIFFUSION)
        self.diffusion = np.where(failed, raised, self.diffusion / DIFFUSION_FACTOR)
        self.image = trial.image
        return trial

    def solve(self, origin: ndarray, run: Run, stop: Stop) -> ndarray:
        """Iterate to the tolerance. The residual is relative to that of `origin`."""
        residual = relative_residual(self.level, self.level.evaluate(origin))

        def advance(_: int) -> Measure:
            with np.errstate(all="ignore"):
                state = self.step()
            measure = Measure(state.energy, residual(state))
            self.stalled_steps += 1
            if measure.residual < self.best_residual / MIN_FALL:
                self.best_residual = measure.residual
                self.stalled_steps = 0
            return measure

        run.iterate("image", advance, stop)
        return self.image
