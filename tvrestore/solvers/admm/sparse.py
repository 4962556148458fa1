"""ADMM's splitting of a sum of terms on sparse matrices, so that the cost follows the number of unknown cells."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy import ndarray

from ...operators.norms import dot, length
from ...operators.sparse import Unknowns, taps_of, times
from ..run import Measure, Run, Stop
from ..terms import Term
from .loop import Admm, correcting


@dataclass(frozen=True)
class SparseTerm:
    """Σ weight·|a| or, with `square`, ½Σ weight·|a|², for the field a = matrix·x + offset.

    The field has `rows` rows. `weight` is a number or one per place, and `threshold` is as in `Term`.
    """

    matrix: Any
    offset: ndarray
    rows: int
    weight: Any
    square: bool = False
    threshold: float = 1.0

    @classmethod
    def of(cls, term: Term, unknowns: Unknowns, image: ndarray) -> "SparseTerm":
        """A term restricted to the unknown cells of `image`."""
        matrix, offset = unknowns.operator(taps_of(term.stencil), image)
        if term.target is not None:
            offset -= unknowns.at_places(term.target).reshape(offset.shape)
        weight = term.weight if term.local is None else term.weight * unknowns.at_places(term.local).astype(float)
        return cls(matrix, offset, len(term.stencil.rows), weight, term.square, term.threshold)

    @property
    def rho(self) -> Any:
        """The factor on AᵀA in the linear system, by place."""
        return self.weight if self.square else self.weight / self.threshold

    def field(self, x: ndarray) -> ndarray:
        """a, as (channels, rows, places)."""
        return (times(self.matrix, x) + self.offset).reshape(len(x), self.rows, -1)

    def adjoint(self, field: ndarray) -> ndarray:
        """The adjoint of the matrix, on a field."""
        return times(self.matrix.T, field.reshape(len(field), -1))


def normal_matrix(terms: Sequence[SparseTerm]) -> Any:
    """Σ ρ·AᵀA."""
    total = None
    for term in terms:
        factors = np.tile(np.broadcast_to(term.rho, term.matrix.shape[0] // term.rows), term.rows)
        weighted = term.matrix.T.tocsr()
        weighted.data *= factors[weighted.indices]
        total = weighted @ term.matrix if total is None else total + weighted @ term.matrix
    return total


class SparseSplitting:
    """Of Σ terms − ⟨force, x⟩. See `loop.Splitting`. It measures as the dense one does, with `invert` as the metric.

    A norm's state is z + b, and the share of that which soft thresholding has kept as z.
    """

    first_relaxation = 1.0

    def __init__(
        self, terms: Sequence[SparseTerm], x: ndarray, invert: Callable[[ndarray], ndarray], force: ndarray | None
    ) -> None:
        self.terms = terms
        self.invert = invert
        self.force = np.zeros_like(x) if force is None else force
        self.states = [np.zeros_like(term.field(x)) for term in terms]
        self.kept = [np.zeros_like(state[0, 0]) for state in self.states]
        # An exact fit has no energy to compare with.
        sizes = (np.sum(term.weight * term.threshold + kept) for term, kept in zip(terms, self.kept) if not term.square)
        self.floor = 1e-5 * sum(sizes)

    def update(self, x: ndarray, relaxation: float, is_measured: bool) -> ndarray:
        descent = self.force.copy()
        for term, state, kept in zip(self.terms, self.states, self.kept):
            field = term.field(x)
            if term.square:
                descent -= term.adjoint(term.weight * field)
                continue
            state += relaxation * (field - kept * state)
            kept[...] = 1 - term.threshold / np.maximum(length(state), term.threshold)
            split_less_dual = (2 * kept - 1) * state
            descent += term.adjoint(term.rho * (split_less_dual - field))
        return descent

    def measure(self, x: ndarray) -> Measure:
        descent = self.force.copy()
        energy = 0.0
        slack = 0.0
        for term, state, kept in zip(self.terms, self.states, self.kept):
            field = term.field(x)
            if term.square:
                dual = term.weight * field
                energy += dot(dual, field) / 2
            else:
                dual = term.rho * (1 - kept) * state
                cost = float(np.sum(term.weight * length(field)))
                energy += cost
                slack += cost - dot(dual, field)
            descent -= term.adjoint(dual)
        excess = max(slack, 0.0) + dot(descent, self.invert(descent)) / 2
        return Measure(energy - dot(self.force, x), excess / (energy + self.floor + 1e-300))


def minimise(
    terms: Sequence[SparseTerm],
    start: ndarray,
    invert: Callable[[ndarray], ndarray],
    run: Run,
    step: str,
    stop: Stop,
    force: ndarray | None = None,
) -> ndarray:
    """Minimise Σ terms − ⟨force, x⟩. `invert` solves `normal_matrix(terms)`, or a matrix above it."""
    return Admm(SparseSplitting(terms, start, invert, force), correcting(invert), start.copy()).solve(run, step, stop)
