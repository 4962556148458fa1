"""Over-relaxed ADMM for a sum of terms, with one DCT solve per iteration.

Each iteration adds M⁻¹·descent to the unknowns, rather than solving for them afresh. So rounding
does not build up in single precision, and M need only bound the true system from above.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from numpy import ndarray

from ..operators.dct import BlockSystem
from ..operators.norms import dot
from ..operators.stencils import TAPS, Row, Stencil
from ..threads import slabs, spread
from . import lane_dct
from .run import Measure, Run, Stop
from .terms import Term

RELAXATION = 1.8
CLOSE = 1e-2  # a lower tolerance takes many iterations


def _boxed(array: ndarray, dims: int) -> ndarray:
    """The kernel's view of an array: (fields, z, y, x), with unit axes where there are fewer."""
    *lead, width = array.shape[-dims:]
    return array.reshape(-1, *(*lead, 1, 1)[:2], width)


class _Pass:
    """A term in the kernel's form, with its ADMM state."""

    def __init__(self, term: Term, x: ndarray) -> None:
        channels, unknowns, *shape = x.shape
        dims = len(shape)
        rows = term.stencil.rows
        gains = term.factors(channels)
        taps = []
        weights = []
        for c, (k, row), j in itertools.product(range(channels), enumerate(rows), range(unknowns)):
            deep, high = (TAPS[order] for order in (*row.orders[:-1], 0, 0)[:2])
            for dz, dy in itertools.product((-1, 0, 1), repeat=2):
                if factor := gains[c] * row.mix[j] * deep[dz + 1] * high[dy + 1]:
                    taps.append((c * len(rows) + k, c * unknowns + j, dz, dy))
                    weights.append([factor * tap for tap in TAPS[row.orders[-1]]])
        self.term = term
        self.count = channels * len(rows)
        self.dims = dims
        self.taps = np.array(taps, np.int64).reshape(-1, 4)
        self.weights = np.array(weights, x.dtype).reshape(-1, 3)
        self.target = self.t = np.empty((0, 0, 0, 0), x.dtype)
        self.local = self.kept = np.empty((0, 0, 0), x.dtype)
        if not term.square:
            self.t = _boxed(np.zeros((self.count, *shape), x.dtype), dims)
            self.kept = np.zeros(self.t.shape[1:], x.dtype)
        self.update(term.target, term.local)

    def update(self, target: ndarray | None = None, local: ndarray | None = None) -> None:
        """Replace the target or the local weights, and keep the state as a warm start."""
        if target is not None:
            if self.term.gains is not None:
                target = (target.T * np.asarray(self.term.gains, target.dtype)).T
            self.target = _boxed(np.ascontiguousarray(target, self.t.dtype), self.dims)
        if local is not None:
            self.local = _boxed(np.ascontiguousarray(local, self.t.dtype), self.dims)[0]


