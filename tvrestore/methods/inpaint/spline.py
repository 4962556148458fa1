"""u = argmin Σ_known (u − f)² + smoothing⁴·∫ (u″² + tension²·u′²) dt,   of which only the gaps are kept

A smoothing spline under tension. Smoothing keeps the noise at a gap's ends from setting its slopes, and tension makes
the slope fade into a straight line. Both are chosen by how well they fill gaps as long as the real ones, cut from the
known samples. Lengths are in the usual step between samples, and a table's uneven times count. A lowest or
highest value that many samples have, as rainfall has 0, bounds the fill.
"""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy import ndarray

from ...parameters import param
from ...solvers.run import Measure, Run
from ..spec import Method
from ._base import Holed

MIN_SMOOTHING = 0.01  # which follows the samples to eight digits
MAX_NODES = 256  # of a gap; the system's condition grows with the fourth power of their number
# The values to try, in lengths of a gap and in their inverse. The first is the plain cubic spline, which wins a tie.
SMOOTHINGS = (0, 0.01, 0.03, 0.1, 0.3)
TENSIONS = (0, 3, 10, 100)
MIN_GAIN = 0.03  # of the error, for which a later setting replaces an earlier one
MIN_TRIAL_GAPS = 4
FOLDS = 3
MAX_SMOOTHING = 100


@dataclass(frozen=True)
class Params:
    smoothing: float = param("the length over which noise beside a gap is averaged", 0.0, high=MAX_SMOOTHING)
    tension: float = param("one over the length within which a slope fades; 0 gives a cubic", 0.0)
    min: float | None = param("the fill is clipped at this", lambda stats: stats.bounds[0], low=-np.inf)
    max: float | None = param("and at this", lambda stats: stats.bounds[1], low=-np.inf)


def _runs(marks: ndarray) -> tuple[ndarray, ndarray]:
    """Where each run of marks starts and stops."""
    edges = np.flatnonzero(np.diff(marks, prepend=False, append=False))
    return edges[::2], edges[1::2]


def _fitted(values: ndarray, hole: ndarray, times: ndarray, smoothing: float, tension: float) -> ndarray:
    """The spline through (channels, samples), by finite differences."""
    from scipy.linalg import solveh_banded

    is_node = np.ones_like(hole)
    for start, stop in zip(*_runs(hole)):
        if stop - start > MAX_NODES:
            is_node[start:stop] = False
            is_node[np.linspace(start, stop - 1, MAX_NODES).astype(int)] = True
    known = ~hole[is_node]
    if np.count_nonzero(known) == 1:
        return np.repeat(values[:, ~hole], len(hole), axis=1)
    steps = np.diff(times[is_node])
    weight = max(smoothing, MIN_SMOOTHING) ** 4
    spans = (steps[:-1] + steps[1:]) / 2
    bends = np.array([1 / steps[:-1], -1 / steps[:-1] - 1 / steps[1:], 1 / steps[1:]]) * np.sqrt(weight / spans)
    slopes = np.array([[-1], [1]]) * tension * np.sqrt(weight / steps)
    diagonals = np.zeros((3, len(known)))
    diagonals[0] = known
    for stencil in (bends, slopes):
        for first, second in itertools.combinations_with_replacement(range(len(stencil)), 2):
            diagonals[second - first, first : first + stencil.shape[1]] += stencil[first] * stencil[second]
    solved = solveh_banded(diagonals, (values[:, is_node] * known).T.astype(float), lower=True).T
    return np.array([np.interp(times, times[is_node], channel) for channel in solved])


def _times(holed: Holed) -> ndarray:
    return np.arange(float(len(holed.hole))) if holed.times is None else holed.times


def solve(holed: Holed, p: Params, run: Run) -> ndarray:
    fitted = _fitted(holed.data, holed.hole, _times(holed), p.smoothing, p.tension)
    image = np.where(holed.hole, fitted, holed.data).astype(holed.data.dtype)
    run.direct("image", Measure.of_change(holed.data, image))
    return image


def _trial_gaps(hole: ndarray, length: int) -> list[ndarray]:
    """Masks of gaps of this length among the known samples, with as many known ones on either side."""
    starts = [np.arange(start + length, stop - 2 * length + 1, length) for start, stop in zip(*_runs(~hole))]
    every = np.concatenate([np.empty(0, int), *starts])
    if len(every) < MIN_TRIAL_GAPS:
        return _trial_gaps(hole, length * 2 // 3) if length > 1 else []
    masks = np.zeros((FOLDS, len(hole)), bool)
    for number, start in enumerate(every):
        masks[number % FOLDS, start : start + length] = True
    return list(masks)


def _tune(holed: Holed, given: Mapping[str, Any]) -> dict[str, float]:
    starts, stops = _runs(holed.hole)
    if not len(starts):
        return {}
    length = int(np.median(np.repeat(stops - starts, stops - starts)))  # of the gap that a missing sample lies in
    trials = _trial_gaps(holed.hole, length)
    if not trials:
        return {}
    times = _times(holed)

    def error(smoothing: float, tension: float) -> float:
        fills = (_fitted(holed.data, holed.hole | hidden, times, smoothing, tension) for hidden in trials)
        misses = [(fill - holed.data)[:, hidden] for fill, hidden in zip(fills, trials)]
        return float(np.abs(np.hstack(misses)).mean()) + 1e-6  # which single precision cannot tell apart

    span = max(length, 1 / SMOOTHINGS[-2])  # so that even single missing samples can have their neighbours averaged
    settings = [
        (min(smoothing * span, MAX_SMOOTHING), tension / (length + 1))
        for smoothing, tension in itertools.product(SMOOTHINGS, TENSIONS)
    ]
    errors = np.array([error(*setting) for setting in settings])
    smoothing, tension = settings[int(np.argmax(errors <= (1 + MIN_GAIN) * errors.min()))]
    return {"smoothing": smoothing, "tension": tension}


METHOD = Method(
    name="spline",
    energy=__doc__,
    summary="A smoothing spline under tension, for gaps in signals",
    choose="The default for signals and tables. It allows for noise, and bends only as far as the signal is seen to.",
    source="Reinsch's smoothing spline, with Schweikert's tension",
    params=Params,
    solve=solve,
    solvers=("direct",),
    dims=(1,),
    tune=_tune,
    takes_times=True,
    margin=lambda p: 16 + int(10 * max(p.smoothing, p.smoothing**2 * p.tension)),
)
