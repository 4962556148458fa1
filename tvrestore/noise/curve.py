"""The noise level function σ(u), and its variance-stabilising transform ∫ du / σ(u), with an unbiased inverse.

For photons that transform is Anscombe's, and for speckle it is the logarithm.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from numpy import ndarray

KNOTS = 8
# Evenly spaced in the normal distribution, so that the rarest bright and dark values are followed closely.
_PROBABILITIES = np.array([0.001, 0.005, 0.02, 0.06, 0.12, 0.2, 0.3, 0.4, 0.5])
_PROBABILITIES = np.concatenate([_PROBABILITIES, 1 - _PROBABILITIES[-2::-1]])
MAX_LINE_MISFIT = 0.12  # the rms relative error up to which a curve counts as a line
ANSCOMBE = 3 / 8  # the shift, in photons, that best evens out the variance of small counts
SUBDIVISIONS = 12  # of each piece of the curve, in the transform's table
LINEAR_EXTENSION = 1e6  # how far, in its own spans, the table goes on straight
MAX_SKEWNESS = 2.5  # the approximation of skewed noise holds up to here
MIN_SLOPE = 0.4  # of the expected transform, over that of the transform
_NORMAL, _WEIGHTS = np.polynomial.hermite_e.hermegauss(21)
_WEIGHTS /= _WEIGHTS.sum()


def knots(values: ndarray, count: int = KNOTS) -> ndarray:
    """Rising brightnesses that span some values, and lie closer where those are common.

    Their density is the square root of the values' density: half way between even steps and quantiles.
    """
    ordered = np.sort(values, None).astype(float)
    quantiles = np.interp(_PROBABILITIES * (len(ordered) - 1), np.arange(len(ordered)), ordered)
    lengths = np.sqrt(np.diff(_PROBABILITIES) * np.diff(quantiles))
    places = np.concatenate([[0], np.cumsum(lengths)])
    return np.interp(np.linspace(0, places[-1], count), places, quantiles)


def _misfit(values: ndarray) -> float:
    """The rms relative error of the best straight line through evenly spaced, positive values."""
    places = np.arange(len(values))
    line = np.polyval(np.polyfit(places, values, 1, w=1 / values), places)
    return float(np.sqrt(np.mean((line / values - 1) ** 2)))


def law_of(deviation: ndarray) -> Literal["photons", "speckle"] | None:
    """Which line some rising deviations follow, at even steps of brightness: that of the variance, or their own."""
    deviation = deviation / deviation.max()
    as_photons = _misfit(deviation**2) / 2
    as_speckle = _misfit(deviation)
    if min(as_photons, as_speckle) > MAX_LINE_MISFIT:
        return None
    # Over a short range both fit, and photons are the more common.
    return "speckle" if as_speckle < 0.6 * as_photons else "photons"


def _continued(inputs: ndarray, outputs: ndarray) -> tuple[ndarray, ndarray]:
    """A table for `np.interp`, carried on in a straight line far beyond both ends."""
    far = LINEAR_EXTENSION * (inputs[-1] - inputs[0])
    below, above = np.diff(outputs)[[0, -1]] / np.diff(inputs)[[0, -1]]
    return (
        np.concatenate([[inputs[0] - far], inputs, [inputs[-1] + far]]),
        np.concatenate([[outputs[0] - far * below], outputs, [outputs[-1] + far * above]]),
    )


def _looked_up(values: ndarray, table: tuple[ndarray, ndarray]) -> ndarray:
    """Values through a table. Those that are not finite stay as they are."""
    if values.dtype == np.uint8:
        return np.interp(np.arange(256), *table).astype(np.float32)[values]
    from ..kernels.tables import look_up

    inputs, outputs = table
    slopes = np.diff(outputs) / np.maximum(np.diff(inputs), np.finfo(float).tiny)
    out = np.empty(values.shape)
    look_up(values.astype(float, order="C").ravel(), inputs, outputs, slopes, out.reshape(-1))
    return out


def _skewed(skewness: ndarray) -> ndarray:
    """For each skewness, the values (n, nodes) of noise of deviation 1, whose mean under `_WEIGHTS` is an expectation.

    They are Wilson and Hilferty's cube of a normal variable, which is close to a Gamma variable.
    """
    sixth = np.clip(skewness, -MAX_SKEWNESS, MAX_SKEWNESS)[:, None] / 6
    noise = _NORMAL + sixth * (_NORMAL**2 - 1) + sixth**2 / 3 * (_NORMAL**3 - 3 * _NORMAL)
    return noise / np.sqrt(noise**2 @ _WEIGHTS)[:, None]


@dataclass(frozen=True)
class Curve:
    """The `deviation` at each rising `brightness`. The transform brings it to `level` everywhere."""

    brightness: ndarray
    deviation: ndarray
    level: float

    def _growth(self) -> ndarray:
        """The slope of the variance at each knot, over a step that the noise itself does not dwarf."""
        variance = self.deviation**2
        shortest = 0.5 * self.deviation
        slopes = np.zeros(len(variance))
        for knot, brightness in enumerate(self.brightness):
            beyond = np.flatnonzero(self.brightness - brightness > shortest)
            low, high = (knot, beyond[0]) if beyond.size else (0, -1)
            step = max(self.brightness[high] - self.brightness[low], shortest[high])
            slopes[knot] = (variance[high] - variance[low]) / step
        return slopes

    def _subdivided(self) -> tuple[ndarray, ndarray, ndarray]:
        """Closely spaced values, with the deviation and the variance's slope at each.

        Single pixels and small spots lie beyond the outer knots, and get their deviation.
        """
        variance = self.deviation**2
        growth = self._growth()
        span = max(self.brightness[-1] - self.brightness[0], self.deviation.max())
        corners = np.concatenate([[self.brightness[0] - span], self.brightness, [self.brightness[-1] + span]])
        variance = np.pad(variance, 1, "edge")
        growth = np.pad(growth, 1, "edge")
        places = np.linspace(0, len(corners) - 1, SUBDIVISIONS * (len(corners) - 1) + 1)
        values, deviation, growth = (
            np.interp(places, range(len(corners)), one) for one in (corners, variance**0.5, growth)
        )
        distinct = np.diff(values, prepend=-np.inf) > 1e-9 * span
        return values[distinct], deviation[distinct], growth[distinct]

    @cached_property
    def _tables(self) -> tuple[tuple[ndarray, ndarray], tuple[ndarray, ndarray]]:
        """The transform, and the inverse of its expected value under the noise."""
        values, deviation, growth = self._subdivided()
        slopes = self.level / np.sqrt(deviation**2 + ANSCOMBE * np.maximum(growth, 0) ** 2)
        stabilised = np.concatenate([[0], np.cumsum(np.diff(values) * (slopes[1:] + slopes[:-1]) / 2)])
        forward = _continued(values, stabilised)
        # Counts and speckle, like all of the natural exponential family, have the skewness V′ / σ.
        noisy = values[:, None] + deviation[:, None] * _skewed(growth / deviation)
        expected = np.interp(noisy, *forward) @ _WEIGHTS
        # Where the curve bends sharply the expectation may stall, and its inverse would magnify what noise is left.
        expected = np.maximum.accumulate(expected - MIN_SLOPE * stabilised) + MIN_SLOPE * stabilised
        return forward, _continued(expected, values)

    def forward(self, values: ndarray) -> ndarray:
        """The transform of noisy values."""
        return _looked_up(values, self._tables[0])

    def inverse(self, means: ndarray) -> ndarray:
        """The values whose noisy transforms have these means. The plain inverse would come out too dark."""
        return _looked_up(means, self._tables[1])
