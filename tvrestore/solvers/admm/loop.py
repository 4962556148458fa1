"""Over-relaxed ADMM for min Σ g(A·x), with a split z = A·x and a scaled dual variable b for each term:

    z = prox(α·A·x + (1 − α)·z + b),   b += α·A·x + (1 − α)·z_before − z,   x = (Σ ρ·AᵀA)⁻¹ Σ ρ·Aᵀ(z − b)

See Boyd, Parikh, Chu, Peleato and Eckstein, "Distributed optimization and statistical learning via the alternating
direction method of multipliers", 3.4.3.
"""

from collections.abc import Callable
from typing import Generic, Protocol, TypeVar

from numpy import ndarray

from ..run import Measure, Run, Stop

RELAXATION = 1.8  # α; the top of the range that they advise
Unknowns = TypeVar("Unknowns")
Read = TypeVar("Read", contravariant=True)


class Splitting(Protocol[Read]):
    """The splits and dual variables of an energy. `first_relaxation` is α for the update that sets them up."""

    first_relaxation: float

    def update(self, x: Read, relaxation: float, is_measured: bool) -> ndarray:
        """Renew every z and b, and return the right side of the linear system. `measure` follows if `is_measured`."""

    def measure(self, x: Read) -> Measure:
        """The energy at x, and how far it is from the minimum."""


class Admm(Generic[Unknowns]):
    """`linear_solve(x, right)` gives the next x. It may overwrite both."""

    def __init__(
        self,
        splitting: Splitting[Unknowns],
        linear_solve: Callable[[Unknowns, ndarray], Unknowns],
        start: Unknowns,
        relaxation: float = RELAXATION,
    ) -> None:
        self.splitting = splitting
        self.linear_solve = linear_solve
        self.x = start
        self.relaxation = splitting.first_relaxation
        self.later_relaxation = relaxation

    def advance(self, count: int) -> Measure:
        """Run `count` iterations, and measure the result."""
        for done in range(1, count + 1):
            right = self.splitting.update(self.x, self.relaxation, done == count)
            self.x = self.linear_solve(self.x, right)
            self.relaxation = self.later_relaxation
        return self.splitting.measure(self.x)

    def solve(self, run: Run, step: str, stop: Stop) -> Unknowns:
        """Iterate to the tolerance."""
        run.iterate(step, self.advance, stop)
        return self.x


def correcting(invert: Callable[[ndarray], ndarray]) -> Callable[[ndarray, ndarray], ndarray]:
    """The linear solve for a splitting whose right side is the system's residual at x.

    Rounding then does not build up in single precision, and `invert` may solve any matrix above the true one.
    """

    def linear_solve(x: ndarray, residual: ndarray) -> ndarray:
        x += invert(residual)
        return x

    return linear_solve
