"""Estimate the σ of additive white Gaussian noise from the least textured blocks of an image.

Blocks are chosen by their low DCT frequencies and measured on their high ones. For white noise the
two are independent, so choosing does not bias the measure. What texture is left tilts their spectrum, and is taken off.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy import ndarray
from numpy.lib.stride_tricks import sliding_window_view

from ..operators.colour import cosine_basis
from ..operators.sampling import double, extremes, halve
from .blocks import averaging, corners, powers, quantile, sums

MAX_BLOCKS = 12_000
# The median of a band's mean square, over its mean, is that of a χ² variable. By the blocks' number of axes.
MEDIAN_POWER = {1: 0.955, 2: 0.976}
MEDIAN_STEP = 0.954  # the median size of a difference of unit noise: 0.6745·√2
MEDIAN_SECOND_DIFFERENCE = 0.6745 * math.sqrt(6)

MAX_DEAD_SHARE = 0.6  # the share of a block's cells from which it says nothing
TOLERATED_DEAD_SHARE = 0.02  # blocks may have this share of dead cells, or as many as the cleanest few have
CLEANEST_QUANTILE = 0.08
FLAT_QUANTILE = 0.05  # the share of blocks that are measured
MIN_FLAT_BLOCKS = 30

# The rest were set on photographs with white noise.
MAX_WHITE_TILT = 1.12  # a spectrum up to this tilt looks like noise
MAX_NOISE_SQUARED_TILT = 1.1  # the squared tilt that noise alone may show
MAX_TEXTURE_SHARE = 0.9  # the share of the finest band's power that may be taken off as texture
MIN_SLOPE_TILT = 1.4  # the tilt from which a slope may be its cause
MIN_TEXTURE_SQUARED_TILT = 1.7  # the squared tilt from which texture reaches the floor too


@dataclass(frozen=True)
class _FlatBlocks:
    """What the flattest blocks show: the level in their high band, and their middle band's over that (`tilt`).

    Texture's power falls with frequency, and noise's does not. `floor` is the share of the high band's power that
    is left when that fall is extrapolated, and so is the noise's.
    """

    sigma: float
    tilt: float = math.inf
    floor: float = 1.0


def _bands(frequency: ndarray) -> list[ndarray]:
    """The sets of `band_powers`."""
    low = (frequency > 0) & (frequency < 8)
    high = frequency >= 8
    top = frequency >= 10
    return [low, high, low & (frequency > 2), high & ~top, top]


_OF_SQUARES = averaging(_bands(np.add.outer(range(8), range(8))))
_OF_RUNS = np.array([band / band.sum() for band in _bands(np.arange(32) / 2.25 + 0.5 * (np.arange(32) > 0))])


def block_dims(shape: tuple[int, ...]) -> int:
    """2 if 8×8 blocks fit the last axes, 1 if runs of 32 fit the last, else 0."""
    return 2 if len(shape) > 1 and min(shape[-2:]) >= 8 else 1 if shape[-1] >= 32 else 0


def _stride(shape: tuple[int, ...]) -> int:
    """How far apart blocks start, so that there are up to about `MAX_BLOCKS`."""
    dims = block_dims(shape)
    places = math.prod(shape[:-dims]) * math.prod(n - (7 if dims == 2 else 31) for n in shape[-dims:])
    return max(2, math.ceil((places / MAX_BLOCKS) ** (1 / dims)))


def blocks(channel: ndarray) -> ndarray:
    """Evenly spread blocks, one to a row."""
    dims = block_dims(channel.shape)
    every = slice(None, None, _stride(channel.shape))
    size = 8 if dims == 2 else 32
    windows: Any = sliding_window_view(channel, (size,) * dims, axis=tuple(range(-dims, 0)))  # type: ignore[call-overload]
    return windows[(..., *(every,) * dims, *(slice(None),) * dims)].reshape(-1, size**dims)


def band_powers(rows: ndarray) -> ndarray:
    """The mean square of each block's low, high and middle frequencies, and of both halves of the high."""
    if rows.shape[1] == 64:
        return powers(rows.reshape(-1, 8), 64 * np.arange(len(rows)), _OF_SQUARES).T[:5]
    # BLAS would wake threads, which then compete with ours.
    return np.einsum("bk,nk->bn", _OF_RUNS, np.einsum("kx,nx->nk", cosine_basis(32), rows - rows[:, :1]) ** 2)


