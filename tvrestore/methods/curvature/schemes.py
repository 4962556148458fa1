"""The solvers of the curvature models, by name, and the parameters that steer them.

newton and multigrid both correct by the Jacobian, between steps of the thesis's smoother. multigrid uses Galerkin
V-cycles for that, and factorises only the coarsest grid. newton factorises the finest too, where V-cycles fail.
fas is the thesis's own V-cycle, which solves the model again on each coarser grid.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy import ndarray

from ...operators.sampling import double, halve
from ...parameters import param
from ...solvers import nonlinear_multigrid
from ...solvers.indefinite import Indefinite
from ...solvers.newton import Newton
from ...solvers.nonlinear_multigrid import iterate
from ...solvers.run import Run, Stop
from .grid import Grid

SOLVERS = ("anderson", "newton", "multigrid", "fas", "fixed-point", "explicit")
WITH_JACOBIAN = {"newton": 4000, "multigrid": 4000}  # and the bytes for each unknown, while that is assembled
NEWTON_SMOOTHING = 15  # steps; this and the sweeps are the thesis's for its ring
NEWTON_SWEEPS = 10
FAS_SMOOTHING = 3
MIN_COARSE_CELLS = 300  # a smaller hole has too few cells across to show the shape that crosses it
COARSE_STOP = Stop(1e-3, 6)  # a start needs its edges in place, and no more


@dataclass(frozen=True)
class Cycling:
    """The parameters of the solvers. None leaves one to the solver."""

    smoothing: int | None = param(
        "smoothing steps before and after each correction: 15 in newton and multigrid, and 3 in fas",
        None,
        kind=int,
        high=1000,
    )
    sweeps: int | None = param(
        "Gauss–Seidel sweeps in a smoothing step: 10 in newton and multigrid, and else 2",
        None,
        kind=int,
        low=1,
        high=1000,
    )
    fmg: bool = param("whether newton, multigrid and fas start from coarser grids (full multigrid)", True, kind=bool)


def _newton(grid: Grid, start: ndarray, solver: str, p: Cycling) -> Newton:
    """Newton's method at its first iterate. A wide hole starts from the solution on a coarser grid."""
    coarse = grid.coarser() if p.fmg and not grid.fidelity else None
    if coarse is not None and np.count_nonzero(coarse.free) >= MIN_COARSE_CELLS:
        # The cells keep their size, so that the model draws edges as sharp as on the fine grid.
        first = halve(start, grid.free.ndim)
        solved = _newton(replace(coarse, h=grid.h), first, solver, p).solve(first, Run(), COARSE_STOP)
        start = np.where(grid.free, double(solved, grid.free.shape), start)
    linear_solve = Indefinite(grid.free, len(start), grid.shift, may_factorise=solver == "newton")
    return Newton(grid, linear_solve, NEWTON_SMOOTHING if p.smoothing is None else p.smoothing, start)


def solve(grid: Grid, start: ndarray, origin: ndarray, solver: str, p: Cycling, run: Run, tol: float) -> ndarray:
    """Run the named solver. The residual is relative to that of `origin`."""
    if solver in WITH_JACOBIAN:
        # In single precision, the residual of a wide hole is lost in rounding at about 1e-4.
        grid = replace(grid, data=grid.data.astype(float), sweeps=p.sweeps or NEWTON_SWEEPS)
        newton = _newton(grid, start.astype(float), solver, p)
        return newton.solve(origin.astype(float), run, Stop(tol, 100)).astype(start.dtype)
    grid = replace(grid, sweeps=p.sweeps or grid.sweeps)
    if solver == "fas":
        cycles = nonlinear_multigrid.Cycles(grid, FAS_SMOOTHING if p.smoothing is None else p.smoothing)
        first = cycles.start(start) if p.fmg else start
        return iterate(grid, cycles.cycle, first, origin, run, Stop(tol, 200), mixing=True)

    def smooth(image: ndarray, damping: float) -> ndarray:
        return grid.smooth(image, None, damping)

    def march(image: ndarray, damping: float) -> ndarray:
        operator, largest_diagonal = grid.explicit(image)
        return image - damping / largest_diagonal * operator

    if solver == "explicit":
        return iterate(grid, march, start, origin, run, Stop(tol, 500_000, 20))
    mixing = solver == "anderson"
    return iterate(grid, smooth, start, origin, run, Stop(tol, 1_500 if mixing else 50_000, 5), mixing)
