"""Gaussian smoothing and the structure tensor, on all cores."""

import math
from collections.abc import Sequence

import numpy as np
from numpy import ndarray
from numpy.lib.stride_tricks import sliding_window_view

from ..threads import slabs, spread


def _along(x: ndarray, axis: int, width: float) -> ndarray:
    from ..kernels.blur import convolve

    radius = math.ceil(3 * width)
    size = x.shape[axis]
    inner = math.prod(x.shape[axis + 1 :])
    taps = np.exp(-0.5 * (np.arange(radius + 1) / width) ** 2)
    taps[0] /= 2
    taps = (taps / (2 * taps.sum())).astype(x.dtype)
    mirror = np.pad(np.arange(size), radius, mode="symmetric")
    flat = x.ravel()
    out = np.empty(x.size, x.dtype)
    line = size if inner == 1 else inner

    def work(lines: slice) -> None:
        convolve(flat, size, inner, taps, mirror, lines.start, lines.stop, np.empty(len(mirror), x.dtype), out)

    spread(work, slabs((x.size // line, line), 1 << 18))
    return out.reshape(x.shape)


def gaussian(x: ndarray, widths: Sequence[float]) -> ndarray:
    """Blur the last axes with the given standard deviations, reflecting at the border."""
    for axis, width in enumerate(widths, x.ndim - len(widths)):
        if width > 0:
            x = _along(x, axis, width)
    return x


def structure_tensor(slopes: ndarray, widths: Sequence[float]) -> ndarray:
    """The blurred sum over channels of ∇u ∇uᵀ, as its lower triangle row by row: (entries, *space)."""
    pairs = [(i, j) for i in range(slopes.shape[1]) for j in range(i + 1)]
    tensor = np.empty((len(pairs), *slopes.shape[2:]), slopes.dtype)
    for entry, (i, j) in zip(tensor, pairs):
        entry[...] = gaussian(np.einsum("c...,c...->...", slopes[:, i], slopes[:, j]), widths)
    return tensor


def structure_at(image: ndarray, rows: ndarray, columns: ndarray, inner: float, outer: float) -> ndarray:
    """The structure tensor (yy, xy, xx) of a 2-D image at some cells, from blocks around those cells only.

    The image is blurred by `inner` before central differences, and their products by `outer` after.
    """
    height, width = image.shape[1:]
    side = 32 if len(rows) < 0.1 * height * width else 160
    margin = math.ceil(3 * inner) + math.ceil(3 * outer) + 1
    tall = min(side + 2 * margin, height)
    wide = min(side + 2 * margin, width)
    across = width // side + 1
    blocks, owners = np.unique(rows // side * across + columns // side, return_inverse=True)
    tops = np.clip(blocks // across * side - margin, 0, height - tall)
    lefts = np.clip(blocks % across * side - margin, 0, width - wide)
    views = sliding_window_view(image, (tall, wide), axis=(1, 2))  # type: ignore[call-overload]
    order = np.argsort(owners, kind="stable")
    out = np.empty((3, len(rows)))
    starts = np.searchsorted(owners[order], np.arange(len(blocks) + 1))

    def work(some: slice) -> None:
        tiles = gaussian(np.ascontiguousarray(views[:, tops[some], lefts[some]]), (inner, inner))
        slopes = np.empty((len(tiles), 2, *tiles.shape[1:]), tiles.dtype)
        for k, axis in enumerate((-2, -1)):
            source = np.moveaxis(tiles, axis, 0)
            target = np.moveaxis(slopes[:, k], axis, 0)
            np.subtract(source[2:], source[:-2], out=target[1:-1])
            target[0] = source[min(1, len(source) - 1)] - source[0]
            target[-1] = source[-1] - source[max(-2, -len(source))]
        tensor = structure_tensor(slopes, (outer, outer))
        wanted = order[starts[some.start] : starts[some.stop]]
        block = owners[wanted]
        out[:, wanted] = tensor[:, block - some.start, rows[wanted] - tops[block], columns[wanted] - lefts[block]] / 4

    spread(work, slabs((len(blocks), tall, wide), 1 << 17))
    return out
