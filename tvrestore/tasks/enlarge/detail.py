"""How much fine detail a picture has, which tells how much more its enlargement lacks."""

import math

import numpy as np
from numpy import ndarray

ORDER = 4  # of the differences. So high an order sees only the top octave, and no slope or smooth hill.
GAIN = math.sqrt(math.comb(2 * ORDER, ORDER))  # of those differences on white noise
MIN_SHARE = 0.05  # of the variance; less would be lost in the error of the noise's level
FACTOR = 2.0  # with it, a sharp photograph's detail is about the rms step between its pixels


def finest_detail(crops: ndarray, factors: tuple[int, ...], sigma: float = 0.0) -> float:
    """The deviation of the top octave of an array, along those of its last axes that are enlarged.

    White noise of level `sigma` is taken off.
    """
    axes = [axis for axis, factor in enumerate(factors, -len(factors)) if factor > 1]
    differences = np.concatenate([np.diff(crops.astype(float), ORDER, axis).ravel() for axis in axes] or [np.empty(0)])
    differences = differences[np.isfinite(differences)]
    variance = np.mean(differences**2) / GAIN**2 if differences.size else 0.0
    return FACTOR * math.sqrt(max(variance - sigma**2, MIN_SHARE * variance))
