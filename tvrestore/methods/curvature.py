"""What the curvature models share: one grid level built on the kernels, and the choice of solver.

A model is a `Law`, which says what a cell costs for its curvature κ and its slope s.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray

from ..operators.sampling import halve
from ..solvers import nonlinear_multigrid as multigrid
from ..solvers.nonlinear_multigrid import State
from ..solvers.run import Run, Stop
from ..threads import slabs, spread

MARGIN = 5  # the operator reads 4 cells far, and a cell's conductances one more
SWEEPS = np.array([0, 1, 0, 1])
SWEEPS_WITH_EDGES = np.array([0, 1, 0, 1, 2, 3, 2, 3])


class Shape(NamedTuple):
    """What a law is given, flattened: the image and its κ by channel, 1 / s on the faces below and right
    of each cell, and the share of each cell that is known. `width` is a row's length, and `h` a cell's side."""

    image: ndarray
    kappa: ndarray
    inverse: ndarray
    known: ndarray
    width: int
    h: float

    def on_faces(self, cells: ndarray) -> ndarray:
        """The mean of the two cells at each face, as (..., 2, cells).

        A sharp straight edge has κ = ±1 on its two sides, and so 0 on the face where its slope is.
        """
        faces = np.zeros((*cells.shape[:-1], 2, cells.shape[-1]), cells.dtype)
        for axis, step in enumerate((self.width, 1)):
            np.add(cells[..., step:], cells[..., :-step], out=faces[..., axis, :-step])
        faces /= 2
        return faces

    def on_cells(self, faces: ndarray) -> ndarray:
        """The mean of the four faces of each cell."""
        cells = faces[..., 0, :] + faces[..., 1, :]
        for axis, step in enumerate((self.width, 1)):
            cells[..., step:] += faces[..., axis, :-step]
        cells /= 4
        return cells


class Costs(NamedTuple):
    """On cells: the energy w, ∂w/∂κ, and a bound on ∂²w/∂κ². On faces: ∂w/∂s, and what the smoother holds implicit."""

    density: ndarray
    psi: Any
    bend: Any
    slope_price: Any = 0
    held: Any = 0


Law = Callable[[Shape], Costs]


def _padded(array: ndarray) -> ndarray:
    """The last two axes, mirrored. On the small grids of a V-cycle, np.pad would cost more than the smoother."""
    *lead, height, width = array.shape
    if min(height, width) < MARGIN:
        return np.pad(array, [(0, 0)] * len(lead) + [(MARGIN, MARGIN)] * 2, mode="symmetric")
    out = np.empty((*lead, height + 2 * MARGIN, width + 2 * MARGIN), array.dtype)
    m = MARGIN
    out[..., m:-m, m:-m] = array
    out[..., m:-m, :m] = array[..., m - 1 :: -1]
    out[..., m:-m, -m:] = array[..., : -m - 1 : -1]
    out[..., :m, :], out[..., -m:, :] = (out[..., 2 * m - 1 : m - 1 : -1, :], out[..., -m - 1 : -2 * m - 1 : -1, :])
    return out


@dataclass(frozen=True)
class Grid:
    """Σ law + ½Σ fidelity·known·|u − data|² on cells of side `h`, as a multigrid level.

    With `shared`, s is one length over all channels. `edges` gives the smoother extra sweeps there.
    `inertia` is 1 / Δt and more, for the time-marching schemes; it is zero for the fixed point.
    Beyond cells of side `widest` the data term rules, and a coarser grid has nothing to add.
    """

    law: Law
    beta: float
    data: ndarray
    known: ndarray
    slope_price: float
    free: ndarray
    shared: bool = False
    variational: bool = True
    edges: ndarray | None = None
    inertia: Any = 0.0
    h: float = 1.0
    widest: float = math.inf

    def coarser(self) -> "Grid | None":
        free = multigrid.coarse_mask(self.free)
        if (
            2 * self.h > self.widest
            or min(free.shape) < 4
            or np.count_nonzero(free) < max(4, 0.05 * np.count_nonzero(self.free))
        ):
            return None
        data = halve(self.data * self.known, 2)
        known = halve(self.known, 2)
        return replace(self, data=data / np.maximum(known, 1e-9), known=known, free=free, edges=None, h=2 * self.h)

    @cached_property
    def _pieces(self) -> list[tuple[slice, dict[str, ndarray]]]:
        """The slabs that have work to do, each with its constant arrays, flattened with their margins."""
        red = np.indices(self.free.shape).sum(axis=0) % 2 == 0
        gates = [red, ~red] if self.edges is None else [red, ~red, red & self.edges, ~red & self.edges]
        mass = self.slope_price * self.known
        whole = {"gates": np.array(gates) & self.free, "known": self.known, "mass": mass, "pulled": mass * self.data}
        whole = {name: _padded(array).astype(self.data.dtype) for name, array in whole.items()}
        # Nothing flows across the border.
        whole["open"] = np.ones_like(whole["gates"][:2])
        whole["open"][0, [MARGIN - 1, -MARGIN - 1]] = whole["open"][1, :, [MARGIN - 1, -MARGIN - 1]] = 0
        pieces = []
        for rows in slabs(self.free.shape, 1 << 16, min_rows=6 * MARGIN):
            near = slice(max(rows.start - 4, 0), rows.stop + 4)
            if self.free[near].any():
                wide = slice(rows.start, rows.stop + 2 * MARGIN)
                own = {name: array[..., wide, :].copy() for name, array in whole.items()}
                # A slab relaxes only its own cells, so that its step is downhill whatever the others do.
                own["gates"] *= np.pad(np.ones_like(self.free[rows]), MARGIN)
                pieces.append((rows, {name: array.reshape(*array.shape[:-2], -1) for name, array in own.items()}))
        return pieces

    def _slab(self, padded: ndarray, rows: slice, fixed: dict[str, ndarray]) -> tuple[ndarray, ndarray, ndarray]:
        """On one slab, flattened: N, the law's density, and the conductances for each group of channels."""
        from ..kernels import curvature

        channels = len(padded)
        width = padded.shape[-1]
        real = padded.dtype
        u = padded[:, rows.start : rows.stop + 2 * MARGIN].reshape(channels, -1).copy()
        groups = [slice(None)] if self.shared else [slice(c, c + 1) for c in range(channels)]
        numbers = np.array([1 / self.h, self.beta, 0.5 * self.variational], real)
        inverse, conductance = np.zeros((2, len(groups), 2, u.shape[1]), real)
        kappa = np.zeros_like(u)
        spare = np.zeros((4, u.shape[1]), real)
        for k, group in enumerate(groups):
            curvature.geometry(u[group], width, numbers, inverse[k], kappa[group])
        costs = self.law(Shape(u, kappa, inverse[0], fixed["known"], width, self.h))
        out = fixed["mass"] * u - fixed["pulled"]
        psi, bend, slope_price, held = map(_spread_out, costs[1:], (u, inverse[:, 0], inverse[0], inverse[0]))
        for k, group in enumerate(groups):
            curvature.operator(
                u[group],
                width,
                numbers,
                inverse[k],
                psi[group],
                slope_price,
                held,
                bend[k],
                spare,
                out[group],
                conductance[k],
            )
        conductance *= fixed["open"]
        return out, costs.density, conductance

    def _inner(self, flat: ndarray) -> ndarray:
        return flat.reshape(len(flat), -1, self.free.shape[1] + 2 * MARGIN)[:, MARGIN:-MARGIN, MARGIN:-MARGIN]

    def measure_state(self, image: ndarray) -> tuple[ndarray, ndarray, ndarray]:
        """N, the law's total for each row of its density, and the smoother's diagonal."""
        padded = _padded(image)
        out = np.zeros_like(image)
        diagonal = np.ones_like(image)

        def work(piece: tuple[slice, dict[str, ndarray]]) -> ndarray:
            slope, density, conductance = self._slab(padded, *piece)
            np.multiply(self._inner(slope), self.free[piece[0]], out=out[:, piece[0]])
            around = conductance.sum(axis=1) + piece[1]["mass"]
            around[:, padded.shape[-1] :] += conductance[:, 0, : -padded.shape[-1]]
            around[:, 1:] += conductance[:, 1, :-1]
            diagonal[:, piece[0]] = self._inner(around)
            return self._inner(density).sum(axis=2).sum(axis=1, dtype=float)

        return out, np.sum(spread(work, self._pieces), axis=0), diagonal

    def misfit(self, image: ndarray) -> float:
        """The data term."""
        if not self.slope_price:
            return 0.0
        change = image - self.data
        return self.slope_price * float(np.einsum("cij,cij,ij->ci", change, change, self.known).sum(dtype=float)) / 2

    def evaluate(self, image: ndarray) -> State:
        slope, totals, _ = self.measure_state(image)
        return State(image, slope, float(totals.sum()) + self.misfit(image))

    def smooth(self, image: ndarray, right: ndarray | None, damping: float) -> ndarray:
        """The stabilised fixed point: freeze the conductances, and relax the linear equation for the change."""
        from ..kernels.curvature import relax

        padded = _padded(image)
        target = None if right is None else _padded(right)
        out = image.copy()

        def work(piece: tuple[slice, dict[str, ndarray]]) -> None:
            rows, fixed = piece
            slope, _, conductance = self._slab(padded, *piece)
            if target is not None:
                slope -= target[:, rows.start : rows.stop + 2 * MARGIN].reshape(slope.shape)
            change = np.zeros_like(slope)
            mass = fixed["mass"] + self.inertia
            order = SWEEPS if self.edges is None else SWEEPS_WITH_EDGES
            each = len(slope) // len(conductance)
            for k, faces in enumerate(conductance):
                group = slice(k * each, (k + 1) * each)
                spare = np.zeros((2, len(mass)), mass.dtype)
                relax(slope[group], faces, mass, fixed["gates"], order, padded.shape[-1], spare, change[group])
            out[:, rows] -= damping * self._inner(change)

        spread(work, self._pieces)
        return out


def _spread_out(values: Any, like: ndarray) -> ndarray:
    """A number or an array, as a full array that a kernel can read."""
    if np.shape(values) == like.shape:
        return values
    return np.full(like.shape, values, like.dtype)


def solve(grid: Grid, start: ndarray, origin: ndarray, solver: str, run: Run, tol: float) -> ndarray:
    """Run the named solver. The residual is relative to that of `origin`."""
    if solver == "multigrid":
        cycles = multigrid.Cycles(grid)
        return multigrid.iterate(grid, cycles.cycle, cycles.start(start), origin, run, Stop(tol, 200), mixing=True)
    if solver != "explicit":
        stop = Stop(tol, 1_500 if solver == "anderson" else 50_000, 5)
        mixing = solver == "anderson"
        return multigrid.iterate(
            grid, lambda u, damping: grid.smooth(u, None, damping), start, origin, run, stop, mixing
        )

    def march(image: ndarray, damping: float) -> ndarray:
        slope, _, diagonal = grid.measure_state(image)
        return image - damping / float(diagonal[:, grid.free].max()) * slope

    return multigrid.iterate(grid, march, start, origin, run, Stop(tol, 500_000, 20))
