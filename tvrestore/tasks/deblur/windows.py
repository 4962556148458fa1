"""Choose a few windows of an image whose edges tell most about its blur."""

import itertools

import numpy as np
from numpy import ndarray

from ...lazy import Box, LazyArray
from ...operators.sampling import halve, push_pull
from . import faults

PLACES = 5  # along each axis, at which a window is tried
FEATHER = 2  # pixels, over which the picture fades into a gap
BLOWN_OUT = 0.02  # the share of white cells at which a window counts half; lights are no edges


def _starts(size: int, side: int) -> list[int]:
    """Even places for a window, on JPEG's grid."""
    count = min(PLACES, 2 * size // side - 1)
    return sorted({int(start) // 8 * 8 for start in np.linspace(0, size - side, 2 * count + 1)[1::2]})


def _grey(image: LazyArray, box: Box) -> ndarray:
    """The channels' mean, with gaps and hot pixels smoothed over. Their sharp outlines would pass for the scene's."""
    from scipy.ndimage import gaussian_filter, maximum_filter

    part = image[(slice(None), *box)].astype(float)
    grey = part.mean(axis=0).reshape(part.shape[-2:])
    gaps = ~np.isfinite(grey)
    if gaps.all():
        return np.zeros_like(grey)
    if gaps.any():
        grey = push_pull(grey[None], ~gaps[None])[0]
        share = gaussian_filter(maximum_filter(gaps, 6 * FEATHER + 1).astype(float), FEATHER)
        grey += share * (gaussian_filter(grey, 2 * FEATHER) - grey)
    return faults.without_hot_pixels(grey)


def _worth(window: ndarray, white: float) -> float:
    """The strength of its edges in their weakest direction. Stripes say nothing of the blur along them."""
    coarse = halve(halve(window, 2), 2)
    if min(coarse.shape) < 2:
        return 0.0
    slopes = np.array([np.diff(coarse, axis=0)[:, 1:].ravel(), np.diff(coarse, axis=1)[1:].ravel()])
    weakest = max(float(np.linalg.eigvalsh(slopes @ slopes.T)[0]), 0)
    return weakest / (1 + np.mean(window >= white) / BLOWN_OUT)


def _overlap(a: Box, b: Box) -> bool:
    """Whether two windows share more than half of each side."""
    return all(2 * abs(one.start - other.start) < one.stop - one.start for one, other in zip(a, b))


def boxes(image: LazyArray, side: int, count: int) -> list[Box]:
    """At most `count` windows of (channels, *space), the best first. Each lies in one slice."""
    *looped, rows, columns = image.shape[1:]
    sides = [size if size < 1.25 * side else side for size in (rows, columns)]
    slices = [[slice(at, at + 1) for at in sorted({size // 4, size // 2, 3 * size // 4})] for size in looped[-1:]]
    middles = [[slice(size // 2, size // 2 + 1)] for size in looped[:-1]]
    places = [[slice(at, at + own) for at in _starts(size, own)] for size, own in zip((rows, columns), sides)]
    tried = list(itertools.product(*middles, *slices, *places))
    if len(tried) == 1:
        return tried
    windows = [_grey(image, box) for box in tried]
    white = max(window.max() for window in windows)
    chosen: list[Box] = []
    for number in np.argsort([-_worth(window, white) for window in windows], kind="stable"):
        if len(chosen) < count and not any(_overlap(tried[number], box) for box in chosen):
            chosen.append(tried[number])
    return chosen


def greys(image: LazyArray, side: int, count: int) -> ndarray:
    """The channels' mean in such windows, as (count, rows, columns), stretched to run from about 0 to 1."""
    windows = np.array([_grey(image, box) for box in boxes(image, side, count)])
    low, high = np.quantile(windows, [0.001, 0.999])
    return ((windows - low) / (high - low or 1)).astype(np.float32)
