"""Between a user's array and what a method sees: (channels, *space), centred and scaled."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy import ndarray

from .. import registry
from ..errors import ConvergenceWarning, InputError, ParameterError
from ..methods.spec import Method, check_number
from ..result import Record, Result
from ..solvers.run import Run
from ..threads import by_rows

ChannelAxis = int | Literal["auto"] | None
Callback = Callable[[Record], object] | None


def as_array(values: Any, name: str = "the image") -> ndarray:
    """A real, non-empty array. The masked cells of a masked array become NaN."""
    array = np.asanyarray(values)
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold real numbers, not {array.dtype}")
    if array.size == 0 or array.ndim == 0:
        raise InputError(f"{name} has no cells: its shape is {array.shape}")
    if isinstance(array, np.ma.MaskedArray):
        return np.ma.filled(array.astype(float_type(array.dtype)), np.nan)
    return np.asarray(array.view(np.uint8) if array.dtype == bool else array)


def float_type(dtype: np.dtype) -> np.dtype:
    """The smallest floating-point type that holds every value of `dtype`."""
    return np.promote_types(dtype, np.float32) if dtype.itemsize <= 8 else np.dtype(float)


def guess_channel_axis(shape: Sequence[int]) -> int | None:
    """A last or first axis of up to four entries holds channels, if two other axes remain."""
    if len(shape) >= 3:
        for axis in (len(shape) - 1, 0):
            if shape[axis] <= 4:
                return axis
    return None


def resolve_channel_axis(shape: Sequence[int], channel_axis: ChannelAxis) -> int | None:
    """The channel axis as a non-negative number, or None."""
    if channel_axis == "auto":
        return guess_channel_axis(shape)
    if channel_axis is None:
        return None
    if not isinstance(channel_axis, int | np.integer) or len(shape) < 2 or not -len(shape) <= channel_axis < len(shape):
        raise InputError(f"channel axis {channel_axis} does not fit data of shape {tuple(shape)}")
    return int(channel_axis) % len(shape)


def channels_first(array: ndarray, axis: int | None) -> ndarray:
    """A (channels, *space) view."""
    return array[None] if axis is None else np.moveaxis(array, axis, 0)


def channels_back(image: ndarray, axis: int | None) -> ndarray:
    """The inverse of `channels_first`."""
    return image[0] if axis is None else np.moveaxis(image, 0, axis)


def grid_steps(spacing: Sequence[float] | None, dims: int) -> tuple[float, ...]:
    """The spacings of the last `dims` axes over the smallest of them."""
    if spacing is None:
        return (1.0,) * dims
    sizes = check_number("spacing", spacing, kind=tuple, positive=True)
    if len(sizes) < dims:
        raise ParameterError(f"spacing needs {dims} numbers for this data, one per axis, not {len(sizes)}")
    return tuple(size / min(sizes[-dims:]) for size in sizes[-dims:])


def check_dims(task: str, method: Method, dims: int) -> None:
    """Refuse data of a dimension that the method lacks, and name methods that have it."""
    if dims not in method.dims:
        others = [name for name in registry.names(task) if dims in registry.get(task, name).dims]
        slices = ", or --slicewise" if dims == 3 else ""
        remedy = f"Use {' or '.join(others[:3])}{slices}." if others else "Check --channel-axis."
        raise InputError(f"{method.name} does not work in {dims}-D. {remedy}")


@dataclass(frozen=True)
class Scaling:
    """The shift of each channel and the common scale that bring data near 0 and to a range of 1."""

    offsets: ndarray
    scale: float

    @classmethod
    def of(cls, image: ndarray, known: ndarray | None = None) -> "Scaling":
        """Measured on the `known` cells of (channels, *space)."""
        offsets, scale = np.zeros(len(image)), 0.0
        for c, channel in enumerate(image):
            values = channel if known is None else channel[known[c % len(known)]]
            if values.size:
                offsets[c] = np.median(values.flat[:: values.size // 1021 + 1].astype(float))
                scale = max(scale, _span(values[None]))
        if not np.isfinite(scale):
            raise InputError("the values span more than floating point can hold; mark the extremes as nodata")
        return cls(offsets.reshape(-1, *(1,) * (image.ndim - 1)), scale or 1.0)

    def apply(self, image: ndarray, real: Any) -> ndarray:
        """The scaled data, of type `real` and contiguous."""
        wide, data = np.promote_types(float_type(image.dtype), real), np.empty(image.shape, real)

        def work(part: tuple) -> None:
            with np.errstate(invalid="ignore", over="ignore"):
                shifted = np.subtract(image[part], self.offsets.astype(wide), dtype=wide, order="C")
                np.divide(shifted, wide.type(self.scale), out=data[part])

        by_rows(image.shape, work)
        return data


def _span(image: ndarray) -> float:
    lows, highs = zip(*by_rows(image.shape, lambda part: (image[part].min(), image[part].max())))
    return float(max(highs)) - float(min(lows))


def all_finite(image: ndarray) -> bool:
    """Whether (channels, *space) has no NaN and no infinity."""
    return image.dtype.kind != "f" or all(by_rows(image.shape, lambda part: np.isfinite(image[part]).all()))


def diverged(method: str) -> InputError:
    """The error for a result that is not finite."""
    return InputError(f"{method} diverged with these parameters; try ones nearer the automatic values")


def precision(tol: float | None, dims: int) -> type:
    """Single precision, unless the tolerance is beyond it or the data is only a signal."""
    return np.float64 if dims == 1 or (tol is not None and 0 < tol < 1e-5) else np.float32


def start_run(tol: float | None, max_iter: int | None, callback: Callback) -> Run:
    """A run under the user's stopping rule, once that is checked."""
    return Run(check_number("tol", tol), check_number("max_iter", max_iter, kind=int, low=1), callback)


def finish(
    image: ndarray, method: Method, solver: str, params: dict[str, Any], sigma: float | None, run: Run
) -> Result:
    """The result of a run, with a warning if it did not converge."""
    if not run.converged and run.tol != 0:
        message = f"{method.name} stopped after {run.iterations} iterations without meeting its tolerance"
        warnings.warn(message, ConvergenceWarning, stacklevel=4)
    return Result(
        image, method.name, solver, params, sigma, run.history, run.iterations, run.converged,
        run.elapsed(), run.details,
    )  # fmt: skip


def solved_dims(shape: Sequence[int], slicewise: bool) -> int:
    """How many of the last axes of space are solved jointly: up to three, or two if `slicewise`."""
    dims = min(len(shape), 2 if slicewise else 3)
    return 2 if dims == 3 and shape[-3] == 1 else dims
