"""Energies written as sums of terms, each a norm or a square of a stencil."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy import ndarray

from ..operators.stencils import Stencil


@dataclass(frozen=True)
class Term:
    """weight·Σ local·|a|, or with `square` ½·weight·Σ local·|a|², where a = gains·(Ax − target).

    One length spans all channels and rows at a place. Below `huber` the length is rounded to a
    parabola. `threshold` is a typical size of |a|: ADMM shrinks by that much each iteration, which sets
    how fast it converges but not where.
    """

    stencil: Stencil
    weight: float
    square: bool = False
    target: ndarray | None = None
    local: ndarray | None = None
    gains: Sequence[float] | None = None
    huber: float = 0.0
    threshold: float = 1.0

    @property
    def unknowns(self) -> int:
        """How many scalar fields the stencil reads."""
        return len(self.stencil.rows[0].mix)

    def factors(self, channels: int) -> ndarray:
        """The gain of each channel."""
        return np.ones(channels) if self.gains is None else np.asarray(self.gains, float)

    @property
    def rho(self) -> float:
        """What multiplies AᵀA in ADMM's linear system: the penalty ρ, or a square's largest weight."""
        if self.square:
            return self.weight * (1.0 if self.local is None else float(self.local.max()))
        return self.weight / self.threshold
