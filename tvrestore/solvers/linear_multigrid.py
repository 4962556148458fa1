"""Conjugate gradients with a Galerkin multigrid, for sparse systems on some of a grid's cells.

A coarse cell exists where all of its fine cells are unknown. Thin holes therefore have almost no
coarse levels, and wide ones cost time in proportion to their area.
"""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray

from ..operators.dct import reciprocal
from ..operators.sparse import each_channel, times
from .run import Measure, Run, Stop

DIRECT = 150  # up to this many unknowns are solved at once


class Transfer(NamedTuple):
    """Interpolation from a coarse grid's cells, and its transpose."""

    up: Any
    down: Any
    cells: ndarray
    shape: tuple[int, ...]


def transfer(cells: ndarray, shape: tuple[int, ...]) -> Transfer:
    """Cell-centred linear interpolation onto `cells`.

    Its limit is the quadratic B-spline, which is smooth enough for fourth-order energies.
    """
    from scipy import sparse

    coarse_shape = tuple((n + 1) // 2 for n in shape)
    fine = np.unravel_index(cells, shape)
    parents, counts = np.unique(np.ravel_multi_index(tuple(at // 2 for at in fine), coarse_shape), return_counts=True)
    children = [np.minimum(2, n - 2 * at) for at, n in zip(np.unravel_index(parents, coarse_shape), shape)]
    coarse = parents[counts == np.prod(children, axis=0)]
    numbers = np.zeros(np.prod(coarse_shape), np.int32)
    numbers[coarse] = np.arange(1, len(coarse) + 1)
    sides = []
    for at, size, stride in zip(fine, coarse_shape, np.cumprod([1, *coarse_shape[:0:-1]])[::-1]):
        near = np.arange(2 * size) // 2
        way = np.arange(2 * size) % 2 * 2 - 1
        outside = (near + way < 0) | (near + way >= size)
        far = np.where(outside, near, near + way)
        share = np.where(outside, 0, 0.25).astype(np.float32)
        sides.append([((near * stride)[at], (1 - share)[at]), ((far * stride)[at], share[at])])
    columns = np.empty((len(cells), 2 ** len(shape)), np.int32)
    values = np.empty(columns.shape, np.float32)
    for k, corner in enumerate(itertools.product(*sides)):
        columns[:, k] = numbers[sum(part[0] for part in corner)]
        values[:, k] = np.prod([part[1] for part in corner], 0)
    kept = (columns > 0) & (values != 0)
    starts = np.concatenate([[0], np.cumsum(kept.sum(axis=1))]).astype(np.int32)
    matrix = sparse.csr_array((values[kept].astype(float), columns[kept] - 1, starts), (len(cells), len(coarse)))
    return Transfer(matrix, matrix.T.tocsr(), coarse, coarse_shape)


def relax(matrix: Any, inverse: ndarray, right: ndarray, x: ndarray, forward: bool) -> None:
    """One Gauss–Seidel sweep for a CSR matrix, in place. `inverse` is 1 / its diagonal."""
    from ..kernels.relaxation import gauss_seidel

    indices = [array.view(f"u{array.itemsize}") for array in (matrix.indptr, matrix.indices)]
    gauss_seidel(*indices, matrix.data, inverse, right, x, forward)


class Multigrid:
    """A symmetric V-cycle for a positive semi-definite CSR matrix on `cells`, the flat indices into `shape`.

    The cycle's implied matrix is never below the true one, so it may stand in for a solve inside ADMM.
    `transfers` is filled on first use, a level each, and may then serve other matrices on the same cells.
    """

    def __init__(
        self, matrix: Any, cells: ndarray, shape: tuple[int, ...], sweeps: int = 1, transfers: dict | None = None
    ) -> None:
        self.matrix = matrix
        self.sweeps = sweeps
        self.direct = np.linalg.pinv(matrix.toarray(), 1e-13, hermitian=True) if len(cells) <= DIRECT else None
        self.coarse: Multigrid | None = None
        if self.direct is not None:
            return
        transfers = {} if transfers is None else transfers
        if shape not in transfers:
            transfers[shape] = transfer(cells, shape)
        self.up, self.down, coarse, coarse_shape = transfers[shape]
        self.inverse = reciprocal(matrix.diagonal())
        if len(coarse):
            self.coarse = Multigrid(self.down @ matrix @ self.up, coarse, coarse_shape, min(sweeps + 1, 4), transfers)

    def _relax(self, right: ndarray, x: ndarray, forward: bool) -> None:
        for _ in range(self.sweeps):
            relax(self.matrix, self.inverse, right, x, forward)

    def _cycle(self, right: ndarray) -> ndarray:
        if self.direct is not None:
            return self.direct @ right
        x = np.zeros(len(right))
        self._relax(right, x, True)
        if self.coarse:
            x += self.up @ self.coarse._cycle(self.down @ (right - self.matrix @ x))
        self._relax(right, x, False)
        return x

    def cycle(self, right: ndarray) -> ndarray:
        """An approximate solution for each channel of `right`."""
        return each_channel(self._cycle, right)

    def solve(self, right: ndarray, start: ndarray, constant: float, run: Run, step: str, stop: Stop) -> ndarray:
        """`conjugate_gradients` on this matrix, with the cycle as preconditioner."""
        return conjugate_gradients(lambda x: times(self.matrix, x), self.cycle, right, start, constant, run, step, stop)


def conjugate_gradients(
    apply: Callable[[ndarray], ndarray],
    precondition: Callable[[ndarray], ndarray],
    right: ndarray,
    start: ndarray,
    constant: float,
    run: Run,
    step: str,
    stop: Stop,
) -> ndarray:
    """Minimise ½xᵀAx − rightᵀx + constant for each channel. The residual is the next correction's root mean square."""
    x = start.copy()
    residual = right - apply(start)
    smooth = direction = precondition(residual)
    size = np.einsum("cn,cn->c", residual, smooth)

    def advance(_: int) -> Measure:
        nonlocal x, residual, direction, size
        pushed = apply(direction)
        step_size = size / np.maximum(np.einsum("cn,cn->c", direction, pushed), 1e-300)
        x += step_size[:, None] * direction
        residual -= step_size[:, None] * pushed
        smooth = precondition(residual)
        before = size
        size = np.einsum("cn,cn->c", residual, smooth)
        direction = smooth + (size / np.maximum(before, 1e-300))[:, None] * direction
        energy = constant - float(np.einsum("cn,cn->", x, right + residual)) / 2
        return Measure(energy, float(np.sqrt(np.einsum("cn,cn->", smooth, smooth) / smooth.size)))

    run.iterate(step, advance, stop)
    return x
