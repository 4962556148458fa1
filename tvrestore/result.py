"""What a restoration returns."""

from dataclasses import dataclass
from typing import Any

import numpy as np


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


@dataclass(frozen=True)
class Result:
    """A restored array, and how it was made.

    Passing `method`, `solver`, `sigma` and `params` back repeats the run. `details` holds findings
    that only some runs have, such as a spline's knots.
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
