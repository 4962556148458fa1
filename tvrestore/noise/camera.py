"""A camera's noise: correlated by demosaicing and compression, and varying with brightness.

It is read from the flattest windows of the image. They may all be textured, or have been smoothed by the camera
more than the rest, so a small fitted network says how the noise relates to what they show.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy import ndarray

from .. import fitted
from ..errors import InputError, ParameterError
from ..operators.colour import cosine_basis, mix
from ..operators.sampling import checked_span, crops, extremes, halve, rescaled
from ..parameters import param
from .blocks import quantile
from .flats import RADIUS, RINGS, Flats
from .model import Noise

KNOTS = 5
# Cameras smooth flat areas most, and compression strips them of fine noise. Near edges and in texture more is left,
# at every frequency. So a spectrum read from the flats is levelled by a power, and raised the more, the steeper it is.
LEVELLING, RAISE = 0.25, 1.6


def _judge(flats: Flats) -> tuple[float, float]:
    """The noise's level in luma's middle frequencies, and the log-odds that it is a camera's."""
    (weights, biases), (out, offsets) = fitted.layers("camera-level")
    ratio, odds = out @ np.tanh(weights @ flats.features() + biases) + offsets
    # Few windows can mislead the network. Demosaicing leaves the finest noise at half the middle's deviation or less.
    rings = flats.power[0, flats.share(0, 0.5)].mean(axis=0)
    if len(flats.levels) < 64 and rings[-2:].mean() > 0.8**2 * rings[1:3].mean():
        odds = -abs(odds)
    # Noise is everywhere, so it cannot exceed what most windows show.
    most = quantile(np.sort(flats.levels), 0.65)
    # And only flats that were smoothed, and so lack fine noise, can understate it by much.
    fine = np.sqrt(quantile(np.sort(flats.power[0, flats.share(0.04, 0.2), -2:], None), 0.5)) / flats.floor
    return min(flats.floor * float(np.exp(np.clip(ratio, -3, np.clip(1.3 - fine, 0.3, 1)))), most), float(odds)


def _response(flats: Flats) -> tuple[ndarray, ndarray]:
    """Some brightnesses, and the noise's level at each over its typical level."""
    bins = np.array_split(np.argsort(flats.brightness), int(np.clip(len(flats.brightness) // 40, 1, KNOTS)))
    levels = np.log([quantile(np.sort(flats.levels[windows]), 0.1) for windows in bins])
    # Texture can fill a whole range of brightness, so a reading above the others is trusted less than one below.
    excess = 0.5 * (levels - quantile(np.sort(levels), 0.5))
    return np.array([flats.brightness[windows].mean() for windows in bins]), np.exp(np.clip(excess, -0.4, 0.25))


@dataclass(frozen=True)
class Camera(Noise):
    name = "camera"
    correlated = True

    grain: float = param("the deviation of luma's middle frequencies", None)
    spectrum: list[float] = param(
        "the deviation in six rings of frequency over `grain`: luma, then chroma", None, kind=tuple
    )
    brightness: list[float] = param("some values, in rising order", None, kind=tuple, low=-np.inf)
    response: list[float] = param("the noise's relative level at each `brightness`", None, kind=tuple, positive=True)

    def __post_init__(self) -> None:
        if len(self.spectrum) not in (len(RINGS), 2 * len(RINGS)) or not self.spectrum[1] > 0:
            raise ParameterError(f"spectrum takes {len(RINGS)} positive numbers for luma, and as many for chroma")
        if len(self.brightness) != len(self.response) or (np.diff(self.brightness) < 0).any():
            raise ParameterError("brightness must rise, and response needs one number for each of its values")

    @classmethod
    def detect(cls, image: Any) -> tuple[Self, float] | None:
        """An image's noise, and the log-odds that it is a camera's. None if there is too little to read."""
        if len(image.shape) < 3:
            return None
        sample = crops(image, 1 << 19, align=8)
        sample = sample if len(sample) == 3 else sample[None]  # other bands are read as so many grey images
        low, high = extremes(sample) or (0.0, 0.0)
        if not (span := checked_span(high - low)) or not (flats := Flats.of(rescaled(sample, low, span))):
            return None
        level, odds = _judge(flats)
        power = np.exp(np.log(flats.power[:, flats.share(0.04, 0.3)] + 1e-30).mean(axis=1))
        rings = np.sqrt([power[0], *([power[1:].mean(axis=0)] if len(power) == 3 else [])] / power[0, 1:3].mean())
        knots, response = _response(flats)
        return cls(level * span, rings.ravel().tolist(), (low + span * knots).tolist(), response.tolist()), odds

    @classmethod
    def measure(cls, image: Any, given: Mapping[str, Any]) -> Self:
        if given.keys() == cls.parameters().keys():
            return cls(**given)
        if not (found := cls.detect(image)):
            raise InputError("it is too small or too flat to show a camera's noise; try --noise gaussian")
        return cls(**vars(found[0]) | dict(given))

    def level(self, image: Any) -> float:
        return self.grain

    def colouring(self, image: ndarray, matrix: ndarray) -> tuple[ndarray, ndarray]:
        luma, *rest = np.square(self.spectrum).reshape(-1, len(RINGS))
        margin = 1 + RAISE * np.clip(1 - luma[-2:].mean(), 0, 1)
        rings = [margin * np.minimum(luma, 4) ** LEVELLING] * len(image)
        if rest and len(image) == 3:
            rings[1:] = [np.maximum(rings[0], 1.5 * rest[0])] * 2
            matrix = matrix @ cosine_basis(3).T
        spectrum = mix(matrix**2, np.array([np.interp(RADIUS, RINGS, ring) for ring in rings]))
        means = halve(halve(image.mean(axis=0, dtype=np.float32 if image.itemsize < 4 else float), 2), 2)
        return spectrum, np.nan_to_num(np.interp(means, self.brightness, self.response) ** 2, nan=1)
