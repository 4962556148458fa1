"""What the automatic choices of deblurring rest on: the scene's slopes, and a Gaussian blur that its edges show."""

from collections.abc import Sequence

import numpy as np
from numpy import ndarray

from ...lazy import LazyArray
from ...operators.sampling import crops, halve, mosaic, push_pull
from ..statistics import ImageStatistics
from . import faults

SCALES = (1.0, 2.0)  # at which an edge's slope is measured
SIDE = 128
CRISP = 0.0055  # photographs in focus have 4 to 50 times this, and a blur of 0.8 pixels leaves about this much
CRISP_WHEN_HALVED = 0.03  # sharp photographs have more; at full size, JPEG's grain can pass for crispness


class BlurStatistics:
    """`slope` is a typical difference between neighbours in the scene. `passing` is the PSF's sum of squares."""

    def __init__(self, stats: ImageStatistics, psfs: Sequence[ndarray]) -> None:
        self.dims = stats.dims
        self.channels = stats.channels
        self.coupling = stats.coupling
        self.sigma = stats.sigma
        self.chroma = stats.chroma
        self.balance = [1.0] * stats.channels
        self.passing = float(np.mean([np.sum(psf**2) for psf in psfs]))
        sample = crops(stats.image, 1 << 17).astype(float)
        sample = push_pull(sample, np.isfinite(sample))
        dims = min(stats.dims, 2)
        means = halve(halve(sample.mean(axis=0) if stats.coupling == "opponent" else sample, dims), dims)
        # Without the steps across the seams between crops.
        steps = np.diff(means)[..., np.arange(means.shape[-1] - 1) % 16 != 15]
        noise = 2 * self.sigma**2 / 4**dims
        power = float(np.mean(steps**2)) if steps.size else 0.0
        self.slope = max(power - noise, 0.1 * noise, 1e-300) ** 0.5 / 2


def _sample(image: LazyArray) -> ndarray:
    """Crops of the channels' mean, as (slices, rows, columns)."""
    sides = (*(1,) * (len(image.shape) - 3), SIDE, SIDE)
    sample = mosaic(image, sides, [*(3,) * (len(sides) - 2), 6, 6]).astype(float).mean(axis=0)
    return faults.without_hot_pixels(sample.reshape(-1, *sample.shape[-2:]))


def _inside(sample: ndarray, shape: tuple[int, ...]) -> ndarray:
    """The cells that no seam between crops reaches."""
    inside = np.ones(sample.shape, bool)
    for axis, size in zip((1, 2), shape[-2:]):
        place = np.arange(sample.shape[axis]) % (SIDE if size > 6 * SIDE else size)
        np.moveaxis(inside, axis, 0)[(place < 6) | (place >= place.max() - 5)] = False
    return inside


def _crispness(sample: ndarray, inside: ndarray, axis: int) -> float:
    """Where an axis is steepest: the power of the finest detail, less the noise's, over that of the slope."""
    from scipy import ndimage

    slopes = ndimage.gaussian_filter(sample, (0, 1, 1), (0, 2 - axis, axis - 1)) ** 2
    fine = ndimage.correlate1d(sample, np.array([1, -4, 6, -4, 1]) / 16, axis) ** 2
    slopes, fine = (one[inside & np.isfinite(slopes)] for one in (slopes, fine))
    low, high = np.quantile(slopes, [0.5, 0.95])
    return float((fine[slopes >= high].mean() - fine[slopes <= low].mean()) / (slopes[slopes >= high].mean() or 1))


def crispness(windows: ndarray) -> float:
    """That of some windows (count, rows, columns), along their softer axis."""
    inside = np.zeros(windows.shape, bool)
    inside[:, 4:-4, 4:-4] = True
    return min(_crispness(windows.astype(float), inside, axis) for axis in (1, 2))


def _edges(sample: ndarray, inside: ndarray) -> tuple[ndarray, ndarray]:
    """The steepest edges of some crops: each one's direction, and its squared width.

    Blurred further by s, an edge of width w has a slope in proportion to 1/√(w² + s²). Two values of s give w.
    """
    from scipy import ndimage

    (fy, fx), (cy, cx) = (
        [ndimage.gaussian_filter(sample, (0, scale, scale), order) for order in ((0, 1, 0), (0, 0, 1))]
        for scale in SCALES
    )
    fine = np.nan_to_num(np.hypot(fy, fx))
    coarse = np.nan_to_num(np.hypot(cy, cx))
    usable = (fine == ndimage.maximum_filter(fine, (1, 3, 3))) & (coarse > 0) & inside
    # Each direction gives its own steepest, or an elongated blur would be seen only across its narrow side.
    steepest = np.argsort(fine[usable])[::-1]
    angles = np.arctan2(-fy[usable], fx[usable])
    steepest = steepest[fine[usable][steepest] > 0.3 * fine[usable].max(initial=0)]
    sectors = (angles[steepest] / np.pi * 6 + 0.5) // 1 % 6
    order = np.concatenate([steepest[sectors == k][: max(8, sample.size // 9000)] for k in range(6)])
    ratios = np.clip((fine[usable] / coarse[usable])[order] ** 2, 1.02, None)
    widths = (SCALES[1] ** 2 - ratios * SCALES[0] ** 2) / (ratios - 1)
    return angles[order], widths


def estimate(image: LazyArray) -> str:
    """The Gaussian that best explains how wide the steepest edges of (channels, *space) are, as its description."""
    sample = _sample(image)
    angles, widths = _edges(sample, inside := _inside(sample, image.shape))
    by_axis = [_crispness(sample, inside, axis) for axis in (1, 2)] if len(widths) >= 10 else [1]
    if min(by_axis) > CRISP:
        return "gaussian:0"
    terms = np.column_stack([np.ones_like(angles), np.cos(2 * angles), np.sin(2 * angles)])
    fit = np.array([np.median(widths), 0, 0])
    for _ in range(30):  # least absolute deviations, with a pull towards a round blur
        weights = 1 / np.maximum(np.abs(widths - terms @ fit), 0.1)
        ridge = np.diag([0, 1, 1]) * 0.05 * weights.sum()
        fit = np.linalg.solve(terms.T * weights @ terms + ridge, terms.T * weights @ widths)
    mean = fit[0]
    uneven = float(np.hypot(*fit[1:]))
    uneven = uneven if uneven > 0.3 * max(mean, 1) else 0
    narrow, wide = (np.clip(_blur(mean + side), 0.7 * (max(by_axis) <= CRISP), 4) for side in (-uneven, uneven))
    if narrow == wide:
        return f"gaussian:{wide:.2f}" if wide else "gaussian:0"
    return f"gaussian:{narrow:.2f},{wide:.2f}@{np.degrees(np.arctan2(fit[2], fit[1])) / 2:.0f}"


def _blur(squared_width: float) -> float:
    """Thin lines read narrower than steps do, so the edges of sharp photographs come out near 0, and others 8% low."""
    return ((squared_width + 0.1) / 0.92) ** 0.5 if squared_width > 0.28 else 0.0
