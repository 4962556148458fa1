"""A curvature model on one grid: its operator, its smoother and its Jacobian."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np
from numpy import ndarray

from ...operators.sampling import halve
from ...solvers.nonlinear_multigrid import State, coarse_mask
from ...threads import slabs, spread
from .law import Costs, Derivatives, Shape

if TYPE_CHECKING:
    from scipy.sparse import csr_array

    from .jacobian import Differences, Linearisation

MARGIN = 5  # the operator reads 4 cells far, and a cell's conductances one more
RED_BLACK = [0, 1]  # the gates of one sweep
RED_BLACK_ON_EDGES = [2, 3]


class Law(Protocol):
    def costs(self, shape: Shape) -> Costs:
        """What each cell costs."""

    def derivatives(self, linear: "Linearisation") -> Derivatives:
        """How those costs change with the image."""


class Slab(NamedTuple):
    """Some rows of a grid and their constant arrays, flattened with their margins.

    `gates` mark the cells that each half sweep changes. The data term's gradient is mass·u − source.
    `open` is 0 on the faces of the border.
    """

    rows: slice
    gates: ndarray
    known: ndarray
    mass: ndarray
    source: ndarray
    open: ndarray


def _inside(ndim: int, dims: int) -> tuple[slice, ...]:
    """The index that takes the margin off the last `dims` axes."""
    return (slice(None),) * (ndim - dims) + (slice(MARGIN, -MARGIN),) * dims


def _padded(array: ndarray, dims: int) -> ndarray:
    """The last `dims` axes, mirrored. On the small grids of a V-cycle, np.pad would cost more than the smoother."""
    lead = array.ndim - dims
    m = MARGIN
    if min(array.shape[lead:]) < m:
        return np.pad(array, [(0, 0)] * lead + [(m, m)] * dims, mode="symmetric")
    out = np.empty((*array.shape[:lead], *(size + 2 * m for size in array.shape[lead:])), array.dtype)
    out[_inside(array.ndim, dims)] = array
    for axis in range(lead, array.ndim):
        lines = out.swapaxes(0, axis)
        lines[:m] = lines[2 * m - 1 : m - 1 : -1]
        lines[-m:] = lines[-m - 1 : -2 * m - 1 : -1]
    return out


def _full(values: ndarray | float, like: ndarray) -> ndarray:
    """A number or an array, as a full array that a kernel can read."""
    if isinstance(values, ndarray) and values.shape == like.shape:
        return values
    return np.full(like.shape, values, like.dtype)


@dataclass(frozen=True)
class Grid:
    """Σ law + ½Σ fidelity·known·|u − data|² on cells of sides `h`, as a multigrid level.

    With `shared`, s is one length over all channels. The smoother makes `sweeps`, and as many again on `edges`.
    `inertia` is 1 / Δt and more, for the time-marching schemes; it is zero for the fixed point.
    Beyond cells of side `widest` the data term rules, and a coarser grid has nothing to add.
    `shift` is the diffusion that the Jacobian needs, for Gauss–Seidel to converge on it.
    """

    law: Law
    beta: float
    data: ndarray
    known: ndarray
    fidelity: float
    free: ndarray
    h: tuple[float, ...]
    shared: bool = False
    variational: bool = True
    edges: ndarray | None = None
    inertia: float = 0.0
    widest: float = math.inf
    sweeps: int = 2
    shift: float = 0.0

    def coarser(self) -> "Grid | None":
        free = coarse_mask(self.free)
        is_sparse = np.count_nonzero(free) < max(4, 0.05 * np.count_nonzero(self.free))
        if 2 * min(self.h) > self.widest or min(free.shape) < 4 or is_sparse:
            return None
        known = halve(self.known, free.ndim)
        data = halve(self.data * self.known, free.ndim) / np.maximum(known, 1e-9)
        return replace(self, data=data, known=known, free=free, edges=None, h=tuple(2 * side for side in self.h))

    @cached_property
    def _wide(self) -> tuple[int, ...]:
        return tuple(size + 2 * MARGIN for size in self.free.shape)

    @cached_property
    def _strides(self) -> tuple[int, ...]:
        return tuple(math.prod(self._wide[axis + 1 :]) for axis in range(len(self._wide)))

    @cached_property
    def _axes(self) -> tuple[tuple[np.uint64, ...], ndarray]:
        """For the kernels: the strides, and 1 / h."""
        return tuple(map(np.uint64, self._strides)), 1 / np.array(self.h, self.data.dtype)

    @cached_property
    def _shares(self) -> ndarray:
        """The diffusivity's share across a face, and along it. Equal shares give an energy's gradient."""
        dims = self.free.ndim
        return np.array([1 / dims] * dims if self.variational else np.eye(dims)[0], self.data.dtype)

    def _flat(self, array: ndarray) -> ndarray:
        """With its margin, and flattened."""
        return _padded(array, self.free.ndim).reshape(*array.shape[: -self.free.ndim], -1)

    def _cells(self, rows: slice) -> slice:
        """Where some rows and their margins lie in a flattened array."""
        return slice(rows.start * self._strides[0], (rows.stop + 2 * MARGIN) * self._strides[0])

    def _inner(self, flat: ndarray) -> ndarray:
        return flat.reshape(len(flat), -1, *self._wide[1:])[_inside(self.data.ndim, self.free.ndim)]

    @cached_property
    def _slabs(self) -> list[Slab]:
        """The slabs that have work to do."""
        red = sum(np.indices(self.free.shape, sparse=True)) % 2 == 0
        gates = [red, ~red] if self.edges is None else [red, ~red, red & self.edges, ~red & self.edges]
        mass = self.fidelity * self.known
        whole = [self._flat(array) for array in (np.array(gates) & self.free, self.known, mass, mass * self.data)]
        is_open = np.ones((self.free.ndim, *self._wide), bool)
        for axis, faces in enumerate(is_open):
            faces.swapaxes(0, axis)[[MARGIN - 1, -MARGIN - 1]] = False
        whole.append(is_open.reshape(len(is_open), -1))
        found = []
        for rows in slabs(self.free.shape, 1 << 16, min_rows=6 * MARGIN):
            if self.free[max(rows.start - 4, 0) : rows.stop + 4].any():
                slab = Slab(rows, *(array[..., self._cells(rows)].astype(self.data.dtype, "C") for array in whole))
                # A slab relaxes only its own cells, so that its step is downhill whatever the others do.
                slab.gates[:] *= np.pad(np.ones_like(self.free[rows]), MARGIN).ravel()
                found.append(slab)
        return found

    def _groups(self, channels: int) -> list[slice]:
        return [slice(None)] if self.shared else [slice(c, c + 1) for c in range(channels)]

    def _shape(self, u: ndarray, known: ndarray) -> Shape:
        """The geometry of a flattened image."""
        from ...kernels.curvature import geometry

        groups = self._groups(len(u))
        inverse = np.empty((len(groups), self.free.ndim, u.shape[1]), u.dtype)
        kappa = np.zeros_like(u)
        for k, group in enumerate(groups):
            geometry(u[group], *self._axes, u.dtype.type(self.beta), inverse[k], kappa[group])
        return Shape(u, kappa, inverse, known, self._strides, self.h)

    def _operator(self, flat: ndarray, slab: Slab) -> tuple[ndarray, ndarray, ndarray]:
        """On one slab, flattened: N, the law's density, and the conductances for each group of channels."""
        from ...kernels.curvature import operator

        u = np.ascontiguousarray(flat[:, self._cells(slab.rows)])
        shape = self._shape(u, slab.known)
        costs = self.law.costs(shape)
        psi = _full(costs.psi, u)
        bend = _full(costs.bend, shape.inverse[:, 0])
        faces = _full(costs.diffusivity, shape.inverse[0]), _full(costs.implicit, shape.inverse[0])
        out = slab.mass * u - slab.source
        conductance = np.zeros_like(shape.inverse)
        spare = np.zeros((4, u.shape[1]), u.dtype)
        for k, group in enumerate(self._groups(len(u))):
            law = psi[group], bend[k], *faces, self._shares
            operator(u[group], *self._axes, shape.inverse[k], *law, spare, out[group], conductance[k])
        conductance *= slab.open
        return out, costs.density, conductance

    def totals(self, image: ndarray) -> tuple[ndarray, ndarray]:
        """N, and the law's total for each row of its density."""
        flat = self._flat(image)
        out = np.zeros_like(image)

        def work(slab: Slab) -> ndarray:
            operator, density, _ = self._operator(flat, slab)
            np.multiply(self._inner(operator), self.free[slab.rows], out=out[:, slab.rows])
            return self._inner(density).sum(axis=-1).reshape(len(density), -1).sum(axis=1, dtype=float)

        return out, np.sum(spread(work, self._slabs), axis=0)

    def explicit(self, image: ndarray) -> tuple[ndarray, float]:
        """N, and the largest diagonal entry of the smoother's matrix, which bounds an explicit step."""
        flat = self._flat(image)
        out = np.zeros_like(image)

        def work(slab: Slab) -> float:
            operator, _, conductance = self._operator(flat, slab)
            np.multiply(self._inner(operator), self.free[slab.rows], out=out[:, slab.rows])
            diagonal = conductance.sum(axis=1) + slab.mass
            for axis, stride in enumerate(self._strides):
                diagonal[:, stride:] += conductance[:, axis, :-stride]
            return float((diagonal * slab.gates[:2].sum(axis=0)).max())

        return out, max(spread(work, self._slabs))

    def misfit(self, image: ndarray) -> float:
        """The data term."""
        if not self.fidelity:
            return 0.0
        change = image - self.data
        return self.fidelity * float(np.einsum("...i,...i,...i->...", change, change, self.known).sum(dtype=float)) / 2

    def evaluate(self, image: ndarray) -> State:
        operator, totals = self.totals(image)
        return State(image, operator, float(totals.sum()) + self.misfit(image))

    def smooth(self, image: ndarray, right: ndarray | None, damping: float) -> ndarray:
        """The stabilised fixed point: freeze the conductances, and relax the linear equation for the change."""
        from ...kernels.curvature import relax

        flat = self._flat(image)
        target = None if right is None else self._flat(right)
        order = np.array(RED_BLACK * self.sweeps + RED_BLACK_ON_EDGES * self.sweeps * (self.edges is not None))
        out = image.copy()

        def work(slab: Slab) -> None:
            residual, _, conductance = self._operator(flat, slab)
            if target is not None:
                residual -= target[:, self._cells(slab.rows)]
            change = np.zeros_like(residual)
            mass = slab.mass + self.inertia
            spare = np.zeros((2, len(mass)), mass.dtype)
            for faces, group in zip(conductance, self._groups(len(change))):
                relax(residual[group], faces, mass, slab.gates, order, self._axes[0], spare, change[group])
            out[:, slab.rows] -= damping * self._inner(change)

        spread(work, self._slabs)
        return out

    @cached_property
    def _differences(self) -> "Differences":
        from .jacobian import Differences

        numbers = np.where(self.free, np.cumsum(self.free, dtype=np.int32).reshape(self.free.shape) - 1, -1)
        return Differences(_padded(numbers, numbers.ndim), MARGIN, len(self.data), self.h)

    def linearised(self, image: ndarray) -> "Linearisation":
        """The geometry of an image, with its derivatives."""
        from .jacobian import Linearisation

        return Linearisation(self._differences, self._shape(self._flat(image), self._flat(self.known)))

    def with_data_term(self, matrix: "csr_array") -> "csr_array":
        """A matrix on the unknowns, plus the data term's Hessian."""
        from scipy.sparse import diags_array

        if not self.fidelity:
            return matrix
        return matrix + diags_array(np.repeat(self.fidelity * self.known[self.free], len(self.data)), format="csr")

    def jacobian(self, image: ndarray, diffusion: ndarray | float) -> "csr_array":
        """That of N on the free cells, plus −div(diffusion·∇ / s). A cell's channels are adjacent."""
        linear = self.linearised(image)
        if isinstance(diffusion, ndarray):
            diffusion = linear.at_sites(linear.shape.on_faces(self._flat(diffusion)))
        costs = self.law.costs(linear.shape)
        return self.with_data_term(linear.jacobian(costs, self.law.derivatives(linear), self._shares, diffusion))
