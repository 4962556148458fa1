"""The one iteration loop: stopping, history and progress, for every solver."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from numpy import ndarray

from ..operators.norms import dot
from ..result import Record


class Measure(NamedTuple):
    """Where a solver stands. `residual` is the number compared with the tolerance."""

    energy: float
    residual: float
    gap: float | None = None

    @classmethod
    def from_gap(cls, energy: float, gap: float) -> "Measure":
        """Stop on the duality gap, relative to the energy."""
        gap = max(gap, 0.0)
        return cls(energy, gap / energy if energy > 0 else 0.0, gap)

    @classmethod
    def of_change(cls, before: ndarray, after: ndarray) -> "Measure":
        """For a filter, which minimises nothing and leaves nothing to converge: ½‖after − before‖²."""
        change = after - before
        return cls(dot(change, change) / 2, 0.0)


class Stop(NamedTuple):
    """A solver's own stopping rule: the defaults for `tol` and `max_iter`, and how often it measures."""

    tol: float
    max_iter: int
    check_every: int = 1


@dataclass
class Run:
    """The user's stopping rule, and the record of every step solved under it.

    Solvers see data divided by `scale`; an energy of degree `degree` in the data is scaled back.
    Methods leave values that they find while solving in `found`, and other findings in `details`.
    """

    tol: float | None = None
    max_iter: int | None = None
    callback: Callable[[Record], object] | None = None
    scale: float = 1.0
    degree: float = 2
    history: list[Record] = field(default_factory=list)
    iterations: int = 0
    converged: bool = True
    found: dict[str, Any] = field(default_factory=dict)
    details: dict[str, Any] = field(default_factory=dict)
    started: float = field(default_factory=time.perf_counter)

    def iterate(self, step: str, advance: Callable[[int], Measure], stop: Stop) -> None:
        """Call `advance(count)`, which runs `count` iterations, until the tolerance or the limit is met."""
        tol = stop.tol if self.tol is None else self.tol
        limit = stop.max_iter if self.max_iter is None else self.max_iter
        self.search(step, advance, Stop(tol, limit, stop.check_every))

    def search(self, step: str, advance: Callable[[int], Measure], stop: Stop) -> None:
        """Like `iterate`, for a loop whose end is part of the model, so the user's rule does not apply."""
        tol = stop.tol
        limit = stop.max_iter
        done = 0
        met = False
        while done < limit and not met:
            count = min(stop.check_every, limit - done)
            measure = advance(count)
            done += count
            self.record(step, done, measure)
            met = tol > 0 and measure.residual <= tol
            if not math.isfinite(measure.residual):
                break
        self.count(done, met)

    def direct(self, step: str, measure: Measure) -> None:
        """Note a step that was solved exactly, without iterating."""
        self.record(step, 1, measure)
        self.count(1, True)

    def count(self, iterations: int, converged: bool) -> None:
        """Add a finished step to the totals."""
        self.iterations += iterations
        self.converged &= bool(converged)

    def record(self, step: str, iteration: int, measure: Measure) -> None:
        """Add a row to the history."""
        unit = self.scale**self.degree
        gap = None if measure.gap is None else float(measure.gap) * unit
        row = Record(step, iteration, self.elapsed(), float(measure.energy) * unit, float(measure.residual), gap)
        self.history.append(row)
        if self.callback:
            self.callback(row)

    def absorb(self, other: "Run") -> None:
        """Add a run that went on beside this one."""
        self.history += other.history
        self.count(other.iterations, other.converged)

    def beside(self) -> "Run":
        """A run under the same rule, for a separate part of the problem on another thread."""
        return Run(self.tol, self.max_iter, self.callback, self.scale, self.degree, started=self.started)

    def elapsed(self) -> float:
        """Seconds since the run began."""
        return time.perf_counter() - self.started

    def inner(self, tol: float | None = None, max_iter: int | None = None) -> "Run":
        """A silent run, for a subproblem that is solved inside one iteration of this one."""
        return Run(tol, max_iter, scale=self.scale, degree=self.degree)