def _block_powers(channel: ndarray, dead: ndarray) -> tuple[ndarray, ndarray]:
    """The `band_powers` of a channel's `blocks`, and the share of each that is dead."""
    if block_dims(channel.shape) == 1:
        with np.errstate(invalid="ignore"):
            return band_powers(blocks(channel)), blocks(dead).mean(axis=1)
    stride = _stride(channel.shape)
    found = powers(channel, corners(channel.shape, 8, stride), _OF_SQUARES).T[:5]
    return found, sums(dead, 8, stride) / 64 if dead.any() else np.zeros(found.shape[1])


def _flat_blocks(channel: ndarray, dead: ndarray) -> _FlatBlocks | None:
    if not (dims := block_dims(channel.shape)):
        return None
    found, spoiled = _block_powers(channel, dead)
    usable = np.isfinite(found[0])
    present = np.count_nonzero(usable)
    usable &= spoiled < MAX_DEAD_SHARE
    if not usable.any():
        return _FlatBlocks(0.0) if present else None  # a drawing, with no noise on it
    usable &= spoiled <= max(
        TOLERATED_DEAD_SHARE, quantile(np.sort(spoiled[usable]), CLEANEST_QUANTILE)
    )  # or clipping passes for flat
    low, high, middle, below, top = found if usable.all() else found[:, usable]
    flat = low <= quantile(np.sort(low), min(1, max(FLAT_QUANTILE, MIN_FLAT_BLOCKS / len(low))))
    flat |= low < quantile(np.sort(high[flat]), 0.5)
    variance = quantile(np.sort(high[flat]), 0.5) / MEDIAN_POWER[dims]
    if variance == 0:
        return _FlatBlocks(0.0)
    tilt = math.sqrt(quantile(np.sort(middle[flat]), 0.5) / variance)
    floor = (2 * top[flat].mean() - below[flat].mean()) / high[flat].mean()
    return _FlatBlocks(math.sqrt(variance), tilt, float(floor))


def noiseless(image: ndarray) -> ndarray:
    """Where (channels, *space) shows no noise: clipped at an extreme, inside a flat patch, or missing."""
    dead = ~np.isfinite(image)
    for channel, mask in zip(image, dead):
        for extreme in extremes(channel):
            at = channel == extreme
            if np.count_nonzero(at) > 2:
                mask |= at
        axis = int(np.argmax(channel.shape))
        line = np.moveaxis(channel, axis, -1)
        marks = np.moveaxis(mask, axis, -1)
        same = line[..., 1:] == line[..., :-1]
        marks[..., 2:-2] |= same[..., :-3] & same[..., 1:-2] & same[..., 2:-1] & same[..., 3:]
    return dead


def longest_last(array: ndarray) -> ndarray:
    """Reorder the axes, only if blocks do not fit the last ones."""
    return array if block_dims(array.shape) == 2 else array.transpose(np.argsort(array.shape, kind="stable"))


def _detrended(channel: ndarray) -> ndarray:
    """Less its means over 4×4, interpolated. That takes out slopes, and leaves the bands that are measured."""
    half = halve(channel, 2)
    with np.errstate(invalid="ignore"):
        return channel - double(double(halve(half, 2), half.shape[-2:]), channel.shape[-2:])


def estimate(channel: ndarray, dead: ndarray) -> float:
    """The deviation of the noise in one channel, leaving out the `dead` cells and any NaN."""
    channel = longest_last(channel)
    dead = longest_last(dead)
    fine = _flat_blocks(channel, dead)
    if fine is None:  # too small, or too full of gaps, for blocks
        steps = np.diff(channel[np.isfinite(channel)])
        return float(np.median(np.abs(steps))) / MEDIAN_STEP if steps.size else 0.0
    if MIN_SLOPE_TILT < fine.tilt < math.inf and block_dims(channel.shape) == 2:
        detrended = _flat_blocks(_detrended(channel), dead)
        if detrended and detrended.tilt < MAX_WHITE_TILT:  # what tilted the spectrum was a slope, and no texture
            return detrended.sigma
    # Texture has at least twice the power in the middle band that it has in the high band, and noise
    # has the same in both. So a tilt that is left is texture, and is taken off, down to the floor.
    # Under strong texture, some of that floor is the texture's own.
    floor = min(fine.floor, 1) * min(MIN_TEXTURE_SQUARED_TILT / fine.tilt**2, 1) if fine.tilt else 0
    share = max(1 - np.clip(fine.tilt**2 - MAX_NOISE_SQUARED_TILT, 0, MAX_TEXTURE_SHARE), floor)
    return fine.sigma * math.sqrt(share)
