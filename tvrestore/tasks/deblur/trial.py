"""Try a deblurrer on a window of its image, and see whether it amplifies noise or rings."""

import numpy as np
from numpy import ndarray

from ...lazy import LazyArray
from ...operators.sampling import push_pull
from ...solvers.run import Run
from . import windows
from .deblurrer import Deblurrer

SIDE = 128  # or five widths of the PSF, if that is more
CALM = 0.2  # the share of the window that counts as its calmest
AMPLIFIED = 3.0  # by so much the calm parts' detail may grow,
VISIBLE = 0.06  # or else to this share of the window's contrast
BEYOND = 0.15  # of the window's range; values so far outside it are overshoots
MOST_OVERSHOOTS = 0.01  # the share of the cells, on the side that has fewer


def _calm_detail(grey: ndarray) -> float:
    from scipy.ndimage import uniform_filter

    detail = grey - uniform_filter(grey, 7)
    return float(np.sqrt(max(np.quantile(uniform_filter(detail**2, 7), CALM), 0)))


def _grey(planes: ndarray) -> ndarray:
    planes = planes.astype(float)
    return push_pull(planes, np.isfinite(planes)).mean(axis=0).reshape(planes.shape[-2:])


def window_for(image: LazyArray, deblurrer: Deblurrer) -> ndarray:
    """A window of one slice, with strong edges."""
    side = max(SIDE, 5 * max(max(psf.shape) for psf in deblurrer.blurs.psfs))
    return image[(slice(None), *windows.boxes(image, side, 1)[0])]


def harm(deblurrer: Deblurrer, window: ndarray) -> float:
    """Above 1 if the result is plainly harmed.

    Calm parts of a scene stay calm when it is sharpened. Sharp lights overshoot upwards, but rings go both ways.
    """
    before = _grey(window)
    after = _grey(deblurrer.apply(window, Run()))
    allowed = max(AMPLIFIED * _calm_detail(before), VISIBLE * float(before.std()))
    margin = BEYOND * np.ptp(before)
    overshoots = min(np.mean(after < before.min() - margin), np.mean(after > before.max() + margin))
    return max(_calm_detail(after) / allowed if allowed else 0.0, float(overshoots) / MOST_OVERSHOOTS)
