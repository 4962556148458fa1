"""Drive the fused total-variation kernel, a band of rows on each core."""

import math
from collections.abc import Sequence

import numpy as np
from numpy import ndarray

from ..operators.layout import LINE, aligned_zeros
from ..threads import spread
from . import bands
from .dual import momenta
from .run import Measure, Run, Stop

NEGLIGIBLE = 1e-15  # a lesser weight's square would vanish in single precision, and so does its effect
UNEVEN = 4  # gains that differ by more get no longer steps, as the kernel's projection could then cycle


def _by_rows(array: ndarray) -> ndarray:
    """(entries, rows, *plane) in the kernel's order, (rows, entries, places). It is copied only if need be."""
    return np.ascontiguousarray(array.swapaxes(0, 1)).reshape(array.shape[1], len(array), -1)


class _Band(bands.Band):
    """One core's share: the data, the state of the iteration, and scratch rows."""

    def __init__(self, own: slice, margin: int, depth: int, data: ndarray, metric: ndarray | None) -> None:
        super().__init__(own, margin)
        self.data = _by_rows(data[:, self.held])
        rows, channels, size = self.data.shape
        real = data.dtype
        self.metric = None
        if metric is not None:
            self.metric = _by_rows(metric[:, self.held].astype(real, copy=False))
        self.dual, self.ahead = aligned_zeros((2, rows, channels, data.ndim - 1, size), real)
        self.pressure = aligned_zeros((rows, size), real) if channels > 1 else None
        self.state = [one for one in (self.dual, self.ahead, self.pressure) if one is not None]
        # Rows are padded so that the kernel may read one line past their end, where `edges` is zero.
        width = data.shape[-1]
        padded = ((size + width) // LINE + 2) * LINE
        self.scratch = (
            width,
            aligned_zeros((padded,), real) if data.ndim > 3 else None,
            aligned_zeros((depth, channels, padded), real),
            aligned_zeros((2, padded), real),
        )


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

    if weight < NEGLIGIBLE:
        run.direct(step, Measure(0.0, 0.0, 0.0))
        return data
    if data.ndim == 2:  # a signal is an image of one row
        flat = None if metric is None else np.repeat(metric[:, None], 3, axis=0) * [[[0]], [[0]], [[1]]]
        steps = (math.inf, *steps)
        return solve(data[:, None], weight, run, step, stop, gains=gains, steps=steps, huber=huber, metric=flat)[:, 0]

    channels, rows, *plane = data.shape
    real = data.dtype
    rates = (np.maximum(gains, max(gains) / UNEVEN) ** -2.0 / (4 * sum(h**-2 for h in steps))).astype(real)
    edges = bands.edges(plane, steps[1:], real)
    factors = np.asarray(gains, real)
    numbers = np.array([weight, 1 / steps[0], huber], real)
    # Huber's penalty makes the dual strongly convex, which caps the momentum.
    root = math.sqrt(huber / (huber + weight / float(rates.min())))
    schedule = momenta((1 - root) / (1 + root))

    margin = stop.check_every + 2
    depth = bands.in_flight(stop.check_every, data.nbytes // rows * (3 * data.ndim + 1))
    parts = spread(lambda own: _Band(own, margin, depth, data, metric), bands.split(rows, data.size, margin))
    image = np.empty((rows, channels, math.prod(plane)), real)
    sums = np.empty((rows, 2))

    def advance(iterations: int) -> Measure:
        due = np.fromiter(schedule, real, iterations)

        def work(band: _Band) -> None:
            model = (band.metric, edges, factors, numbers)
            own = band.own
            for done in range(0, iterations, depth):
                state = (band.dual, band.ahead, band.pressure)
                iterate(band.data, *state, *model, rates, due[done : done + depth], *band.scratch)
            measure(band.data, band.dual, *model, *band.scratch, band.lead, image[own], sums[own])

        spread(work, parts)
        bands.trade(parts)
        return Measure.from_gap(*sums.sum(axis=0))

    run.iterate(step, advance, stop)
    return image.swapaxes(0, 1).reshape(data.shape)