class Admm:
    """Minimise Σ terms − ⟨force, x⟩ over x of shape (channels, unknowns, *space), from `start`.

    `definite` promises that the squares alone fix every mode that the other terms see. The energy
    then has a finite dual, and the solver stops on the duality gap. Otherwise it stops on the
    residual of the optimality conditions, which is measured in the same way.

    `linearised` replaces AᵀA of each norm by its bound, which is Chambolle and Pock's primal-dual method.
    """

    def __init__(
        self,
        terms: Sequence[Term],
        start: ndarray,
        definite: bool = False,
        force: ndarray | None = None,
        linearised: bool = False,
    ) -> None:
        self.linearised = linearised
        self.x = np.array(start, order="C")
        self.force = force
        self.definite = definite
        self.passes = [_Pass(term, self.x) for term in terms if term.weight > 0]
        active = [one.term for one in self.passes]
        self.system = self._system(active)
        self.curvature = self._system([term for term in active if term.square]) if definite else self.system
        self.relaxation = 0.0  # the first pass leaves the state at zero, so it is a linear smoothing
        self.descent = np.empty_like(self.x)

    def _system(self, terms: Sequence[Term]) -> BlockSystem:
        channels, unknowns, *shape = self.x.shape
        real = self.x.dtype.type if unknowns == 1 else np.float64

        def block(i: int, j: int, channel: int) -> ndarray:
            rows = list[Row]()
            bound = 0.0
            for term in terms:
                factor = term.rho * term.factors(channels)[channel] ** 2
                if self.linearised and not term.square:
                    bound += factor * term.stencil.bound() * (i == j)
                else:
                    rows += term.stencil.times(math.sqrt(factor)).rows
            symbol = Stencil(tuple(rows)).symbol(shape, i, j, real)
            return symbol + real(bound) if bound else symbol

        def blocks(i: int, j: int) -> ndarray:
            if all(term.gains is None for term in terms):
                return block(i, j, 0)[None]
            return np.stack([block(i, j, channel) for channel in range(channels)])

        return BlockSystem([[blocks(i, j) for j in range(i + 1)] for i in range(unknowns)], self.x.dtype.type)

    def _sweep(self, measuring: bool) -> tuple[float, float]:
        """Fill `descent`, and return the terms' energy and slack."""
        from ..kernels.splitting import MEASURE, SPLIT, SQUARE, sweep

        dims = self.x.ndim - 2
        real = self.x.dtype
        x = _boxed(self.x, dims)
        descent = _boxed(self.descent, dims)
        force = None if self.force is None else _boxed(self.force, dims)
        # A slab also writes one plane of each neighbour, so even and odd slabs take turns.
        pieces = slabs(x.shape[1:], 1 << 16, min_rows=2)

        def work(index: int) -> ndarray:
            piece = pieces[index]
            total = np.zeros(2)
            if index % 2 == 0:  # whichever slab writes a plane first clears it
                fresh = slice(max(piece.start - 1, 0), piece.stop + 1)
            else:
                fresh = slice(piece.start + 1, piece.stop - (index + 1 < len(pieces)))
            descent[:, fresh] = 0 if force is None else force[:, fresh]
            for one in self.passes:
                term = one.term
                mode = SQUARE if term.square else MEASURE if measuring else SPLIT
                numbers = np.array([term.weight, term.weight / term.threshold, self.relaxation, term.huber], real)
                total += sweep(
                    mode,
                    x,
                    one.taps,
                    one.weights,
                    one.target,
                    one.local,
                    one.t,
                    one.kept,
                    numbers,
                    piece.start,
                    piece.stop,
                    np.empty((one.count + 3, x.shape[-1]), real),
                    descent,
                )
            return total

        turns = [spread(work, range(first, len(pieces), 2)) for first in (0, 1)]
        energy, slack = np.sum(turns[0] + turns[1], axis=0)
        return energy, slack

    def step(self, count: int) -> None:
        """Run `count` iterations."""
        for _ in range(count):
            self._sweep(measuring=False)
            self.x += self.system.solve(self.descent)
            self.relaxation = 1.0 if self.linearised else RELAXATION

    def advance(self, count: int) -> Measure:
        """Run `count` iterations and measure the result."""
        self.step(count)
        energy, slack = self._sweep(measuring=True)
        excess = max(slack, 0.0) + self.curvature.square(self.descent) / 2
        # An exact fit has no energy to compare with, only rounding.
        rounding = 1e3 * np.finfo(self.x.dtype).eps * self.x.size
        floor = rounding * sum(one.term.weight for one in self.passes if not one.term.square)
        pull = 0.0 if self.force is None else dot(self.force, self.x)
        return Measure(energy - pull, excess / (energy + floor + 1e-300), excess if self.definite else None)

    def solve(self, run: Run, step: str, stop: Stop) -> ndarray:
        """Iterate to the tolerance, and return the unknowns."""
        if stop.tol < CLOSE:
            self.system.transform = self.curvature.transform = lane_dct.transform
        run.iterate(step, self.advance, stop)
        return self.x
