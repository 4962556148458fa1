"""ADMM for a sum of terms on sparse matrices, with one multigrid cycle per iteration."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy import ndarray

from ..operators.norms import dot, length
from ..operators.sparse import Unknowns, taps_of, times
from .admm import RELAXATION
from .run import Measure, Run, Stop
from .terms import Term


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
    """Σ Aᵀ·stiffness·A."""
    total = None
    for term in terms:
        factors = np.tile(np.broadcast_to(term.rho, term.matrix.shape[0] // term.rows), term.rows)
        weighted = term.matrix.T.tocsr()
        weighted.data *= factors[weighted.indices]
        total = weighted @ term.matrix if total is None else total + weighted @ term.matrix
    return total


def minimise(
    terms: Sequence[SparseTerm],
    start: ndarray,
    invert: Callable[[ndarray], ndarray],
    run: Run,
    step: str,
    stop: Stop,
    force: ndarray | None = None,
) -> ndarray:
    """Minimise Σ terms − ⟨force, x⟩. `invert` solves `normal_matrix(terms)`, or a matrix above it.

    The residual is that of the optimality conditions, over the energy, as in the dense `Admm`.
    """
    x = start.copy()
    relaxation = 1.0
    states = [(np.zeros_like(field), np.zeros_like(field[0, 0])) for field in (term.field(x) for term in terms)]
    floor = sum(
        1e-5 * np.sum(term.weight * term.threshold + kept) for term, (_, kept) in zip(terms, states) if not term.square
    )

    def sweep(measuring: bool) -> tuple[ndarray, float, float]:
        descent = np.zeros_like(x) if force is None else force.copy()
        energy = 0.0
        slack = 0.0
        for term, (state, kept) in zip(terms, states):
            field = term.field(x)
            if term.square:
                pull = -term.weight * field
                energy -= dot(pull, field) / 2
            elif measuring:
                pull = term.rho * (kept - 1) * state
                cost = float(np.sum(term.weight * length(field)))
                energy = energy + cost
                slack = slack + cost + dot(pull, field)
            else:
                state += relaxation * (field - kept * state)
                kept[...] = 1 - term.threshold / np.maximum(length(state), term.threshold)
                pull = term.rho * ((2 * kept - 1) * state - field)
            descent += term.adjoint(pull)
        return descent, energy, slack

    def advance(count: int) -> Measure:
        nonlocal x, relaxation
        for _ in range(count):
            x += invert(sweep(measuring=False)[0])
            relaxation = RELAXATION
        descent, energy, slack = sweep(measuring=True)
        excess = max(slack, 0.0) + dot(descent, invert(descent)) / 2
        return Measure(energy - (0.0 if force is None else dot(force, x)), excess / (energy + floor + 1e-300))

    run.iterate(step, advance, stop)
    return x
