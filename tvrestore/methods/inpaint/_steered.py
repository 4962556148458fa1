"""Quadratic energies whose coefficients follow the image's own structure, found by fixed-point rounds."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy import ndarray

from ...solvers.linear_multigrid import Multigrid
from ...solvers.run import Measure, Run, Stop
from ...solvers.smoothing import Blocks
from ...threads import slabs, spread
from ._base import Holed

Weights = dict[tuple[int, int], Any]
# Central differences, so that every row stands at the same point as the tensor that weighs it.
Y, X, YY, XX, XY = range(5)
_SAME, _FIRST, _SECOND = np.array([[0, 1, 0], [-0.5, 0, 0.5], [1, -2, 1]])
ROWS = np.array(
    [
        np.outer(*pair).ravel()
        for pair in ((_FIRST, _SAME), (_SAME, _FIRST), (_SECOND, _SAME), (_SAME, _SECOND), (_FIRST, _FIRST))
    ]
)
PLACES = 1 << 13  # worked out at a time, in cache
ROUND = Stop(1e-4, 300)


def diffusion_tensor(
    tensor: ndarray, across: Callable[[ndarray, ndarray], ndarray]
) -> tuple[ndarray, ndarray, ndarray]:
    """(yy, xy, xx) with the tensor's axes: 1 along the edge, and `across(larger, smaller eigenvalue)` across it."""
    yy, xy, xx = tensor
    half = (yy - xx) / 2
    apart = np.hypot((yy - xx) / 2, xy)
    drop = (1 - across((yy + xx) / 2 + apart, np.maximum((yy + xx) / 2 - apart, 0))) / 2
    cosine = half / (apart + 1e-300)
    sine = xy / (apart + 1e-300)
    return 1 - drop * (1 + cosine), -drop * sine, 1 - drop * (1 - cosine)


class Steered:
    """Solve min ½Σ (Bu)ᵀW(Bu) under the data, for changing W. B is `ROWS`."""

    def __init__(self, holed: Holed, weight: float) -> None:
        self.unknowns = holed.unknowns(weight)
        self.image = holed.data.copy()
        self.x = self.data = self.unknowns.take(self.image)
        self.trust = ~holed.hole.ravel() / weight if weight else 0.0
        self.transfers: dict = {}
        count = len(self.unknowns.places)
        flat = self.image.reshape(len(self.image), -1)
        self.reads = np.empty((count, 9), np.int32)
        self.moves = np.empty((count, 9), np.int8)
        self.known = np.empty((count, len(flat), len(ROWS)), flat.dtype)
        # Pieces that take turns never touch the same row of the matrix, as each spans at least 3 rows of the image.
        self.pieces = slabs((count,), max(PLACES, 4 * holed.hole.shape[1]))

        def gather(some: slice) -> None:
            indices, self.reads[some], self.moves[some] = self.unknowns.neighbours(some)
            for c, channel in enumerate(flat):
                self.known[some, c] = (channel[indices] * (self.reads[some] < 0)) @ ROWS.T.astype(flat.dtype)

        spread(gather, self.pieces)

    def blocks(self, inner: float, outer: float) -> Blocks:
        """What finds the structure tensor at the places."""
        rows, columns = self.unknowns.coordinates
        return Blocks(self.unknowns.shape, rows, columns, inner, outer)

    def system(self, weights: Callable[[slice], Weights]) -> tuple[Any, ndarray, float]:
        """The matrix, the right-hand side and the constant. `weights(some)` gives W's upper triangle at some places."""
        from scipy import sparse

        from ...kernels.steering import assemble

        size = len(self.unknowns.cells)
        values = np.zeros((size, 25))
        columns = np.zeros((size, 25), np.int32)
        right = self.trust * self.data
        values[:, 12] = self.trust

        def add(some: slice) -> float:
            block = np.zeros((some.stop - some.start, len(ROWS), len(ROWS)))
            for (i, j), entry in weights(some).items():
                block[:, i, j] = block[:, j, i] = entry
            places = (self.reads, self.moves, self.known, some.start, some.stop)
            return assemble(ROWS.T.copy(), block, *places, values, columns, right)

        constant = float(np.sum(right * self.data)) / 2 + sum(sum(spread(add, self.pieces[turn::2])) for turn in (0, 1))
        matrix = sparse.csr_array(
            (values.ravel(), columns.ravel(), np.arange(size + 1, dtype=np.int32 if size < 8e7 else np.int64) * 25),
            (size, size),
        )
        matrix.eliminate_zeros()
        return matrix, right, constant

    def solve(self, weights: Callable[[slice], Weights], run: Run, step: str, stop: Stop = ROUND) -> float:
        """Replace the image by the minimiser, and return the root mean square of the change."""
        matrix, right, constant = self.system(weights)
        grids = Multigrid(matrix, self.unknowns.cells, self.unknowns.shape, transfers=self.transfers)
        before = self.x
        self.x = grids.solve(right, self.x, constant, run, step, stop)
        self.unknowns.put(self.image, self.x)
        return float(np.sqrt(np.mean((self.x - before) ** 2)))

    def settle(self, weights: Callable[[], Callable[[slice], Weights]], run: Run, stop: Stop) -> ndarray:
        """Solve again and again, until the image stops changing."""

        def advance(_: int) -> Measure:
            inner = run.inner()
            change = self.solve(weights(), inner, "round")
            return Measure(inner.history[-1].energy / run.scale**run.degree, change)

        run.iterate("image", advance, stop)
        return self.image
