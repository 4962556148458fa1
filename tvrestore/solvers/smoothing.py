"""Gaussian smoothing, interpolation and the structure tensor, on all cores."""

import math
from collections.abc import Sequence

import numpy as np
from numpy import ndarray

from ..operators.layout import reflected
from ..operators.sampling import double
from ..threads import slabs, spread

LONG = 128  # runs that are shorter than this are blurred many at a time


def _along(x: ndarray, axis: int, width: float) -> ndarray:
    from ..kernels.blur import convolve

    radius = math.ceil(3 * width)
    size = x.shape[axis]
    inner = math.prod(x.shape[axis + 1 :])
    taps = np.exp(-0.5 * (np.arange(radius + 1) / width) ** 2)
    taps = (taps / (2 * taps.sum() - 1)).astype(x.dtype)
    mirror = inner * reflected(np.arange(-radius, size + radius), size)
    evenly = inner * np.arange(2 * radius + 1)
    lines = np.ascontiguousarray(x).reshape(-1, size * inner if inner < LONG else inner)
    out = np.empty_like(lines)

    def work(some: slice) -> None:
        padded = np.empty(len(mirror) * inner if inner < LONG else 0, x.dtype)
        convolve(lines, size, taps, mirror, evenly, some.start, some.stop, padded, out)

    spread(work, slabs(lines.shape, 1 << 18))
    return out.reshape(x.shape)


def gaussian(x: ndarray, widths: Sequence[float]) -> ndarray:
    """Blur the last axes with the given standard deviations, reflecting at the border."""
    for axis, width in enumerate(widths, x.ndim - len(widths)):
        if width > 0:
            x = _along(x, axis, width)
    return x


def doubled(image: ndarray, shape: Sequence[int]) -> ndarray:
    """`sampling.double` of (channels, *space), in one pass. An image that is stored by rows stays so."""
    from ..kernels import doubling

    if image.ndim > 3:
        slices = double(np.moveaxis(image, 1, -1), shape[:1]) if len(shape) > 2 else np.moveaxis(image, 1, -1)
        planes = np.moveaxis(slices, -1, 0).reshape(-1, *image.shape[-2:])
        return doubled(planes, shape[-2:]).reshape(-1, len(image), *shape[-2:]).swapaxes(0, 1)
    is_by_rows = image.swapaxes(0, 1).flags.c_contiguous
    sources = image.swapaxes(0, 1)[None] if is_by_rows else np.ascontiguousarray(image)[:, :, None]
    out = np.empty((len(sources), shape[0], sources.shape[2], shape[1]), image.dtype)

    def work(rows: slice) -> None:
        scratch = [np.zeros(size + 2 * doubling.WIDE, image.dtype) for size in (image.shape[-1], shape[1])]
        for source, target in zip(sources, out):
            doubling.double(source, rows.start, rows.stop, *scratch, target)

    spread(work, slabs(tuple(shape)))
    return out[0].swapaxes(0, 1) if is_by_rows else out[:, :, 0]


def structure_tensor(slopes: ndarray, widths: Sequence[float]) -> ndarray:
    """The blurred sum over channels of ∇u ∇uᵀ, as its lower triangle row by row: (entries, *space)."""
    pairs = [(i, j) for i in range(slopes.shape[1]) for j in range(i + 1)]
    tensor = np.empty((len(pairs), *slopes.shape[2:]), slopes.dtype)
    for entry, (i, j) in zip(tensor, pairs):
        entry[...] = gaussian(np.einsum("c...,c...->...", slopes[:, i], slopes[:, j]), widths)
    return tensor


def _central(x: ndarray, axis: int, out: ndarray) -> None:
    """Twice the central difference along an axis. Indices clamp at the border."""
    x = np.moveaxis(x, axis, 0)
    out = np.moveaxis(out, axis, 0)
    np.subtract(x[2:], x[:-2], out=out[1:-1])
    out[0] = x[min(1, len(x) - 1)] - x[0]
    out[-1] = x[-1] - x[max(-2, -len(x))]


class Blocks:
    """Blocks that cover some cells of a 2-D image, for the structure tensor at those cells alone.

    The image is blurred by `inner` before central differences, and their products by `outer` after.
    """

    def __init__(self, shape: Sequence[int], rows: ndarray, columns: ndarray, inner: float, outer: float) -> None:
        height, width = shape
        side = 24 if len(rows) < 0.1 * height * width else 160
        margin = math.ceil(3 * inner) + math.ceil(3 * outer) + 1
        across = width // side + 1
        self.inner = inner
        self.outer = outer
        self.size = tall, wide = min(side + 2 * margin, height), min(side + 2 * margin, width)
        numbers = rows // side * across + columns // side
        self.order = np.argsort(numbers, kind="stable")
        counts = np.bincount(numbers)
        used = np.flatnonzero(counts)
        self.tops = np.clip(used // across * side - margin, 0, height - tall)
        self.lefts = np.clip(used % across * side - margin, 0, width - wide)
        # The cells in that order: where each block's begin, and each one's block and place within it.
        self.starts = np.concatenate([[0], np.cumsum(counts[used])])
        self.owners = np.repeat(np.arange(len(used)), counts[used])
        self.rows = rows[self.order] - self.tops[self.owners]
        self.columns = columns[self.order] - self.lefts[self.owners]

    def structure(self, image: ndarray) -> ndarray:
        """The tensor (yy, xy, xx) of (channels, rows, columns) at the cells."""
        views = np.lib.stride_tricks.sliding_window_view(image, (1, *self.size))[..., 0, :, :]
        out = np.empty((3, len(self.order)))

        def work(some: slice) -> None:
            # The blocks go last, so that the blur's loops are long along both of their axes.
            tiles = np.ascontiguousarray(np.moveaxis(views[:, self.tops[some], self.lefts[some]], 1, -1))
            tiles = gaussian(tiles, (self.inner, self.inner, 0))
            slopes = np.empty((len(tiles), 2, *tiles.shape[1:]), tiles.dtype)
            for axis in range(2):
                _central(tiles, axis + 1, slopes[:, axis])
            tensor = structure_tensor(slopes, (self.outer, self.outer, 0))
            own = slice(self.starts[some.start], self.starts[some.stop])
            out[:, self.order[own]] = tensor[:, self.rows[own], self.columns[own], self.owners[own] - some.start] / 4

        spread(work, slabs((len(self.tops), *self.size), 1 << 16))
        return out
