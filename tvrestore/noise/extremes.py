"""Two kinds of noise that are too skewed for a curve of levels to describe, and that show themselves plainly."""

import numpy as np
from numpy import ndarray

from .reader import Reading

EMPTY = 0.2  # the share of cells with no photon, which is that of a mean count of 1.6
DISPERSION = (0.75, 1.6)  # of counts, whose variance is their mean; the scene's own slopes add a little
FEW_LOOKS = 0.42  # the deviation over the mean, from which speckle has under six looks
PROPORTIONAL = 1.5  # how far that ratio may vary with brightness


def counted_photons(channel: ndarray) -> tuple[float, float] | None:
    """The gain and the dark level, if a channel holds whole photons and many of its cells caught none."""
    values = channel[np.isfinite(channel)].astype(float)
    if values.size < 1000 or np.mean(values == (dark := values.min())) < EMPTY or len(levels := np.unique(values)) < 3:
        return None
    gain = levels[1] - dark
    if np.abs((levels - dark) / gain - np.rint((levels - dark) / gain)).max() > 0.01:
        return None
    # Second differences of counts have six times their variance. Bright cells are left out, as slopes show in them.
    counts = (channel.astype(float) - dark) / gain
    means = (counts[..., :-2] + counts[..., 1:-1] + counts[..., 2:]) / 3
    dim = (means > 0) & (means < 10)
    if np.count_nonzero(dim) < 100 or np.count_nonzero(dim) < 0.3 * np.count_nonzero(means > 0):
        return None
    dispersion = np.sum(np.diff(counts, 2)[dim] ** 2) / 6 / np.sum(means[dim])
    return (float(gain), float(dark)) if DISPERSION[0] < dispersion < DISPERSION[1] else None


def is_strong_speckle(reading: Reading, channel: ndarray) -> bool:
    """Whether the values are intensities whose noise is in proportion to them, and nearly as large."""
    common = reading.occupancy > 0.04
    if np.nanmin(channel) < 0 or np.count_nonzero(common) < 3 or np.isfinite(reading.clipped[1]):
        return False
    brightness = reading.brightness[common]
    if not 0 < 2 * brightness[0] < brightness[-1]:
        return False
    ratios = (reading.deviation[common] / brightness)[1:]
    return bool(np.median(ratios) > FEW_LOOKS and ratios.max() < PROPORTIONAL * ratios.min())
