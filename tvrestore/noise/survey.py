"""Take samples of an image, and read their noise."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy import ndarray

from ..lazy import LazyArray
from ..operators.colour import mix, mixing
from ..operators.sampling import checked_span, crops, extremes, rescaled
from ..threads import spread
from . import curve, reader, spectrum, white_level
from .reader import Reading
from .windows import Windows

# the cells of a sample of one channel
GLANCE = 1 << 16
SECOND_LOOK = 1 << 17
FULL = 1 << 18
FEWEST_CELLS = 1 << 14  # of each channel, where there are many
CROP = (64, 64)
JPEG_BLOCK = 8
STRAY = 6  # times the range of the other values
# The network never saw slopes that dwarf the noise everywhere, as in terrain, and reads it far too low there. From this
# steepness the blocks are read too, which a slope does not mislead. They count if they show so many times more.
STEEP = 2.5
MISREAD = 1.2
BLOCKS_PER_KNOT = 20
BLOCK_DOUBT = 0.1  # of a level that is read from so many blocks


def _read_blocks(channel: ndarray) -> Reading:
    """For a signal, or an image with too few windows: the noise's level by brightness, if it is white.

    Texture shows in a block's low frequencies, so the smoother half of the blocks are read, in their high ones.
    """
    channel = white_level.longest_last(channel.astype(float))
    low, high = extremes(channel) or (0.0, 0.0)
    rows = white_level.blocks(channel) if white_level.block_dims(channel.shape) else np.empty((0, 1))
    rows = rows[np.isfinite(rows).all(axis=1) & (np.ptp(rows, axis=1) > 0)]
    rows = rows[np.count_nonzero(rows == high, axis=1) <= 1]  # not clipped
    if len(rows) < 2 * BLOCKS_PER_KNOT:
        level = white_level.estimate(channel, ~np.isfinite(channel)).sigma
        mean = channel[np.isfinite(channel)].mean() if high > low else low
        points = np.array([[mean], [level]])
        seen = np.empty((2, 0))
    else:
        means = rows.mean(axis=1)
        coarse, fine, *_ = white_level.band_powers(rescaled(rows, low, high - low))
        groups = np.array_split(np.argsort(means), min(curve.KNOTS, len(rows) // BLOCKS_PER_KNOT))
        flats = [group[coarse[group] <= np.median(coarse[group])] for group in groups]
        seen = np.array([means, (high - low) * np.sqrt(fine, dtype=float)])
        points = np.array([(means[flat].mean(), np.sqrt(np.mean(seen[1, flat] ** 2))) for flat in flats]).T
    brightness, deviation = points
    return Reading(
        brightness=brightness,
        deviation=deviation,
        deviation_doubt=np.full(len(deviation), BLOCK_DOUBT),
        occupancy=np.full(len(deviation), 1 / len(deviation)),
        level=float(np.median(deviation)),
        doubt=BLOCK_DOUBT,
        bands=np.ones((spectrum.SIDE, spectrum.SIDE)),
        tails=0.0,
        plainness=math.inf,
        seen=seen,
    )


def _without_strays(sample: ndarray) -> ndarray:
    """With NaN for values far outside all the rest, such as saturated pixels and nodata that was not declared."""
    strays = np.zeros(sample.shape, bool)
    for channel, marks in zip(sample, strays):
        least, most = extremes(channel) or (0.0, 0.0)
        some = channel.ravel()[:: channel.size // 4096 + 1]
        between = some[(some > least) & (some < most)].astype(float)
        if between.size > 0.2 * some.size:
            low, high = np.quantile(between, [0.002, 0.998])
            if high > low and (least < low - STRAY * (high - low) or most > high + STRAY * (high - low)):
                marks[...] = (channel < low - STRAY * (high - low)) | (channel > high + STRAY * (high - low))
    return np.where(strays, np.promote_types(sample.dtype, np.float32).type(np.nan), sample) if strays.any() else sample


@dataclass(frozen=True)
class Through:
    """A view of an image that slices as it does, and gives a function of each piece."""

    image: LazyArray
    function: Callable[[ndarray], ndarray]
    dtype = np.dtype(float)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.image.shape

    def __getitem__(self, box: tuple) -> ndarray:
        return self.function(self.image[box])


@dataclass(frozen=True)
class Survey:
    """The noise of (channels, *space). Nothing is read until it is asked for.

    `opponent` says that the model works in luma and chroma. `hint` is the kind of noise that the user named.
    """

    image: LazyArray
    opponent: bool = False
    hint: str | None = None
    cells: int = FULL

    @property
    def is_colour(self) -> bool:
        return self.opponent and self.image.shape[0] == 3

    def closer(self) -> "Survey":
        """The survey with a full sample, or itself if it holds the whole image already."""
        return self if self.sample.shape == tuple(self.image.shape) else replace(self, cells=FULL)

    @cached_property
    def sample(self) -> ndarray:
        channels, *space = self.image.shape
        cells = max(self.cells * min(channels, 3) // channels, FEWEST_CELLS)
        return _without_strays(crops(self.image, cells, JPEG_BLOCK, CROP if len(space) > 1 else None))

    def _read(self, sample: ndarray) -> list[Reading]:
        """Each plane of a grey or a colour sample."""
        low, high = extremes(sample) or (0.0, 0.0)
        span = checked_span(high - low)
        found = Windows.of(rescaled(sample, low, span)) if span else None
        readings = [reader.read(found, index, self.hint, low, span) for index in range(len(sample))] if found else []
        if found and found.planes[0].steepness < STEEP:
            return readings
        with np.errstate(invalid="ignore"):
            by_blocks = [_read_blocks(plane) for plane in mix(mixing(len(sample), True), sample.astype(float))]
        return readings if readings and by_blocks[0].level < MISREAD * readings[0].level else by_blocks

    def _read_each(self, sample: ndarray) -> list[Reading]:
        return spread(lambda channel: self._read(channel[None])[0], sample)

    @cached_property
    def channels(self) -> list[Reading]:
        """Each channel's noise."""
        return self._read_each(self.sample)

    @cached_property
    def planes(self) -> list[Reading]:
        """The noise in each channel of the model's basis."""
        if self.is_colour:
            return self._read(self.sample)
        if self.opponent and len(self.sample) > 1:
            return self._read_each(mix(mixing(len(self.sample), True), self.sample.astype(float)))
        return self.channels

    @property
    def leading(self) -> Reading:
        """The reading that speaks for the image: that of luma, or of the plane whose noise is the most prominent."""
        return self.planes[0] if self.opponent else max(self.planes, key=lambda reading: reading.prominence)

    @property
    def plainness(self) -> float:
        """The log-odds that the noise is white, even and Gaussian.

        Chroma is faint in many a noisy photograph, so it only counts together with luma.
        """
        odds = [reading.plainness for reading in self.planes]
        return min(odds[0], float(np.mean(odds))) if self.is_colour else min(odds)
