"""Arrays in raw files, read and written a box at a time without holding the file in memory."""

import math
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy import ndarray

from ..tiling.tiles import Box, whole

SPAN = 1 << 25  # the most bytes mapped at once: mapped pages count as the process's own


@dataclass(frozen=True)
class Mapped:
    """A C-ordered array of type `stored`, which starts `offset` bytes into a file."""

    path: Path
    shape: tuple[int, ...]
    stored: np.dtype
    offset: int = 0

    @classmethod
    def create(cls, path: Path, shape: tuple[int, ...], dtype: np.dtype, header: bytes = b"") -> "Mapped":
        """A new file of zeros. Its space is claimed now, as a full disk would crash a mapped write."""
        size = len(header) + math.prod(shape) * dtype.itemsize
        with path.open("wb") as file:
            file.write(header)
            file.truncate(size)
            if hasattr(os, "posix_fallocate"):
                os.posix_fallocate(file.fileno(), 0, size)
        return cls(path, shape, dtype, len(header))

    @property
    def dtype(self) -> np.dtype:
        return self.stored.newbyteorder("=")

    def _parts(self, box: Box, writing: bool) -> Iterator[tuple[ndarray, tuple]]:
        """Short-lived views of the file that together cover the box, each with its place in the box."""
        strides = [math.prod(self.shape[k + 1 :]) * self.stored.itemsize for k in range(len(self.shape))]
        axis = next(k for k, stride in enumerate(strides) if stride <= SPAN)
        step = SPAN // strides[axis]
        run = box[axis]
        for lead in np.ndindex(*(part.stop - part.start for part in box[:axis])):
            base = self.offset + sum((part.start + k) * stride for part, k, stride in zip(box, lead, strides))
            for start in range(run.start, run.stop, step):
                shape = (min(step, run.stop - start), *self.shape[axis + 1 :])
                view = np.memmap(self.path, self.stored, "r+" if writing else "r", base + start * strides[axis], shape)
                yield (
                    view[(slice(None), *box[axis + 1 :])],
                    (*lead, slice(start - run.start, start - run.start + step)),
                )

    def __getitem__(self, box: Box) -> ndarray:
        box = whole(self.shape, box)
        out = np.empty([part.stop - part.start for part in box], self.dtype)
        for view, place in self._parts(box, writing=False):
            out[place] = view
        return out

    def __setitem__(self, box: Box, values: ndarray) -> None:
        for view, place in self._parts(whole(self.shape, box), writing=True):
            view[...] = values[place]


@dataclass(frozen=True)
class Lazy:
    """An array that `read` computes a box at a time."""

    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[Box], ndarray]

    def __getitem__(self, box: Box) -> ndarray:
        return self.read(whole(self.shape, box))
