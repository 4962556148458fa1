"""Solve a series of sparse systems on some of a grid's cells, which need be neither symmetric nor definite.

Holes that are thin or small are factorised. The rest get GMRES, preconditioned by a Galerkin V-cycle.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from numpy import ndarray

from ..operators.dct import reciprocal
from .linear_multigrid import relax, transfer
from .nonlinear_multigrid import coarse_mask

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Solver = Callable[[ndarray], ndarray]
MAX_COARSEST = 600  # unknowns; factorising so few costs less than one more grid
MIN_COARSE_SHARE = 0.25  # of the area, that lasts two coarsenings; with less the holes are thin, and factors sparse
MAX_FACTORISED = 100_000  # unknowns in wide holes; their factors take about a gigabyte
TOLERANCE = 1e-2  # Newton's method then gains two digits a step
MAX_ITER = 40
MAX_RESIDUAL = 0.1  # above this, GMRES has failed


def factorised(matrix: "csr_array") -> Solver:
    """SuperLU, in the ordering for a symmetric pattern. A singular matrix gives no change."""
    from scipy.sparse.linalg import splu

    try:
        return splu(matrix.tocsc(), "MMD_AT_PLUS_A", 1e-3, options={"SymmetricMode": True}).solve
    except RuntimeError:
        return np.zeros_like


def _is_thin(free: ndarray) -> bool:
    coarse = coarse_mask(coarse_mask(free))
    return free.ndim < 3 and 4**free.ndim * np.count_nonzero(coarse) < MIN_COARSE_SHARE * np.count_nonzero(free)


class Indefinite:
    """The unknowns are the `channels` of each `free` cell.

    Gauss–Seidel needs a strong diagonal, so the V-cycle is built on the matrix with `shift` more diffusion.
    With `may_factorise`, wide holes are factorised too, once GMRES has failed on them.
    """

    def __init__(self, free: ndarray, channels: int, shift: float = 0.0, may_factorise: bool = False) -> None:
        from scipy import sparse

        self.shift = shift
        self.may_factorise = may_factorise and free.ndim < 3 and channels * np.count_nonzero(free) <= MAX_FACTORISED
        self.interpolations: list[csr_array] = []
        cells = np.flatnonzero(free)
        shape = free.shape
        while channels * len(cells) > MAX_COARSEST and (self.interpolations or not _is_thin(free)):
            up, _, cells, shape = transfer(cells, shape)
            self.interpolations.append(up if channels == 1 else sparse.kron(up, sparse.eye_array(channels), "csr"))

    def _v_cycle(self, matrix: "csr_array", depth: int = 0) -> Solver:
        if depth == len(self.interpolations):
            return factorised(matrix) if matrix.shape[0] else np.zeros_like
        up = self.interpolations[depth]
        down = up.T.tocsr()
        coarse = self._v_cycle(down @ matrix @ up, depth + 1)
        inverse = reciprocal(np.abs(matrix.diagonal()))

        def cycle(right: ndarray) -> ndarray:
            x = np.zeros(len(right))
            relax(matrix, inverse, right, x, True)
            x += up @ coarse(down @ (right - matrix @ x))
            relax(matrix, inverse, right, x, False)
            return x

        return cycle

    def __call__(self, matrix_for: Callable[[float], "csr_array"], right: ndarray) -> ndarray:
        """The solution for `matrix_for(0)`. The argument of that function is the shift."""
        from scipy.sparse.linalg import LinearOperator, gmres

        matrix = matrix_for(0.0)
        if not self.interpolations:
            return factorised(matrix)(right)
        cycle = self._v_cycle(matrix_for(self.shift) if self.shift else matrix)
        # Preconditioned from the right, so that GMRES minimises the true residual.
        system = LinearOperator(matrix.shape, lambda vector: matrix @ cycle(vector), dtype=float)
        solution = cycle(gmres(system, right, rtol=TOLERANCE, restart=MAX_ITER, maxiter=1)[0])
        residual = np.linalg.norm(right - matrix @ solution) / np.linalg.norm(right)
        if self.may_factorise and not residual <= MAX_RESIDUAL:
            self.interpolations = []
            return factorised(matrix)(right)
        return solution if residual < 1 else np.zeros_like(right)
