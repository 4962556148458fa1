"""Quadratic energies whose coefficients follow the image's own structure, found by fixed-point rounds."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy import ndarray

from ...operators.sparse import Taps, times, weighting
from ...solvers.linear_multigrid import Multigrid
from ...solvers.run import Measure, Run, Stop
from ...solvers.smoothing import structure_at
from ._base import Holed

Weights = dict[tuple[int, int], Any]
# Central differences, so that every row stands at the same point as the tensor that weighs it.
Y, X, YY, XX, XY = range(5)
ROWS: list[Taps] = [
    {(-1, 0): -0.5, (1, 0): 0.5},
    {(0, -1): -0.5, (0, 1): 0.5},
    {(-1, 0): 1, (0, 0): -2, (1, 0): 1},
    {(0, -1): 1, (0, 0): -2, (0, 1): 1},
    {(-1, -1): 0.25, (-1, 1): -0.25, (1, -1): -0.25, (1, 1): 0.25},
]
ROUND = Stop(1e-4, 300)


def diffusion_tensor(
    tensor: ndarray, across: Callable[[ndarray, ndarray], ndarray]
) -> tuple[ndarray, ndarray, ndarray]:
    """(yy, xy, xx) with the tensor's axes: 1 along the edge, and `across(larger, smaller eigenvalue)` across it."""
    yy, xy, xx = tensor
    half, spread = (yy - xx) / 2, np.hypot((yy - xx) / 2, xy)
    drop = (1 - across((yy + xx) / 2 + spread, np.maximum((yy + xx) / 2 - spread, 0))) / 2
    cosine, sine = half / (spread + 1e-300), xy / (spread + 1e-300)
    return 1 - drop * (1 + cosine), -drop * sine, 1 - drop * (1 - cosine)


class Steered:
    """Solve min ½Σ (Bu)ᵀW(Bu) under the data, for changing W. B is the first `rows` of `ROWS`."""

    def __init__(self, holed: Holed, weight: float, rows: int) -> None:
        self.unknowns, self.rows, self.image = holed.unknowns(weight), rows, holed.data.copy()
        self.matrix, self.fixed = self.unknowns.operator(ROWS[:rows], self.image)
        self.transposed, self.x = self.matrix.T.tocsr(), self.unknowns.take(self.image)
        self.trust = ~holed.hole.ravel() / weight if weight else None
        self.data = self.x.copy()

    def structure(self, inner: float, outer: float) -> ndarray:
        """The present image's structure tensor at the places."""
        rows, columns = self.unknowns.coordinates
        return structure_at(self.image, rows, columns, inner, outer)

    def solve(self, weights: Weights, run: Run, step: str, stop: Stop = ROUND) -> float:
        """Replace the image by the minimiser, and return the root mean square of the change."""
        from scipy import sparse

        coupling = weighting(weights, self.rows, len(self.unknowns.places))
        system, pulled = self.transposed @ (coupling @ self.matrix), times(coupling, self.fixed)
        right, constant = -times(self.transposed, pulled), float(np.einsum("cn,cn->", pulled, self.fixed)) / 2
        if self.trust is not None:
            system, right = system + sparse.diags_array(self.trust), right + self.trust * self.data
            constant += float((self.trust * self.data**2).sum()) / 2
        grids = Multigrid(system.tocsr(), self.unknowns.cells, self.unknowns.shape)
        before, self.x = self.x, grids.solve(right, self.x, constant, run, step, stop)
        self.unknowns.put(self.image, self.x)
        return float(np.sqrt(np.mean((self.x - before) ** 2)))

    def settle(self, weights: Callable[[], Weights], run: Run, stop: Stop) -> ndarray:
        """Solve again and again, until the image stops changing."""

        def advance(_: int) -> Measure:
            inner = run.inner()
            change = self.solve(weights(), inner, "round")
            return Measure(inner.history[-1].energy / run.scale**run.degree, change)

        run.iterate("image", advance, stop)
        return self.image
