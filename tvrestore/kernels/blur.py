"""Convolution with a symmetric filter along one axis, reflecting at the border."""

from numpy import ndarray

from .compile import helper, kernel


@helper
def _add_pairs(a: ndarray, b: ndarray, near: float, c: ndarray, d: ndarray, far: float, out: ndarray) -> None:
    for i in range(out.size):
        out[i] += near * (a[i] + b[i]) + far * (c[i] + d[i])


@helper
def _copy(source: ndarray, out: ndarray) -> None:
    for i in range(out.size):
        out[i] = source[i]


@kernel
def convolve(
    flat: ndarray, size: int, inner: int, taps: ndarray, mirror: ndarray, first: int, last: int,
    padded: ndarray, result: ndarray,
) -> None:  # fmt: skip
    """Filter the middle axis of a flattened (outer, size, inner) array, on lines `first` to `last`.

    `taps` runs outward from the centre, whose tap is halved, and is of even length. `mirror[i + radius]`
    is the index that stands for i. A line is a run of the last axis. If there is room in `padded`, it
    spans the last two instead.
    """
    radius = taps.size - 1
    length = size * inner if padded.size else inner
    for line in range(first, last):
        target, base, at = result[line * length : (line + 1) * length], line - line % size, line % size + radius
        if padded.size:
            source = flat[line * length :]
            _copy(source, padded[radius * inner : radius * inner + length])
            for k in range(2 * radius):
                i = k if k < radius else k + size
                _copy(source[mirror[i] * inner :], padded[i * inner : (i + 1) * inner])
        for i in range(length):
            target[i] = 0
        for k in range(0, radius, 2):
            if padded.size:
                a, b = padded[(radius - k) * inner :], padded[(radius + k) * inner :]
                c, d = padded[(radius - k - 1) * inner :], padded[(radius + k + 1) * inner :]
            else:
                a, b = flat[(base + mirror[at - k]) * inner :], flat[(base + mirror[at + k]) * inner :]
                c, d = flat[(base + mirror[at - k - 1]) * inner :], flat[(base + mirror[at + k + 1]) * inner :]
            _add_pairs(a, b, taps[k], c, d, taps[k + 1], target)
