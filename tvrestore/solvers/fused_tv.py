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

from ..threads import cores, spread
from .dual import momenta
from .run import Measure, Run, Stop

CACHE_BYTES = 8 << 20  # what the rows of the iterations in flight may take


class _Band:
    """Rows `start` to `stop`, their margins, and their dual fields."""

    def __init__(self, start: int, stop: int, margin: int, data: ndarray, dims: int) -> None:
        self.start, self.stop = start, stop
        self.rows = slice(max(start - margin, 0), min(stop + margin, len(data)))
        _, channels, size = data.shape
        self.duals = np.zeros((2, self.rows.stop - self.rows.start, channels, dims, size), data.dtype)

    def view(self, start: int, stop: int) -> ndarray:
        """Both dual fields between two rows of the whole image."""
        return self.duals[:, start - self.rows.start : stop - self.rows.start]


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
    """
    from ..kernels import total_variation

    if weight < 1e-15:  # its square would vanish in single precision, and so does its effect
        run.direct(step, Measure(0.0, 0.0, 0.0))
        return data
    if data.ndim == 2:  # a signal is an image of one row
        flat = None if metric is None else np.repeat(metric[:, None], 3, axis=0) * [[[0]], [[0]], [[1]]]
        steps = (math.inf, *steps)
        return solve(data[:, None], weight, run, step, stop, gains=gains, steps=steps, huber=huber, metric=flat)[:, 0]
    channels, rows, *plane = data.shape
    dims, size, width, real = data.ndim - 1, math.prod(plane), plane[-1], data.dtype
    noisy = np.ascontiguousarray(data.reshape(channels, rows, size).transpose(1, 0, 2))
    lean = np.zeros((1, 1, 1), real)
    if metric is not None:
        lean = np.ascontiguousarray(metric.swapaxes(0, 1), real).reshape(rows, -1, size)
    edges = np.zeros((dims - 1, *plane), real)
    for component, axis in enumerate(range(dims - 1, 0, -1)):
        np.moveaxis(edges[component], axis - 1, 0)[:-1] = 1 / steps[axis]
    edges = edges.reshape(dims - 1, size)
    factors = np.asarray(gains, real)
    rate = 1 / (4 * max(gains) ** 2 * sum(h**-2 for h in steps))
    damping = 1 / (1 + rate * huber / weight)
    numbers = np.array([weight, rate, damping, 1 / steps[0], huber], real)
    root = math.sqrt(1 - damping)  # Huber's penalty makes the dual strongly convex, which caps the momentum
    schedule = momenta((1 - root) / (1 + root))

    margin = stop.stride + 2
    count = max(1, min(cores(), rows // (3 * margin), data.size >> 15))
    cuts = np.linspace(0, rows, count + 1).astype(int).tolist()
    bands = [_Band(start, end, margin, noisy, dims) for start, end in itertools.pairwise(cuts)]
    depth = max(1, min(stop.stride, CACHE_BYTES // (noisy[0].nbytes * (3 * dims + 4))))
    iterate, measure = total_variation.kernels(dims == 3, metric is not None, channels == 1)
    image, sums = np.empty_like(noisy), np.empty((rows, 2))
    # Rows are padded so that the kernel may read one line past their end, where `edges` is zero.
    states = np.zeros((count, depth, channels, total_variation.OWNED, size + width + 16), real)
    spares = np.zeros((count, 3, size + width + 16), real)

    def advance(iterations: int) -> Measure:
        due = np.fromiter(schedule, real, iterations)

        def work(index: int) -> None:
            band, scratch = bands[index], (width, states[index], spares[index])
            f = noisy[band.rows]
            (p, q) = band.duals
            m = lean if metric is None else lean[band.rows]
            for first in range(0, iterations, depth):
                iterate(f, p, q, m, edges, factors, numbers, due[first : first + depth], *scratch)
            own = slice(band.start, band.stop)
            measure(f, p, m, edges, factors, numbers, *scratch, band.start - band.rows.start, image[own], sums[own])

        spread(work, range(count))
        for upper, lower in itertools.pairwise(bands):
            cut = upper.stop
            upper.view(cut, cut + margin)[...] = lower.view(cut, cut + margin)
            lower.view(cut - margin, cut)[...] = upper.view(cut - margin, cut)
        return Measure.from_gap(*sums.sum(axis=0))

    run.iterate(step, advance, stop)
    return image.transpose(1, 0, 2).reshape(data.shape)
