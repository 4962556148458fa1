"""What the automatic parameters of inpainting are chosen from: the known cells of a sample."""

from functools import cached_property

import numpy as np
from numpy import ndarray

from ...operators.sampling import extremes

MIN_BOUND_SHARE = 0.02
MIN_BOUND_CELLS = 8


class HoleStatistics:
    """Measurements of a sample (channels, *space), with NaN in its holes, in the data's own units."""

    def __init__(self, sample: ndarray, dims: int, sigma: float | None) -> None:
        self.sample = sample.astype(float)
        self.dims = dims
        self.sigma = sigma or 0.0
        self.channels = len(sample)

    @staticmethod
    def _mean_length(differences: list[ndarray]) -> float:
        lengths = np.concatenate([np.sqrt(np.square(one).sum(axis=0)).ravel() for one in differences])
        lengths = lengths[np.isfinite(lengths)]
        # Without the largest, which are the seams between the sample's crops as often as edges.
        return float(np.minimum(lengths, np.percentile(lengths, 97) or np.inf).mean()) if lengths.size else 0.0

    @cached_property
    def contrast(self) -> float:
        """The standard deviation of the known values, as a length over channels; 1 if they are all alike."""
        known = [channel[np.isfinite(channel)] for channel in self.sample]
        return float(np.sqrt(sum(values.var() for values in known if values.size))) or 1.0

    @cached_property
    def slope(self) -> float:
        """The mean size of a difference between neighbours."""
        steps = [np.diff(self.sample, axis=axis) for axis in range(-self.dims, 0)]
        return self._mean_length(steps) or 0.1 * self.contrast

    @cached_property
    def roughness(self) -> float:
        """Second differences over first ones: near 0 for a smooth surface, and 1.7 for white noise."""
        bends = [np.diff(self.sample, 2, axis=axis) for axis in range(-self.dims, 0)]
        return self._mean_length(bends) / self.slope

    @cached_property
    def drawn(self) -> bool:
        """Whether this is a drawing: nearly all neighbours are alike, and the few edges carry the contrast."""
        steps = np.sqrt(np.square(np.diff(self.sample)).sum(axis=0))
        steps = steps[np.isfinite(steps)]
        return bool(steps.size and np.mean(steps < 0.01 * self.contrast) > 0.85)

    @cached_property
    def bounds(self) -> list[float | None]:
        """The lowest and the highest value, if so many cells have it that the data cannot pass it."""
        known = self.sample[np.isfinite(self.sample)]
        enough = max(MIN_BOUND_SHARE * known.size, MIN_BOUND_CELLS)
        return [end if np.count_nonzero(known == end) >= enough else None for end in extremes(known)] or [None, None]

    @cached_property
    def gap(self) -> float:
        """The width of a typical hole, in cells: twice its area over its rim."""
        hole = np.isnan(self.sample).any(axis=0)
        rim = sum(np.count_nonzero(np.diff(hole, axis=axis)) for axis in range(-self.dims, 0))
        return 2 * np.count_nonzero(hole) / max(rim, 1)
