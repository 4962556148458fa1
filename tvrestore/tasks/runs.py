"""Start a run under the caller's settings, and turn it into a result."""

import inspect
import traceback
import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import cache
from typing import Any

import numpy as np
from numpy import ndarray

from .. import threads
from ..errors import ConvergenceWarning, InputError
from ..methods.spec import Method
from ..parameters import check_number
from ..result import Record, Result
from ..solvers.run import Run

Callback = Callable[[Record], object] | None


def diverged(method: str) -> InputError:
    """The error for a result that is not finite."""
    return InputError(f"{method} diverged with these parameters; try ones nearer the automatic values")


@cache
def _keep_freed_memory() -> None:
    """Free one large block that was never touched. The GNU allocator then keeps smaller ones for reuse.

    Otherwise it hands each image-sized array back to the system, and fetching its pages again takes a tenth of a run.
    """
    np.empty(30 << 20, np.uint8)


def start_run(tol: float | None, max_iter: int | None, callback: Callback) -> Run:
    """A run under the user's stopping rule, once that is checked."""
    _keep_freed_memory()
    return Run(check_number("tol", tol), check_number("max_iter", max_iter, kind=int, low=1), callback)


def on_cores(jobs: int | None) -> AbstractContextManager:
    """A block that uses at most `jobs` cores, once that is checked."""
    return threads.limit(check_number("jobs", jobs, kind=int, low=1))


def _callers_level() -> int:
    """The stack level of the first frame outside this package, which is where a warning belongs."""
    modules = (frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(inspect.currentframe()))
    return next((level for level, name in enumerate(modules) if not name.startswith("tvrestore.")), 1)


def finish(
    image: ndarray, method: Method, solver: str, params: dict[str, Any], sigma: float | None, run: Run
) -> Result:
    """The result of a run, with a warning if it did not converge."""
    if not run.converged and run.tol != 0:
        message = f"{method.name} stopped after {run.iterations} iterations without meeting its tolerance"
        warnings.warn(message, ConvergenceWarning, stacklevel=_callers_level())
    return Result(
        image,
        method.name,
        solver,
        params,
        sigma,
        run.history,
        run.iterations,
        run.converged,
        run.elapsed(),
        run.details,
    )
