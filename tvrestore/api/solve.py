"""tvrestore.solve."""

import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy import ndarray
from numpy.typing import ArrayLike

from ..degradations.linear import Linear, from_channels, to_channels
from ..errors import InputError, NoiseWarning, ParameterError
from ..parameters import check_number
from ..result import Result
from ..tasks import arrays, runs
from ..tasks import solve as solving
from ..tasks.request import Request


def _scene_shape(shape: Sequence[int] | None, start: ndarray | None) -> tuple[int, ...]:
    if shape is None and start is None:
        raise InputError("give the scene's `shape`, or a `start` that has it")
    sides: Any = np.shape(start) if shape is None else shape  # type: ignore[arg-type]
    if np.shape(sides) not in ((2,), (3,)):
        raise InputError(f"the scene must have two or three axes, and its `shape` is {sides}")
    checked = tuple(check_number("each side of the scene", side, kind=int, low=1) for side in sides)
    if start is not None and (start.shape != checked or not np.isfinite(start).all()):
        raise InputError(f"`start` must be a finite array of shape {checked}, and has shape {start.shape}")
    return checked


def _bounds(low: float | None, high: float | None) -> solving.Bounds:
    if np.ndim(low) or np.ndim(high):  # type: ignore[arg-type]
        raise ParameterError("`min` and `max` are single numbers")
    low = -math.inf if low is None or low == -math.inf else check_number("min", low, low=-math.inf)
    high = math.inf if high is None or high == math.inf else check_number("max", high, low=-math.inf)
    if not low < high:
        raise ParameterError(f"`min` must be below `max`, and {low:g} is not below {high:g}")
    return low, high


def solve(
    measured: ArrayLike,
    operator: Any,
    method: str | None = None,
    *,
    shape: Sequence[int] | None = None,
    sigma: float | None = None,
    start: ArrayLike | None = None,
    min: float | None = None,
    max: float | None = None,
    spacing: Sequence[float] | None = None,
    solver: str | None = None,
    tol: float | None = None,
    max_iter: int | None = None,
    callback: runs.Callback = None,
    jobs: int | None = None,
    **params: Any,
) -> Result:
    """Find the scene u that minimises ½‖A·u − measured‖² + weight·R(u), for any linear operator A.

    Parameters
    ----------
    measured
        Real or complex data of any shape. Values that are not finite count as missing.
    operator
        Anything that SciPy's `aslinearoperator` takes, which acts on the flattened scene; or a pair of functions
        (forward, adjoint) on shaped arrays. The adjoint must pass a dot test. The scene is complex if the adjoint
        gives complex values, unless there are bounds.
    method
        The prior R: "tv" (the default), "llt", "tgv", "tv-stokes" or "nonlocal-tv".
    shape
        The scene's, with two or three axes. By default it is that of `start`.
    sigma
        The noise's deviation in each measurement, or in each of its real and imaginary parts. Without a `weight`,
        that is chosen so that the residual has this size.
    start
        A scene to start from, such as an earlier result.
    min, max
        Bounds on the scene, which make it real.
    spacing
        The sides of a cell. Differences are taken per shortest side.
    **params
        The `weight`, and the prior's other parameters.

    The other arguments are those of `denoise`.

    Examples
    --------
    A square comes back from a third as many random sums as it has pixels.

    >>> import numpy as np, tvrestore
    >>> scene = np.pad(np.ones((8, 8)), 5)
    >>> matrix = np.random.default_rng(0).normal(size=(108, scene.size))
    >>> result = tvrestore.solve(matrix @ scene.ravel(), matrix, "tv", shape=scene.shape, weight=0.05)
    >>> bool(np.abs(result.image - scene).max() < 0.01)
    True
    """
    run = runs.start_run(tol, max_iter, callback)
    data = arrays.as_array(measured, "`measured`", complex_too=True)
    if not np.isfinite(data).any():
        raise InputError("`measured` has no finite values")
    first = None if start is None else arrays.as_array(start, "`start`", complex_too=True)
    bounds = _bounds(min, max)
    linear = Linear.checked(operator, data, _scene_shape(shape, first), is_real=any(map(math.isfinite, bounds)))
    count = int(np.count_nonzero(linear.known)) * (1 + linear.is_data_complex)
    observation = solving.Observation(linear.as_observed(data), linear, count)
    if spacing is not None and np.size(spacing) != len(linear.scene_shape):
        raise ParameterError(f"`spacing` needs {len(linear.scene_shape)} numbers, one for each axis of the scene")
    request = Request(method, solver, params, sigma, spacing=spacing)
    first = None if first is None else to_channels(first, linear.is_scene_complex)
    with runs.on_cores(jobs):
        inverter, scene = solving.solve(observation, request, first, bounds, run)
    run.details["misfit"] = observation.misfit(scene)
    for message in run.details.get("warnings", ()):
        warnings.warn(message, NoiseWarning, stacklevel=2)
    return inverter.result(from_channels(scene), run)
