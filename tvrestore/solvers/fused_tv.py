"""Drive the fused total-variation kernel on all cores.

Each core owns a band of rows and a margin of its neighbours'. An iteration spoils one row of the
margin, so bands run a whole stride apart and then trade margins. The result is the same for any
number of bands.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from numpy import ndarray

from ..operators.layout import LINE, aligned_zeros
from ..threads import cores, spread
from .dual import momenta
from .run import Measure, Run, Stop

CACHE_BYTES = 8 << 20  # what the rows of the iterations in flight may take
UNEVEN = 4  # gains that differ by more get no longer steps, as the kernel's projection could then cycle


def _by_rows(array: ndarray) -> ndarray:
    """(entries, rows, *plane) in the kernel's order, (rows, entries, places). It is copied only if need be."""
    return np.ascontiguousarray(array.swapaxes(0, 1)).reshape(array.shape[1], len(array), -1)


class _Band:
    """The rows that one core owns, with their margins: the data, the state of the iteration, and scratch rows."""

    def __init__(self, own: slice, margin: int, depth: int, data: ndarray, metric: ndarray | None) -> None:
        self.own, self.first = own, max(own.start - margin, 0)
        self.data = _by_rows(data[:, self.first : own.stop + margin])
        (rows, channels, size), real = self.data.shape, data.dtype
        self.metric = None
        if metric is not None:
            self.metric = _by_rows(metric[:, self.first : own.stop + margin].astype(real, copy=False))
        self.dual, self.ahead = aligned_zeros((2, rows, channels, data.ndim - 1, size), real)
        self.pressure = aligned_zeros((rows, size), real) if channels > 1 else None
        # Rows are padded so that the kernel may read one line past their end, where `edges` is zero.
        width = data.shape[-1]
        padded = ((size + width) // LINE + 2) * LINE
        self.scratch = (
            width,
            aligned_zeros((padded,), real) if data.ndim > 3 else None,
            aligned_zeros((depth, channels, padded), real),
            aligned_zeros((2, padded), real),
        )

    def take(self, other: "_Band", start: int, stop: int) -> None:
        """Copy another band's state between two rows of the whole image."""
        here, there = (slice(start - band.first, stop - band.first) for band in (self, other))
        self.dual[here], self.ahead[here] = other.dual[there], other.ahead[there]
        if self.pressure is not None and other.pressure is not None:
            self.pressure[here] = other.pressure[there]


def _edges(plane: Sequence[int], steps: Sequence[float], real: np.dtype) -> ndarray:
    """For each axis within a row, from the last: 1 / spacing, and zero on the far border."""
    edges = np.zeros((len(plane), *plane), real)
    for component, axis in enumerate(reversed(range(len(plane)))):
        np.moveaxis(edges[component], axis, 0)[:-1] = 1 / steps[axis]
    return edges.reshape(len(plane), -1)


def solve(
    data: ndarray,
    weight: float,
    run: Run,
    step: str,
    stop: Stop,
    *,
    gains: Sequence[float],
    steps: Sequence[float],
    huber: float = 0.0,
    metric: ndarray | None = None,
) -> ndarray:
    """Minimise ½‖u − data‖² + weight·Σ huber|gains·M∇u| in 1 to 3 dimensions.

    `metric` is M: its lower triangle, row by row, as (entries, *space). Its eigenvalues lie in [0, 1].
    The channels after the first share one gain. Each channel takes the longest step that its gain allows.
    """
    from ..kernels.total_variation import iterate, measure

    if weight < 1e-15:  # its square would vanish in single precision, and so does its effect
        run.direct(step, Measure(0.0, 0.0, 0.0))
        return data
    if data.ndim == 2:  # a signal is an image of one row
        flat = None if metric is None else np.repeat(metric[:, None], 3, axis=0) * [[[0]], [[0]], [[1]]]
        steps = (math.inf, *steps)
        return solve(data[:, None], weight, run, step, stop, gains=gains, steps=steps, huber=huber, metric=flat)[:, 0]

    (channels, rows, *plane), real = data.shape, data.dtype
    rates = (np.maximum(gains, max(gains) / UNEVEN) ** -2.0 / (4 * sum(h**-2 for h in steps))).astype(real)
    edges, factors = _edges(plane, steps[1:], real), np.asarray(gains, real)
    numbers = np.array([weight, 1 / steps[0], huber], real)
    # Huber's penalty makes the dual strongly convex, which caps the momentum.
    root = math.sqrt(huber / (huber + weight / float(rates.min())))
    schedule = momenta((1 - root) / (1 + root))

    margin = stop.stride + 2
    depth = max(1, min(stop.stride, CACHE_BYTES // (data.nbytes // rows * (3 * data.ndim + 1))))
    count = max(1, min(cores(), rows // (3 * margin), data.size >> 15))
    cuts = np.linspace(0, rows, count + 1).astype(int).tolist()
    bands = spread(lambda cut: _Band(slice(*cut), margin, depth, data, metric), itertools.pairwise(cuts))
    image, sums = np.empty((rows, channels, math.prod(plane)), real), np.empty((rows, 2))

    def advance(iterations: int) -> Measure:
        due = np.fromiter(schedule, real, iterations)

        def work(band: _Band) -> None:
            model, own = (band.metric, edges, factors, numbers), band.own
            for done in range(0, iterations, depth):
                state = (band.dual, band.ahead, band.pressure)
                iterate(band.data, *state, *model, rates, due[done : done + depth], *band.scratch)
            measure(band.data, band.dual, *model, *band.scratch, own.start - band.first, image[own], sums[own])

        spread(work, bands)
        for upper, lower in itertools.pairwise(bands):
            cut = upper.own.stop
            upper.take(lower, cut, cut + margin)
            lower.take(upper, cut - margin, cut)
        return Measure.from_gap(*sums.sum(axis=0))

    run.iterate(step, advance, stop)
    return image.swapaxes(0, 1).reshape(data.shape)
