"""Find dust, hairs, scratches and creases in a scanned print.

A small network gives each pixel the odds that damage has changed it. It knows marks of up to about six pixels across,
so a large scan is looked at in halves of its size too. A mark is kept if it is likely somewhere, and then as far as it
is plausible: Canny's hysteresis.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy import ndarray

from ... import fitted
from ...operators.sampling import halve, push_pull
from ...solvers.correction import Evidence, correction
from ...solvers.smoothing import doubled, gaussian

LEVEL = 0.07  # of the picture's range: the unit of the network's inputs
SURROUNDINGS = 4.0  # pixels: the width of the mean from which a mark stands out
PRIOR_ODDS = 3.0  # the network's output is bounded, so its log-odds are centred this far below 0
KNOWN_SIZE = 6  # pixels across
USUAL_SIZE = 0.012  # of the longer side; the widest crease that is sought unasked
LIKELY, PLAUSIBLE = 1.4, -1.4  # log-odds, at a sensitivity of 1
LOG_ODDS_PER_OCTAVE = 1.2  # of the sensitivity
MIN_SIDE = 16


def _sharpness(luma: ndarray) -> list[float]:
    """How grainy and how sharp the print is, each near 0 for a usual one. Quantiles are blind to sparse damage."""
    rows = luma[:: len(luma) // 128 + 1]
    bends, wide_steps = np.abs(np.diff(rows, 2)), np.abs(rows[:, 4:] - rows[:, :-4])
    floor = 0.02 * LEVEL
    grain = math.log((np.median(bends) + floor) / (0.25 * LEVEL))
    sharpness = math.log((np.quantile(bends, 0.9) + floor) / (0.5 * np.quantile(wide_steps, 0.9) + floor))
    return [grain / 2, sharpness]


def evidence(luma: ndarray) -> Evidence:
    """The network's view of luma that runs from 0 to about 1: its detail, its surroundings and its brightness."""
    surroundings = gaussian(luma, (SURROUNDINGS,) * 2)
    with_brightness = luma + np.float32(LEVEL) * (luma - np.float32(0.5))
    traits = np.array([*_sharpness(luma), 0, 0, 0, 0], np.float32).clip(-2, 2)
    return Evidence(surroundings[None], with_brightness[None], luma[None], np.array([LEVEL]), traits)


def _hysteresis(log_odds: ndarray, shift: float) -> ndarray:
    from scipy.ndimage import label

    regions, count = label(log_odds > PLAUSIBLE - shift, np.ones((3, 3)))
    is_kept = np.zeros(count + 1, bool)
    is_kept[regions[log_odds > LIKELY - shift]] = True
    return is_kept[regions]


@dataclass(frozen=True)
class Search:
    """`size` is the width of the widest mark, in pixels. A `sensitivity` above 1 marks more."""

    size: float | None = None
    sensitivity: float = 1.0

    def halvings(self, space: tuple[int, ...]) -> int:
        size = self.size or USUAL_SIZE * max(space)
        wanted = math.ceil(math.log2(size / KNOWN_SIZE)) if self.size else round(math.log2(size / KNOWN_SIZE))
        return max(min(wanted, int(math.log2(min(space) / MIN_SIDE))), 0)

    def __call__(self, image: ndarray) -> ndarray:
        """The damaged cells of (channels, rows, columns). Cells that are not finite are never among them."""
        luma = image.mean(axis=0, dtype=np.result_type(image.dtype, np.float32))
        known = np.isfinite(luma)
        sample = luma[known][:: known.size // 65521 + 1]
        low, high = np.quantile(sample, [0.002, 0.998]) if sample.size else (0, 0)
        if min(luma.shape) < MIN_SIDE or not high > low:
            return np.zeros(luma.shape, bool)
        luma = ((luma - low) / (high - low)).astype(np.float32)
        pyramid = [luma if known.all() else push_pull(luma[None], known[None])[0]]
        for _ in range(self.halvings(luma.shape)):
            pyramid.append(halve(pyramid[-1], 2))

        shift = LOG_ODDS_PER_OCTAVE * math.log2(self.sensitivity)
        marks = None
        for plane in pyramid[::-1]:
            seen = evidence(plane)
            log_odds = correction(fitted.layers("damage-finder"), seen, 1)[0] / np.float32(LEVEL) - PRIOR_ODDS
            own = _hysteresis(log_odds, shift)
            marks = own if marks is None else own | (doubled(np.float32(marks[None]), plane.shape)[0] > 0.3)
        return marks & known
