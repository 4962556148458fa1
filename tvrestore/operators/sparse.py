"""Stencils as sparse matrices on the unknown cells alone, so that cost follows the hole."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy import ndarray

from ..threads import spread
from .regions import dilate
from .stencils import TAPS, Stencil

Taps = dict[tuple[int, ...], float]


def taps_of(stencil: Stencil) -> list[Taps]:
    """Each row of a one-unknown stencil, as weights by offset."""
    rows = []
    for row in stencil.rows:
        offsets = itertools.product((-1, 0, 1), repeat=len(row.orders))
        weights = {at: row.mix[0] * np.prod([TAPS[o][d + 1] for o, d in zip(row.orders, at)]) for at in offsets}
        rows.append({at: float(weight) for at, weight in weights.items() if weight})
    return rows


class Unknowns:
    """The cells to solve for, and the `places` near them where a 3-wide stencil reads one.

    Vectors are (channels, cells). A field is (channels, rows, places).
    """

    def __init__(self, mask: ndarray) -> None:
        self.mask = mask
        self.shape = mask.shape
        self.cells = np.flatnonzero(mask)
        self.places = np.flatnonzero(dilate(mask, 1))
        self.coordinates = [axis.astype(np.int32) for axis in np.unravel_index(self.places, self.shape)]
        self._numbers = np.zeros(mask.size, np.int32)  # counted from 1; pages that stay 0 cost no memory
        self._numbers[self.cells] = np.arange(1, len(self.cells) + 1)

    def take(self, image: ndarray) -> ndarray:
        """The unknown cells of (channels, *space), in double precision."""
        return image.reshape(len(image), -1)[:, self.cells].astype(float, order="C")

    def put(self, image: ndarray, values: ndarray) -> ndarray:
        """Write the unknown cells of a contiguous image in place, and return it."""
        image.reshape(len(image), -1)[:, self.cells] = values
        return image

    def at_places(self, array: ndarray) -> ndarray:
        """An array whose last axes are space, read at the places."""
        return array.reshape(*array.shape[: -len(self.shape)], -1)[..., self.places]

    def neighbours(self, some: slice) -> tuple[ndarray, ndarray, ndarray]:
        """For some places in 2-D, each (places, 9): the 3×3 cells' flat indices, their numbers among the
        unknowns (−1 if known), and their offsets after clamping at the border, as 5·dy + dx."""
        near = np.array([-1, 0, 1], np.int32)
        down, across = (
            np.clip(at[some, None] + near, 0, n - 1) - at[some, None] for at, n in zip(self.coordinates, self.shape)
        )
        flat = (self.places[some, None, None] + down[:, :, None] * self.shape[1] + across[:, None]).reshape(-1, 9)
        return flat, self._numbers[flat] - 1, (5 * down[:, :, None] + across[:, None]).reshape(-1, 9).astype(np.int8)

    def operator(self, rows: Sequence[Taps], image: ndarray) -> tuple[Any, ndarray]:
        """(A, b) with A·take(u) + b the rows' field, flattened, for any u that equals `image` elsewhere."""
        from scipy import sparse

        flat = image.reshape(len(image), -1)
        count = len(self.places)
        strides = np.cumprod([1, *self.shape[:0:-1]])[::-1]
        blocks = []
        fixed = np.zeros((len(image), len(rows), count))
        for k, taps in enumerate(rows):
            numbers = np.empty((count, len(taps)), np.int32)
            for n, (offset, weight) in enumerate(taps.items()):
                read = self.places
                for at, step, size, stride in zip(self.coordinates, offset, self.shape, strides):
                    if step:  # indices clamp at the border
                        read = read + (at != (size - 1 if step > 0 else 0)) * (step * stride)
                numbers[:, n] = self._numbers[read]
                known = np.flatnonzero(numbers[:, n] == 0)
                fixed[:, k, known] += weight * flat[:, read[known]].astype(float)
            free = numbers > 0
            values = np.broadcast_to(np.array(list(taps.values())), free.shape)[free]
            starts = np.concatenate([[0], np.cumsum(free.sum(axis=1))]).astype(np.int32)
            blocks.append(sparse.csr_array((values, numbers[free] - 1, starts), (count, len(self.cells))))
        return sparse.vstack(blocks, format="csr"), fixed.reshape(len(image), -1)


def each_channel(function: Callable[[ndarray], ndarray], vectors: ndarray) -> ndarray:
    """A function of each channel's vector, side by side if they are long."""
    work = map if vectors.size < 30_000 else spread
    return np.stack(list(work(function, np.ascontiguousarray(vectors))))


def times(matrix: Any, vectors: ndarray) -> ndarray:
    """The matrix times each channel's vector."""
    return each_channel(matrix.__matmul__, vectors)
