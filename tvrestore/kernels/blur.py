"""Convolution with a symmetric filter along one axis, reflecting at the border."""

from numpy import ndarray

from .compile import kernel
from .tracing import Carried, Memory, Value, along, counted, traced


@traced
def _blend(source: Memory, starts: Memory, first: Value, taps: Memory, out: Memory) -> None:
    """Weigh the runs of `source` that begin at `starts`, from the `first` of those on."""
    middle = starts + (first + taps.shape[0] - 1)
    for at in along(out):
        total = Carried((source + middle[0])[at] * taps[0])
        for k in counted(1, taps.shape[0]):
            total.value += ((source + middle[0 - k])[at] + (source + middle[k])[at]) * taps[k]
        out[at] = total.value


@traced
def _pad(x: Memory, mirror: Memory, radius: Value, inner: Value, padded: Memory) -> None:
    for at in along(x):
        padded[at + radius * inner] = x[at]
    for side in (0, mirror.shape[0] - radius):
        for i in counted(side, side + radius):
            for j in counted(0, inner):
                padded[i * inner + j] = x[mirror[i] + j]


@kernel
def convolve(
    x: ndarray,
    size: int,
    taps: ndarray,
    mirror: ndarray,
    evenly: ndarray,
    first: int,
    last: int,
    padded: ndarray,
    out: ndarray,
) -> None:
    """Filter the middle axis of an (outer, size, inner) array, on lines `first` to `last`.

    `x` and `out` are (lines, entries). A line is a run of the last axis. If there is room in `padded`, it spans the
    last two instead. `taps` runs outward from the centre. `mirror[i + radius]` is `inner` times the index that stands
    for i, and `evenly[i]` is `inner` times i.
    """
    for line in range(first, last):
        if len(padded):
            _pad(x[line], mirror, len(taps) - 1, evenly[1], padded)
            _blend(padded, evenly, 0, taps, out[line])
        else:
            top = line - line % size
            _blend(x[top : top + size], mirror, line % size, taps, out[line])
