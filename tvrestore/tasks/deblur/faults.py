"""What in an image is not the blurred scene: blown-out lights, padding and hot pixels. And what is only its sky."""

import itertools

import numpy as np
from numpy import ndarray

from ...operators.sampling import halve

LEAST_PADDING = 0.005  # the share of the cells
CLEAR = 6  # deviations of the noise, by which padding and hot pixels stand apart
SHARPEST = 2.0  # see `hot_ratio`; under a sharper PSF, a point of light looks like a hot pixel
SKY_SHARE = 0.6  # of the cells, that must lie at the sky's level
SKY_DEPTH = 2.5  # deviations of the sky's noise, by which the scene may be darker than the sky


def white(sample: ndarray) -> float | None:
    """The value at which highlights were clipped: the top of an integer type, or one where values pile up."""
    values = sample[np.isfinite(sample)]
    top = values.max(initial=0)
    below = values[values < top]
    if below.size and np.count_nonzero(values == top) > 4 + 2 * np.count_nonzero(below == below.max()):
        return float(top)
    return float(np.iinfo(sample.dtype).max) if sample.dtype.kind in "iu" else None


def is_padded(sample: ndarray) -> bool:
    """Whether zeros surround the data, as after deskewing or stitching. A blurred scene would fade into its black."""
    is_zero = (sample == 0).all(axis=0)
    if not LEAST_PADDING < is_zero.mean() < 1 - LEAST_PADDING or sample.shape[-1] < 3:
        return False
    grey = np.abs(sample.astype(float)).mean(axis=0)
    for axis in range(max(grey.ndim - 2, 0), grey.ndim):
        lines = np.moveaxis(grey, axis, -1)
        for outside, first, second in (np.moveaxis(one, -1, 0) for one in _triples(lines)):
            at_rim = (outside == 0) & (first > 0) & (second > 0)
            if np.count_nonzero(at_rim) >= 10:
                rise = np.median(np.abs(second - first)[at_rim])
                if np.median(first[at_rim]) > CLEAR * max(rise, sample.dtype.kind in "iu") / 2:
                    return True
    return False


def _triples(lines: ndarray) -> tuple[ndarray, ndarray]:
    """Every three cells in a row, forwards and backwards."""
    forwards = np.lib.stride_tricks.sliding_window_view(lines, 3, -1)
    return forwards, forwards[..., ::-1]


def _neighbours(planes: ndarray) -> tuple[ndarray, ndarray]:
    """The lowest and the highest of each cell's eight neighbours in its slice."""
    rows, columns = planes.shape[-2:]
    padded = np.pad(planes, [(0, 0)] * (planes.ndim - 2) + [(1, 1)] * 2, "reflect")
    first, *others = (
        padded[..., y : y + rows, x : x + columns] for y, x in itertools.product(range(3), repeat=2) if (y, x) != (1, 1)
    )
    lowest = first.copy()
    highest = first.copy()
    for other in others:
        np.minimum(lowest, other, out=lowest)
        np.maximum(highest, other, out=highest)
    return lowest, highest


def hot_ratio(psf: ndarray) -> float | None:
    """How far a point's peak may rise above its highest neighbour, over the spread of its neighbours, with a margin."""
    if psf.ndim < 2 or min(psf.shape[-2:]) < 3:
        return None
    lowest, highest = (one.flat[psf.argmax()] for one in _neighbours(psf))
    ratio = (psf.max() - highest) / (highest - lowest + 1e-3 * psf.max())
    return 1 + 1.5 * float(ratio) if ratio < SHARPEST and lowest > 0.2 * psf.max() else None


def hot_pixels(data: ndarray, ratio: float, sigma: float) -> ndarray:
    """The cells that stand out from all their neighbours by more than the blur allows, upwards or downwards."""
    lowest, highest = _neighbours(data)
    return np.maximum(data - highest, lowest - data) > ratio * (highest - lowest) + CLEAR * sigma


def sky(sample: ndarray) -> list[float] | None:
    """Each channel's floor, if the scene is points of light on a level ground. Ringing would dig pits in that."""
    floors = []
    for channel in sample.astype(float):
        means = halve(halve(channel[None], min(channel.ndim, 2)), min(channel.ndim, 2))
        means = means[np.isfinite(means)]
        steps = np.abs(np.diff(channel))
        if means.size < 100 or not np.isfinite(steps).any():
            return None
        noise = float(np.nanmedian(steps)) / 0.954  # the median size of a difference of unit noise
        level = float(np.quantile(means, 0.3))
        is_level = np.mean(np.abs(means - level) < noise) > SKY_SHARE and means.min() > level - 1.5 * noise
        if not noise or not is_level or means.max() < level + 10 * noise:
            return None
        floors.append(level - SKY_DEPTH * noise)
    return floors
