"""Gaussian smoothing and the structure tensor, on all cores."""

import math
from collections.abc import Sequence

import numpy as np
from numpy import ndarray

from ..threads import slabs, spread


def _along(x: ndarray, axis: int, width: float) -> ndarray:
    from ..kernels.blur import convolve

    radius, size, inner = math.ceil(3 * width), x.shape[axis], math.prod(x.shape[axis + 1 :])
    taps = np.exp(-0.5 * (np.arange(radius + 1) / width) ** 2)
    taps[0] /= 2
    taps = (taps / (2 * taps.sum())).astype(x.dtype)
    mirror = np.pad(np.arange(size), radius, mode="symmetric")
    flat, out, line = x.ravel(), np.empty(x.size, x.dtype), size if inner == 1 else inner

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
