"""The block estimator for a whole image: the level of white noise in each channel, and over all of them."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from ..lazy import LazyArray
from ..operators.colour import mix, mixing
from ..operators.sampling import checked_span, crops, extremes, rescaled
from ..threads import spread
from . import awgn
from .blocks import quantile

SAMPLE_CELLS = 1 << 19  # of each channel; the flattest twentieth of them still gives the level to 1%
MEDIAN_VALUES = 4096  # the centre only has to keep single precision exact, so a few values will do
MIN_CHROMA_SHARE = 0.5  # of luma's level; chroma noise is blotchy, and hides from the finest band
MAX_EQUAL_RATIO = 1.2  # levels that differ by less may differ by their texture alone


class Normalised(NamedTuple):
    """Crops in single precision, centred and divided by `scale`, with NaN for every value that is not finite."""

    values: ndarray
    scale: float


def normalised(raw: ndarray, opponent: bool) -> Normalised:
    """(channels, *space) near 0 and within a range of 1, in luma and chroma if `opponent`."""
    centres = np.zeros(len(raw))
    scale = 0.0
    is_finite = raw.dtype.kind != "f" or np.isfinite(raw).all()
    for c, channel in enumerate(raw):
        values = channel.ravel() if is_finite else channel[np.isfinite(channel)]
        if values.size:
            centres[c] = quantile(np.sort(values[:: values.size // MEDIAN_VALUES + 1].astype(float)), 0.5)
            scale = max(scale, *(abs(end - float(centres[c])) for end in extremes(values)))
    scale = checked_span(scale) or 1.0
    sample = rescaled(raw, centres.reshape(-1, *(1,) * (raw.ndim - 1)), scale)
    if not is_finite:
        sample[~np.isfinite(sample)] = np.nan
    return Normalised(mix(mixing(len(raw), opponent), sample), scale)


@dataclass(frozen=True)
class BlockEstimate:
    """The noise of (channels, *space), if it is white. Nothing is estimated until it is asked for."""

    image: LazyArray
    opponent: bool

    @cached_property
    def raw_levels(self) -> ndarray:
        """The deviation in each channel of the model's basis."""
        raw = crops(self.image, SAMPLE_CELLS)
        sample, scale = normalised(raw, self.opponent)
        dead = awgn.noiseless(raw)
        if self.opponent:
            dead = np.broadcast_to(dead.mean(axis=0, dtype=np.float32), dead.shape)
        return scale * np.array(spread(lambda c: awgn.estimate(sample[c], dead[c]), range(len(raw))))

    @cached_property
    def levels(self) -> ndarray:
        """The same, with a floor under chroma."""
        levels = self.raw_levels.copy()
        if self.opponent:
            levels[1:] = np.maximum(levels[1:], MIN_CHROMA_SHARE * levels[0])
        return levels

    @property
    def sigma(self) -> float:
        """The root mean square over channels."""
        return float(np.sqrt(np.mean(self.levels**2)))

    @property
    def balance(self) -> list[float]:
        """Each channel's level over `sigma`, or ones where the difference is slight."""
        ratios = np.where(self.levels > 0, self.levels / (self.sigma or 1), 1)
        is_unequal = ratios.max() > MAX_EQUAL_RATIO * ratios.min()
        return ratios.tolist() if is_unequal else [1.0] * len(ratios)
