"""Convolution with a symmetric filter along one axis, reflecting at the border."""

from numpy import ndarray

from .compile import helper, kernel


@helper
def _add_pair(before: ndarray, after: ndarray, tap: float, out: ndarray) -> None:
    for i in range(out.size):
        out[i] += tap * (before[i] + after[i])


@kernel
def convolve(
    flat: ndarray, size: int, inner: int, taps: ndarray, mirror: ndarray, first: int, last: int,
    padded: ndarray, result: ndarray,
) -> None:  # fmt: skip
    """Filter the middle axis of a flattened (outer, size, inner) array, on lines `first` to `last`.

    `taps` runs outward from the centre, whose tap is halved. `mirror[i + radius]` is the index that
    stands for i. A line is a run of the last axis, or of the middle one if `inner` is 1.
    """
    radius = taps.size - 1
    for line in range(first, last):
        if inner == 1:
            target = result[line * size : (line + 1) * size]
            for i in range(size + 2 * radius):
                padded[i] = flat[line * size + mirror[i]]
        else:
            target = result[line * inner : (line + 1) * inner]
        for i in range(target.size):
            target[i] = 0
        for k in range(radius + 1):
            if inner == 1:
                before, after = padded[radius - k :], padded[radius + k :]
            else:
                base, at = line - line % size, line % size + radius
                before = flat[(base + mirror[at - k]) * inner :]
                after = flat[(base + mirror[at + k]) * inner :]
            _add_pair(before, after, taps[k], target)
