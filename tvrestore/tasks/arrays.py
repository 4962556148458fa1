"""Check a user's array, and settle which of its axes are channels and which are solved jointly."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from numpy import ndarray

from .. import registry
from ..errors import InputError, ParameterError
from ..methods.spec import Method
from ..parameters import check_number
from ..threads import by_rows

ChannelAxis = int | Literal["auto"] | None


def as_array(values: Any, name: str = "the image", complex_too: bool = False) -> ndarray:
    """A real, non-empty array. The masked cells of a masked array become NaN."""
    array = np.asanyarray(values)
    if array.dtype.kind not in "biuf" + "c" * complex_too:
        raise InputError(f"{name} must hold real numbers, not {array.dtype}")
    if array.size == 0 or array.ndim == 0:
        raise InputError(f"{name} has no cells: its shape is {array.shape}")
    if isinstance(array, np.ma.MaskedArray):
        return np.ma.filled(array.astype(float_type(array.dtype)), np.nan)
    return np.asarray(array.view(np.uint8) if array.dtype == bool else array)


def float_type(dtype: np.dtype) -> np.dtype:
    """The smallest floating-point type that holds every value of `dtype`."""
    return np.promote_types(dtype, np.float32) if dtype.itemsize <= 8 or dtype.kind == "c" else np.dtype(float)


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
        slices = "`slicewise=True`, or " if dims == 3 else ""
        remedy = (
            f"Use {slices}a method that does, such as {', '.join(others[:3])}." if others else "Check `channel_axis`."
        )
        raise InputError(f"{method.name} does not work in {dims}-D. {remedy}")


def all_finite(image: ndarray) -> bool:
    """Whether (channels, *space) has no NaN and no infinity."""
    return image.dtype.kind != "f" or all(by_rows(image.shape, lambda part: np.isfinite(image[part]).all()))


def solved_dims(shape: Sequence[int], slicewise: bool) -> int:
    """How many of the last axes of space are solved jointly: up to three, or two if `slicewise`."""
    dims = min(len(shape), 2 if slicewise else 3)
    return 2 if dims == 3 and shape[-3] == 1 else dims
