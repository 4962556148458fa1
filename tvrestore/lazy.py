"""Arrays that may stay on disk, and are read a box at a time."""

from dataclasses import dataclass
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


def _bounded(box: Box, shape: tuple[int, ...]) -> list[tuple[int, int]]:
    return [part.indices(size)[:2] for part, size in zip((*box, *(slice(None),) * len(shape)), shape)]


@dataclass(frozen=True)
class Repeated:
    """An array with each cell repeated by a factor on each axis."""

    array: LazyArray
    factors: tuple[int, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(size * by for size, by in zip(self.array.shape, self.factors))

    @property
    def dtype(self) -> np.dtype:
        return self.array.dtype

    def __getitem__(self, box: Box) -> ndarray:
        ends = _bounded(box, self.shape)
        values = self.array[tuple(slice(start // by, -(-stop // by)) for (start, stop), by in zip(ends, self.factors))]
        for axis, by in enumerate(self.factors):
            values = values.repeat(by, axis) if by > 1 else values
        return values[
            tuple(slice(start % by, start % by + stop - start) for (start, stop), by in zip(ends, self.factors))
        ]

    def __array__(self, dtype: object = None, copy: object = None) -> ndarray:
        return Repeated(loaded(self.array), self.factors)[()]


@dataclass(frozen=True)
class Thinned:
    """The inverse of `Repeated`: the first cell of each block."""

    array: LazyArray
    factors: tuple[int, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(size // by for size, by in zip(self.array.shape, self.factors))

    @property
    def dtype(self) -> np.dtype:
        return self.array.dtype

    def __getitem__(self, box: Box) -> ndarray:
        ends = _bounded(box, self.shape)
        values = self.array[tuple(slice(start * by, stop * by) for (start, stop), by in zip(ends, self.factors))]
        return np.ascontiguousarray(values[tuple(slice(None, None, by) for by in self.factors)])
