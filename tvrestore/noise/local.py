"""Local means, for noise whose level or bias is measured from place to place."""

import numpy as np
from numpy import ndarray


def mean_around(values: ndarray, weights: ndarray, width: float) -> ndarray:
    """A weighted mean over about a Gaussian of deviation `width`, in the last two axes of (channels, *space).

    It is NaN where there is no weight.
    """
    from scipy.ndimage import uniform_filter1d

    sums = np.stack([np.where(weights > 0, values, 0) * weights, weights]).astype(float)
    for axis in range(max(sums.ndim - 2, 2), sums.ndim):
        for _ in range(3):
            uniform_filter1d(sums, 2 * round(width) + 1, axis, sums, "reflect")
    return sums[0] / np.where(sums[1] > 1e-9, sums[1], np.nan)
