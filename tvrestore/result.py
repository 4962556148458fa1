"""What a restoration returns."""

import textwrap
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

REPR_WIDTH = 100


@dataclass(frozen=True)
class Record:
    """One row of a convergence history.

    `energy` and `gap` are in the input's units. `residual` has no unit: it is the number that the
    solver compares with `tol`. Where there is a duality gap, that is the gap over the energy.
    """

    step: str
    iteration: int
    seconds: float
    energy: float
    residual: float
    gap: float | None = None


@dataclass(frozen=True, repr=False)
class Result:
    """A restored array, and how it was made.

    Passing `method`, `solver`, `sigma` and `params` back repeats the run. `details` holds findings
    that only some runs have, such as a spline's knots. `np.asarray(result)` is the image.
    """

    image: np.ndarray
    method: str
    solver: str
    params: dict[str, Any]
    sigma: float | None
    history: list[Record]
    iterations: int
    converged: bool
    seconds: float
    details: dict[str, Any]

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.image, dtype, copy=copy)

    def __repr__(self) -> str:
        shape = "×".join(map(str, self.image.shape))
        params = ", ".join(f"{name}={_short(value)}" for name, value in self.params.items())
        state = "converged" if self.converged else "not converged"
        lines = [
            f"<Result of {self.method} ({self.solver}): {shape} {self.image.dtype}",
            f"{self.iterations} iterations, {state}, {self.seconds:.2f} s, sigma={_short(self.sigma)}",
            textwrap.shorten(f"params: {params or 'none'}", REPR_WIDTH, placeholder=" ..."),
            textwrap.shorten(f"details: {', '.join(self.details) or 'none'}", REPR_WIDTH, placeholder=" ..."),
        ]
        return "\n  ".join(lines) + ">"


def _short(value: object) -> str:
    if isinstance(value, np.ndarray | list | tuple):
        return "[...]"
    return f"{value:.4g}" if isinstance(value, float) else repr(value)
