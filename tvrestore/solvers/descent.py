"""Limited-memory BFGS and plain descent, for smooth energies that need not be convex."""

from collections import deque
from collections.abc import Callable

import numpy as np
from numpy import ndarray

from ..operators.norms import dot
from ..threads import with_margins
from .run import Measure, Run, Stop

Objective = Callable[[ndarray], tuple[float, ndarray]]
MEMORY = 4


def local_objective(density: Callable[[ndarray, slice], tuple[ndarray, ndarray]], margin: int) -> Objective:
    """An energy and its gradient, worked out a slab at a time, in cache and on all cores.

    `density(x, rows)` gives the energy per cell and the gradient for those rows of (channels, *space).
    They need only be right `margin` rows in from a cut.
    """

    def objective(x: ndarray) -> tuple[float, ndarray]:
        gradient = np.empty_like(x)

        def work(wide: slice, inner: slice, own: slice) -> float:
            cells, slope = density(x[:, wide], wide)
            gradient[:, own] = slope[:, inner]
            return float(cells[inner].sum())

        return sum(with_margins(x.shape[1:], margin, work)), gradient

    return objective


def _measure(energy: float, gradient: ndarray, steepest: ndarray) -> Measure:
    """The residual is the fall that the preconditioned gradient promises, over the energy."""
    return Measure(energy, dot(gradient, steepest) / 2 / (abs(energy) + 1e-12 * gradient.size))


def explicit(
    objective: Objective,
    start: ndarray,
    dt: float,
    run: Run,
    step: str,
    stop: Stop,
    precondition: Callable[[ndarray], ndarray],
) -> ndarray:
    """Forward Euler on the gradient flow. `precondition` serves only the residual."""
    x = start.astype(float)  # single precision would round such short steps away
    gradient = objective(x)[1]

    def advance(count: int) -> Measure:
        nonlocal x, gradient
        for _ in range(count):
            x -= dt * gradient
            energy, gradient = objective(x)
        return _measure(energy, gradient, precondition(gradient.astype(start.dtype)))

    run.iterate(step, advance, stop)
    return x.astype(start.dtype)


def lbfgs(
    objective: Objective,
    start: ndarray,
    run: Run,
    step: str,
    stop: Stop,
    precondition: Callable[[ndarray], ndarray] = np.copy,
) -> ndarray:
    """Descend from `start`. Every step lowers the energy."""
    x = start
    energy, gradient = objective(start)
    steepest = precondition(gradient)
    pairs: deque[tuple[ndarray, ndarray, ndarray, float]] = deque(maxlen=MEMORY)

    def direction() -> ndarray:
        # The usual two loops. Each pair keeps its preconditioned change, which saves a second solve.
        rest = gradient.copy()
        heading = steepest.copy()
        shares = []
        for move, change, smoothed, curvature in reversed(pairs):
            shares.append(dot(move, rest) / curvature)
            rest -= shares[-1] * change
            heading -= shares[-1] * smoothed
        if pairs:
            heading *= pairs[-1][3] / dot(pairs[-1][1], pairs[-1][2])
        for (move, change, _, curvature), share in zip(pairs, reversed(shares)):
            heading += (share - dot(change, heading) / curvature) * move
        return heading

    def advance(_: int) -> Measure:
        nonlocal x, energy, gradient, steepest
        move = -direction()
        promise = dot(move, gradient)
        for _ in range(25 if promise < 0 else 0):
            lower, slope = objective(trial := x + move)
            if lower <= energy + 1e-4 * promise:
                smooth = precondition(slope)
                change = slope - gradient
                if (curvature := dot(move, change)) > 0 and dot(change, smooth - steepest) > 0:
                    pairs.append((move, change, smooth - steepest, curvature))
                x = trial
                energy = lower
                gradient = slope
                steepest = smooth
                break
            move = move / 3
            promise = promise / 3
        else:
            pairs.clear()
        return _measure(energy, gradient, steepest)

    run.iterate(step, advance, stop)
    return x
