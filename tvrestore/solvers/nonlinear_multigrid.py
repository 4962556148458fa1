"""Solve N(u) = 0 by the full approximation scheme, or by its smoother alone.

A model supplies the operator and a smoother, as a `MultigridLevel`. Nothing here knows which model it is.
Every step is checked: one that makes things worse is undone and tried again, damped.
"""

import math
from collections import deque
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from numpy import ndarray

from ..operators.norms import dot
from ..operators.sampling import double, halve
from .run import Measure, Run, Stop

DEPTH = 5  # the iterates that Anderson's mixing remembers


class State(NamedTuple):
    """An iterate, with N there (zero on fixed cells) and its energy."""

    image: ndarray
    operator: ndarray
    energy: float


class MultigridLevel(Protocol):
    """A model on one grid. Images are (channels, *space)."""

    @property
    def free(self) -> ndarray:
        """The cells to solve for."""

    @property
    def variational(self) -> bool:
        """Whether N is the gradient of the energy."""

    def evaluate(self, image: ndarray) -> State:
        """N and the energy."""

    def smooth(self, image: ndarray, right: ndarray | None, damping: float) -> ndarray:
        """One smoothing step on N(u) = right, of `damping` times its full length."""

    def coarser(self) -> "MultigridLevel | None":
        """The same model on cells twice as wide, or None if that would leave too little to solve."""


def coarse_mask(free: ndarray) -> ndarray:
    """A coarse cell is free if all of its fine cells are."""
    return halve(free.astype(np.float32), free.ndim) == 1


def _merit(level: MultigridLevel, state: State, right: ndarray | None = None) -> float:
    """What a step should lower: the energy if there is one, and else the residual."""
    if level.variational:
        return state.energy - (0.0 if right is None else dot(right, state.image))
    residual = state.operator if right is None else state.operator - right
    return math.sqrt(dot(residual, residual))


def relative_residual(level: MultigridLevel, origin: State) -> Callable[[State], float]:
    """‖N‖ over its value at the origin. Where that is already a solution, its residual is only rounding."""
    rounding = 100 * np.finfo(origin.image.dtype).eps * math.sqrt(np.count_nonzero(level.free))
    reference = math.sqrt(dot(origin.operator, origin.operator)) + rounding
    return lambda state: math.sqrt(dot(state.operator, state.operator)) / reference


class Cycles:
    """V-cycles over a model's hierarchy of grids, with `smoothing` steps before each coarse correction, and after."""

    def __init__(self, finest: MultigridLevel, smoothing: int) -> None:
        self.smoothing = smoothing
        self.levels = [finest]
        while (coarse := self.levels[-1].coarser()) is not None:
            self.levels.append(coarse)

    def cycle(self, image: ndarray, damping: float, right: ndarray | None = None, depth: int = 0) -> ndarray:
        """One V-cycle on N(u) = right."""
        level = self.levels[depth]
        for _ in range(self.smoothing):
            image = level.smooth(image, right, damping)
        if depth + 1 < len(self.levels):
            coarse = self.levels[depth + 1]
            state = level.evaluate(image)
            start = halve(image, level.free.ndim)
            residual = -state.operator if right is None else right - state.operator
            target = coarse.evaluate(start).operator + halve(residual, level.free.ndim) * coarse.free
            change = double(self.cycle(start, damping, target, depth + 1) - start, image.shape[1:]) * level.free
            # A coarse grid cannot see thin edges, so its advice is taken only as far as it helps.
            for share in (1.0, 0.3):
                if _merit(level, level.evaluate(trial := image + share * change), right) < _merit(level, state, right):
                    image = trial
                    break
        for _ in range(self.smoothing):
            image = level.smooth(image, right, damping)
        return image

    def start(self, image: ndarray, depth: int = 0) -> ndarray:
        """The full-multigrid start: add the change that the next grid's own problem asks for."""
        if depth + 1 == len(self.levels):
            return image
        coarse = self.levels[depth + 1]
        first = halve(image, image.ndim - 1)
        solved = self.cycle(self.start(first, depth + 1), 1.0, None, depth + 1)
        level = self.levels[depth]
        trial = image + double(solved - first, image.shape[1:]) * level.free
        better = _merit(level, level.evaluate(trial)) < _merit(level, level.evaluate(image))
        return trial if better and coarse.free.any() else image


def iterate(
    level: MultigridLevel,
    move: Callable[[ndarray, float], ndarray],
    start: ndarray,
    origin: ndarray,
    run: Run,
    stop: Stop,
    mixing: bool = False,
) -> ndarray:
    """Repeat `move(image, damping)`, with Anderson's `mixing` if asked.

    The residual is ‖N(u)‖ over ‖N(origin)‖. The result is always an iterate that passed the check.
    """
    state = level.evaluate(start)
    damping = 1.0
    residual = relative_residual(level, state if origin is start else level.evaluate(origin))
    best = residual(state)
    past: deque[tuple[ndarray, ndarray]] = deque(maxlen=DEPTH + 1)

    def acceptable(trial: State) -> bool:
        # A model with no energy may have to climb on its way, so only a blow-up is refused.
        rounding = 20 * np.finfo(start.dtype).eps * abs(state.energy)
        return trial.energy <= state.energy + rounding if level.variational else residual(trial) <= 10 * best + 1e-3

    def advance(count: int) -> Measure:
        nonlocal state, damping, best
        with np.errstate(all="ignore"):
            for _ in range(8):
                image = state.image
                for _ in range(count):
                    image = move(image, damping)
                if mixing and np.isfinite(image).all():
                    past.append((image, image - state.image))
                    if len(past) > 1:
                        mixed = level.evaluate(_mixed(past))
                        if _merit(level, mixed) < _merit(level, state):
                            state = mixed
                            break
                        past.clear()
                if acceptable(trial := level.evaluate(image)):
                    displacement = image - state.image
                    state = trial
                    damping = min(1.0, 1.05 * damping)
                    # Mixing fails where the iterate is creeping off a saddle. Longer steps get it clear.
                    while (
                        mixing
                        and level.variational
                        and (further := level.evaluate(state.image + displacement)).energy < state.energy
                    ):
                        displacement = 2 * displacement
                        state = further
                    break
                damping /= 2
                past.clear()
        best = min(1.1 * best, residual(state))
        return Measure(state.energy, residual(state))

    run.iterate("image", advance, stop)
    return state.image


def _mixed(past: deque[tuple[ndarray, ndarray]]) -> ndarray:
    """The affine combination of recent results whose combined step is shortest."""
    images, steps = zip(*past)
    gram = np.array([[dot(a, b) if i <= j else 0.0 for j, b in enumerate(steps)] for i, a in enumerate(steps)])
    gram += np.triu(gram, 1).T + np.diag(1e-6 * gram.diagonal() + 1e-300)
    shares = np.linalg.lstsq(gram, np.ones(len(steps)))[0]
    # Summing differences from the newest leaves fixed cells exactly as they are.
    parts = (float(share / shares.sum()) * (image - images[-1]) for share, image in zip(shares[:-1], images))
    return sum(parts, images[-1])
