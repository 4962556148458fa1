"""Morozov's discrepancy principle: the weight at which a restoration leaves as much residual as there is noise."""

import math
from collections.abc import Callable

from .run import Measure, Run, Stop

FIRST_SLOPE = 0.4  # of the residual's logarithm against the weight's, as is usual near the answer
MIN_SLOPE = 0.02
MIN_RISE = 1e-3  # of the residual, per e-fold of the weight; below it, nothing is left to smooth


def search(
    residual_at: Callable[[float], float],
    sigma: float,
    first: float,
    count: int,
    run: Run,
    stop: Stop,
    min_fall: float = -math.inf,
) -> float:
    """By secants on the logarithms, kept inside the bracket. `residual_at` is a root mean square of `count` values.

    Where no weight leaves so little, it ends once the residual falls by less than `min_fall` for each e-fold.
    Where none leaves so much, it ends once the residual has stopped rising.
    """
    tol = stop.tol
    low = -math.inf
    high = math.inf
    place = math.log(first)
    before: tuple[float, float] | None = None

    def advance(_: int) -> Measure:
        nonlocal low, high, place, before
        residual = residual_at(math.exp(place))
        miss = math.log(max(residual / sigma, 1e-9))
        is_still_too_high = miss > 0 and low == -math.inf
        if before and is_still_too_high and before[1] - miss < min_fall * (before[0] - place):
            return Measure(residual**2 * count / 2, 0.0)
        is_still_too_low = miss < 0 and high == math.inf
        if before and is_still_too_low and residual > 0 and miss - before[1] < MIN_RISE * (place - before[0]):
            return Measure(residual**2 * count / 2, 0.0)
        if abs(miss) > tol:
            low, high = (place, high) if miss < 0 else (low, place)
            slope = FIRST_SLOPE if before is None else max((miss - before[1]) / (place - before[0]), MIN_SLOPE)
            before = (place, miss)
            place = place - min(max(miss / slope, -1), 1)
            if not low < place < high:
                place = (low + high) / 2
        return Measure(residual**2 * count / 2, abs(miss))

    run.search("weight", advance, stop)
    return math.exp(place)
