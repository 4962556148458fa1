"""What in an image is not the blurred scene: blown-out lights, padding and hot pixels."""

import itertools

import numpy as np
from numpy import ndarray

from ...lazy import LazyArray
from ...operators.regions import dilate

MIN_PADDING = 0.005  # the share of the cells
CLEAR = 6  # deviations of the noise, by which padding and hot pixels stand apart
SHARPEST = 2.0  # see `hot_ratio`; under a sharper PSF, a point of light looks like a hot pixel
BAND = 8  # the rows and columns through the middle in which a frame is sought


def white(sample: ndarray) -> float | None:
    """The value at which highlights were clipped: the top of an integer type, or one where values pile up."""
    values = sample[np.isfinite(sample)]
    top = values.max(initial=0)
    below = values[values < top]
    if below.size and np.count_nonzero(values == top) > 4 + 2 * np.count_nonzero(below == below.max()):
        return float(top)
    return float(np.iinfo(sample.dtype).max) if sample.dtype.kind in "iu" else None


def padding_value(image: LazyArray, sample: ndarray) -> float | None:
    """The one value that surrounds the data, as after deskewing, stitching or framing."""
    if _is_padded(sample, 0):
        return 0.0
    if sample.ndim < 3:
        return None
    middles = [slice(size // 2, size // 2 + 1) for size in image.shape[1:-2]]
    rows, columns = (slice(max(size - BAND, 0) // 2, (size + BAND) // 2) for size in image.shape[-2:])
    for box in ((rows, slice(None)), (slice(None), columns)):
        band = image[(slice(None), *middles, *box)]
        for value in {float(band.flat[0]), float(band.flat[-1])}:
            if _is_padded(band, value):
                return value
    return None


def padding(image: ndarray, value: float) -> ndarray:
    """The cells of (channels, *space) that hold it. Any value but 0 also turns up singly in a scene."""
    marks = (image == value).all(axis=0)
    if not value:
        return marks
    planes = marks.reshape(-1, *marks.shape[-2:])
    return np.reshape([dilate(~dilate(~plane, 1), 1) for plane in planes], marks.shape)


def _is_padded(sample: ndarray, value: float) -> bool:
    """A blurred scene would fade into a plain part of itself, but it meets padding with a step."""
    if not MIN_PADDING < padding(sample, value).mean() < 1 - MIN_PADDING or sample.shape[-1] < 3:
        return False
    grey = np.abs(sample.astype(float) - value).mean(axis=0)
    for axis in range(max(grey.ndim - 2, 0), grey.ndim):
        if grey.shape[axis] < 3:
            continue
        lines = np.moveaxis(grey, axis, -1)
        for outside, first, second in (np.moveaxis(one, -1, 0) for one in _triples(lines)):
            at_rim = (outside == 0) & (first > 0) & (second > 0)
            if np.count_nonzero(at_rim) >= BAND:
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


def without_hot_pixels(planes: ndarray) -> ndarray:
    """With their neighbours' values in place of cells that stand out by more than any lens would let them."""
    if min(planes.shape[-2:]) < 3:
        return planes
    lowest, highest = _neighbours(planes)
    spread = highest - lowest
    is_hot = np.maximum(planes - highest, lowest - planes) > 2 * SHARPEST * (spread + np.nanmedian(spread))
    return np.where(is_hot, (lowest + highest) / 2, planes)
