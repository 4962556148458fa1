"""Solve  min ½(u − f)ᵀQ(u − f) + weight·‖Du‖₁  exactly, for banded Q and D.

The dual is a quadratic over the box |p| ≤ weight. An interior-point method finds which bounds are
active, at one banded solve a step, and a last solve with those bounds fixed gives the exact answer.
"""

from typing import Any

import numpy as np
from numpy import ndarray

from .run import Measure, Run, Stop


class _Saddle:
    """[[Q, Dᵀ], [keep·D, −diag]], with u and p interleaved so that it is banded."""

    def __init__(self, metric: Any, operator: Any) -> None:
        from scipy import sparse

        count, self.size = operator.shape
        centres = np.concatenate([np.arange(self.size), np.arange(count) + (self.size - count) / 2 + 0.25])
        self.place = np.argsort(np.argsort(centres))
        self.entries = sparse.bmat([[metric, operator.T], [operator, None]], format="coo")
        self.rows = self.place[self.entries.row]
        self.columns = self.place[self.entries.col]
        self.width = int(np.abs(self.rows - self.columns).max())

    def solve(self, diagonal: ndarray, top: ndarray, bottom: ndarray, keep: Any = 1.0) -> tuple[ndarray, ndarray]:
        from scipy.linalg import solve_banded

        factors = np.concatenate([np.ones(self.size), keep * np.ones(len(diagonal))])
        band = np.zeros((2 * self.width + 1, len(self.place)))
        right = np.empty(len(self.place))
        band[self.width + self.rows - self.columns, self.columns] = self.entries.data * factors[self.entries.row]
        band[self.width, self.place[self.size :]] = -diagonal
        right[self.place] = np.concatenate([top, bottom])
        solution = solve_banded((self.width, self.width), band, right, overwrite_ab=True)[self.place]
        return solution[: self.size], solution[self.size :]


def solve(data: ndarray, metric: Any, operator: Any, weight: float, run: Run, step: str) -> tuple[ndarray, ndarray]:
    """The minimiser, and the rows of D that are not zero at it."""
    saddle = _Saddle(metric, operator)
    count = operator.shape[0]
    image = data.copy()
    dual = np.zeros(count)
    # Du = above − below, the multipliers of p ≤ weight and of −p ≤ weight.
    field = operator @ data
    cushion = np.abs(field).mean() + 1e-12
    above = np.maximum(field, 0) + cushion
    below = np.maximum(-field, 0) + cushion
    room_up = np.full(count, weight)
    room_down = np.full(count, weight)

    def energy(u: ndarray) -> float:
        return float((u - data) @ (metric @ (u - data)) / 2 + weight * np.abs(operator @ u).sum())

    def advance(_: int) -> Measure:
        aim = 0.15 * (above @ room_up + below @ room_down) / (2 * count)
        change, push = saddle.solve(
            above / room_up + below / room_down,
            -(metric @ (image - data) + operator.T @ dual),
            aim / room_up - aim / room_down - operator @ image,
        )
        moves = [
            (room_up, -push),
            (room_down, push),
            (above, (aim + above * push) / room_up - above),
            (below, (aim - below * push) / room_down - below),
        ]
        share = 1 / max(1, *(float(np.max(-move / value)) / 0.99 for value, move in moves))
        for value, move in [*moves, (image, change), (dual, push)]:
            value += share * move
        # The multipliers' products equal the duality gap, and unlike ‖Du‖₁ carry no rounding of order weight.
        gap = float(above @ room_up + below @ room_down)
        return Measure(energy(image), gap / (energy(image) + 1e-12 * count), gap)

    run.iterate(step, advance, Stop(1e-11, 200))
    size = max(float(np.abs(operator @ image).max()), 1e-9)
    active = np.maximum(above, below) / size > np.minimum(room_up, room_down) / weight
    bounds = np.where(active, np.sign(dual) * weight, 0)
    exact, _ = saddle.solve(active * 1.0, metric @ data, -bounds, keep=~active)
    if np.isfinite(exact).all() and energy(exact) <= energy(image) * (1 + 1e-9):
        image = exact
    return image, np.flatnonzero(active & (np.abs(operator @ image) > 1e-6 * size))
