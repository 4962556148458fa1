"""Impulse noise: salt and pepper, hot pixels, and values replaced at random. It is cut out and filled."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numpy import ndarray

from ..operators.sampling import crops, push_pull
from ..parameters import param
from .model import Fill, Noise
from .sample import NoiseSample

MIN_DENSITY = 0.004  # fewer lone extremes than this occur in any picture
# The share of extremes around a cell, beyond the noise's own, from which it lies in a black or white area.
MIN_SOLID_SHARE = 0.45
MIN_OUTLIER_DISTANCE = 0.03  # of the range; in a flat area every cell would otherwise stand out


def _median(channel: ndarray, side: int) -> ndarray:
    """Over a square of the last two axes, or a run of a signal."""
    from scipy.ndimage import median_filter

    sides = [2 * side + 1] if channel.ndim == 1 else [1] * (channel.ndim - 2) + [side, side]
    if channel.dtype.char in "eg":  # SciPy takes neither half nor extended precision
        return median_filter(channel.astype(float), sides, mode="mirror").astype(channel.dtype)
    return median_filter(channel, sides, mode="mirror")


class SaltAndPepper(NamedTuple):
    black: float
    white: float
    density: float


def salt_and_pepper(image: ndarray) -> SaltAndPepper:
    """The lowest and highest values, and the share of cells that are salt or pepper: alone at one of them."""
    values = image[np.isfinite(image)]
    black, white = (float(values.min()), float(values.max())) if values.size else (0.0, 0.0)
    alone = [((channel == black) | (channel == white)) & (channel != _median(channel, 5)) for channel in image]
    share = float(np.mean(alone))
    return SaltAndPepper(black, white, share if share > MIN_DENSITY else 0.0)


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
            found |= at & (uniform_filter(at.astype(np.float32), sides, mode="mirror") < MIN_SOLID_SHARE + density / 2)
        return found
    distance = np.abs(channel - _median(channel, 3))
    # Neighbours' own distances from a wider median measure how much honest detail there is here.
    detail = _median(np.abs(channel - _median(channel, 5)), 5)
    return distance > threshold * detail + MIN_OUTLIER_DISTANCE * (white - black)


@dataclass(frozen=True)
class Impulse(Noise):
    name = "impulse"
    looks_like = "impulses"
    footprint = 60

    black: float = param("the value of pepper", None, low=-np.inf)
    white: float = param("the value of salt", None, low=-np.inf)
    density: float = param("the share of salt and pepper; 0 looks for outliers of any value", None, high=1)
    threshold: float = param("how many local deviations make an outlier", 3.0)

    @classmethod
    def measure(cls, sample: NoiseSample, given: Mapping[str, Any]) -> Self:
        found = salt_and_pepper(crops(sample.image, 1 << 18))._asdict()
        return cls(**{**found, "threshold": cls.parameters()["threshold"].default, **given})

    def stabilise(self, image: ndarray, fill: Fill) -> ndarray:
        finite = np.isfinite(image)
        whole = image.astype(np.promote_types(image.dtype, np.float32))
        whole = whole if finite.all() else push_pull(whole, finite)
        return fill(image, np.stack([find(channel, **vars(self)) for channel in whole]) & finite)

    @staticmethod
    def simulate(clean: ndarray, rng: np.random.Generator, share: float, extremes: tuple[float, float]) -> ndarray:
        """Salt and pepper: this share of the values becomes one of the `extremes`."""
        draws = rng.random(clean.shape)
        return np.where(draws < share, np.where(draws < share / 2, *extremes), clean)
