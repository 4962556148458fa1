"""Find impulse noise: salt and pepper, hot pixels, and values replaced at random."""

import numpy as np
from numpy import ndarray


def _median(channel: ndarray, side: int) -> ndarray:
    """Over a square of the last two axes, or a run of a signal."""
    from scipy.ndimage import median_filter

    sides = [2 * side + 1] if channel.ndim == 1 else [1] * (channel.ndim - 2) + [side, side]
    if channel.dtype.char in "eg":  # SciPy takes neither half nor extended precision
        return median_filter(channel.astype(float), sides, mode="mirror").astype(channel.dtype)
    return median_filter(channel, sides, mode="mirror")


def extremes(image: ndarray) -> tuple[float, float, float]:
    """The lowest and highest values, and the share of cells that are salt or pepper: alone at one of them."""
    values = image[np.isfinite(image)]
    black, white = (float(values.min()), float(values.max())) if values.size else (0.0, 0.0)
    alone = [((channel == black) | (channel == white)) & (channel != _median(channel, 5)) for channel in image]
    share = float(np.mean(alone))
    return black, white, share if share > 0.004 else 0.0


def find(channel: ndarray, black: float, white: float, density: float, threshold: float) -> ndarray:
    """The outliers of one channel, whose gaps have been filled.

    With a `density` of salt and pepper, those are the extreme cells outside solid black or white.
    Otherwise they are the cells further from their median than `threshold` local deviations.
    """
    if density > 0:
        from scipy.ndimage import uniform_filter

        found = np.zeros(channel.shape, bool)
        sides = [25] if channel.ndim == 1 else [1] * (channel.ndim - 2) + [5, 5]
        for at in (channel == black, channel == white):
            found |= at & (uniform_filter(at.astype(np.float32), sides, mode="mirror") < 0.45 + density / 2)
        return found
    distance = np.abs(channel - _median(channel, 3))
    # Neighbours' own distances from a wider median measure how much honest detail there is here.
    detail = _median(np.abs(channel - _median(channel, 5)), 5)
    return distance > threshold * detail + 0.03 * (white - black)
