"""Arrays that may stay on disk, and are read a box at a time."""

from typing import Any, Protocol

import numpy as np
from numpy import ndarray

Box = tuple[slice, ...]


class LazyArray(Protocol):
    """Anything that has a shape and a type, and gives an array for a box. A NumPy array is one."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype: ...

    def __getitem__(self, box: Any, /) -> ndarray: ...


class WritableArray(LazyArray, Protocol):
    """A lazy array whose boxes can be set too."""

    def __setitem__(self, box: Any, values: Any, /) -> None: ...


def loaded(array: LazyArray) -> ndarray:
    """All of an array, with no copy if it is in memory already."""
    if hasattr(array, "__array__"):
        return np.asarray(array)
    return array[tuple(slice(0, size) for size in array.shape)]
