"""Drive the fused primal-dual kernel, which does for one channel what `dual.primal_dual` does, on all cores."""

import math
from collections.abc import Sequence

import numpy as np
from numpy import ndarray

from ..operators.layout import aligned_zeros, staggered
from ..threads import spread
from . import bands
from .dual import step_sizes
from .run import Measure, Run, Stop


class _Band(bands.Band):
    def __init__(self, own: slice, margin: int, image: ndarray) -> None:
        super().__init__(own, margin)
        held = image[self.held]
        size = image[0].size
        pitch = staggered(size + (image.shape[-1] if image.ndim > 2 else 0))
        self.fields = aligned_zeros((len(held), 2 + image.ndim, pitch), image.dtype)
        self.fields[:, :2, :size] = held.reshape(len(held), 1, size)
        self.state = [self.fields[:, 1:]]


def solve(image: ndarray, weight: float, run: Run, step: str, stop: Stop, steps: Sequence[float]) -> ndarray:
    """Minimise ½‖u − image‖² + weight·Σ|∇u| in 1 to 3 dimensions. The image has no axis for channels."""
    from ..kernels.primal_dual import IMAGE, iterate, measure

    if image.ndim == 1:  # a signal is an image of one row
        return solve(image[None], weight, run, step, stop, (math.inf, *steps))[0]
    if 0 < (run.tol or 0) < 1e-4:  # in single precision, the rounding of flat regions alone keeps the gap above 1e-5
        image = image.astype(float, copy=False)
    rows, *plane = image.shape
    real = image.dtype
    margin = stop.check_every + 2
    numbers = np.array([weight, *(1 / h for h in (steps[0], *steps[:0:-1]))], real)
    model = (bands.edges(plane, steps[1:], real), numbers, plane[-1] if len(plane) > 1 else None)
    schedule = step_sizes(4 * sum(h**-2 for h in steps))
    sums = np.empty((rows, 2))
    depth = bands.in_flight(stop.check_every, image[0].nbytes * (2 + image.ndim))
    parts = spread(lambda own: _Band(own, margin, image), bands.split(rows, image.size, margin))

    def advance(iterations: int) -> Measure:
        due = np.fromiter(schedule, (real, 2), iterations)

        def work(band: _Band) -> None:
            for done in range(0, iterations, depth):
                iterate(band.fields, *model, due[done : done + depth])
            measure(band.fields, *model, band.lead, sums[band.own])

        spread(work, parts)
        bands.trade(parts)
        return Measure.from_gap(*sums.sum(axis=0))

    run.iterate(step, advance, stop)
    out = np.empty((rows, image[0].size), real)
    for band in parts:
        out[band.own] = band.fields[band.lead :][: len(out[band.own]), IMAGE, : out.shape[1]]
    return out.reshape(image.shape)
