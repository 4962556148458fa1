"""The exact minimiser of  ½‖u − f‖² + weight·Σ|∇u|  in one dimension."""

import numpy as np
from numpy import ndarray


def taut_string(signal: ndarray, weight: float) -> ndarray:
    """The slopes of a string pulled taut inside a tube of radius `weight` around the running sum."""
    from ..kernels.taut_string import pull_taut

    if weight == 0:
        return signal
    sums = np.concatenate([[0.0], np.cumsum(signal, dtype=float)])
    slopes = np.empty(signal.size)
    pull_taut(sums, float(weight), np.empty((2, sums.size), np.int64), np.zeros((2, 2), np.int64), slopes)
    return slopes.astype(signal.dtype)
