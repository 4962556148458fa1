"""Noise of no named kind: its deviation at each brightness, and its spectrum, are whatever the image shows."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy import ndarray

from ..errors import ParameterError
from ..parameters import param
from ..threads import by_rows
from .curve import KNOTS, Curve, law_of
from .model import Fill
from .reader import Reading
from .shaped import GRAINY, Shaped, colouring
from .survey import Survey

FLAT = 1.2  # a deviation that changes by less over the image costs nothing if it is taken to be even
CAMERA_RANGE = 2.0  # how far a camera's noise departs from its typical level
LOOSENESS = 0.6  # the share of that departure which is ignored; real photographs gain a tenth of a decibel by it
DARKEST = 0.1  # of the typical deviation; the transform would stretch a still quieter range beyond all the rest


def for_colours(deviation: ndarray, reading: Reading) -> ndarray:
    """A camera mixes its colours' noise, so that follows each one's own value only loosely. Its curve is flattened.

    A steep curve is no camera's, and stays steep.
    """
    if colouring(reading.bands) < GRAINY:
        return deviation
    return deviation * np.clip(deviation / reading.level, 1 / CAMERA_RANGE, CAMERA_RANGE) ** -LOOSENESS


def settled(reading: Reading, fallback: float) -> tuple[ndarray, ndarray]:
    """A reading's brightnesses and deviations. A curve that the evidence does not demand is flat."""
    brightness = np.interp(np.linspace(0, len(reading.brightness) - 1, KNOTS), *zip(*enumerate(reading.brightness)))
    if not reading.level or len(reading.deviation) < KNOTS:
        return brightness, np.full(KNOTS, reading.level or fallback)
    logarithms = np.log(np.maximum(reading.deviation, DARKEST * reading.level))
    demanded = (logarithms - reading.deviation_doubt / 2).max() - (logarithms + reading.deviation_doubt / 2).min()
    return brightness, np.exp(logarithms) if demanded > np.log(FLAT) else np.full(KNOTS, reading.level)


def _through(curves: list[Curve], image: ndarray, step: Any) -> ndarray:
    """Apply a method of `Curve` to each channel. Cells that are not finite stay so."""
    out = np.empty(image.shape, np.promote_types(image.dtype, np.float32))

    def work(part: tuple) -> None:
        for channel, (values, into) in enumerate(zip(image[part], out[part])):
            into[...] = step(curves[channel % len(curves)], values)

    by_rows(image.shape, work)
    return out


@dataclass(frozen=True)
class Measured(Shaped):
    name = "measured"
    follows_brightness = True
    footprint = 8

    brightness: list[float] = param(
        f"some rising values for all channels, or {KNOTS} for each", None, kind=tuple, low=-np.inf
    )
    deviation: list[float] = param("the noise's deviation at each `brightness`", None, kind=tuple, positive=True)
    typical: float = param("the level that the noise is brought to at every brightness", None, positive=True)

    @classmethod
    def measure(cls, survey: Survey, given: Mapping[str, Any]) -> Self:
        if ("brightness" in given) != ("deviation" in given):
            raise ParameterError("brightness and deviation go together")
        if "brightness" in given:
            return cls.of(**{"typical": float(np.median(given["deviation"])), **given}).checked(survey.image.shape[0])
        # A camera gives its three colours one curve. It is that of luma, against their mean.
        readings = survey.planes[:1] if survey.is_colour else survey.channels
        typical = float(np.median([reading.level for reading in readings if reading.level] or 1))
        brightness, deviation = np.concatenate([settled(reading, typical) for reading in readings], axis=1)
        if survey.is_colour:
            deviation = for_colours(deviation, survey.leading)
        return cls.of(
            **{"brightness": brightness.tolist(), "deviation": deviation.tolist(), "typical": typical, **given}
        )

    def checked(self, channels: int) -> Self:
        """The model, once its curves are found to suit so many channels."""
        count = channels if len(self.brightness) == channels * KNOTS else 1
        if len(self.brightness) != len(self.deviation) or (np.diff(np.reshape(self.brightness, (count, -1))) < 0).any():
            raise ParameterError("brightness must rise, and deviation needs one number for each of its values")
        return self

    @cached_property
    def _curves(self) -> dict[int, list[Curve]]:
        return {}

    def curves(self, channels: int) -> list[Curve]:
        """One curve for all of so many channels, or one for each."""
        if channels not in self._curves:
            count = channels if len(self.brightness) == channels * KNOTS else 1
            pairs = np.reshape([self.brightness, self.deviation], (2, count, -1)).swapaxes(0, 1)
            self._curves[channels] = [Curve(knots, deviation, self.typical) for knots, deviation in pairs]
        return self._curves[channels]

    def deviation_at(self, brightness: ndarray, channel: int, channels: int) -> ndarray:
        curves = self.curves(channels)
        own = curves[channel % len(curves)]
        return np.interp(brightness, own.brightness, own.deviation)

    @property
    def is_speckle(self) -> bool:
        brightness = self.brightness[:KNOTS]
        deviation = self.deviation[:KNOTS]
        if len(brightness) < KNOTS:
            return False
        # The outermost knots are the least sure, and are often clipped.
        middle = np.interp(np.linspace(brightness[1], brightness[-2], KNOTS), brightness, deviation)
        return bool(middle[-1] > CAMERA_RANGE * middle[0] and law_of(middle) == "speckle")

    @property
    def reshapes(self) -> bool:
        return set(self.deviation) != {self.typical}

    def prepare(self, image: ndarray, fill: Fill) -> ndarray:
        return _through(self.curves(len(image)), image, Curve.evened) if self.reshapes else image

    def restore(self, solved: ndarray, image: ndarray) -> ndarray:
        return _through(self.curves(len(image)), solved, Curve.restored) if self.reshapes else solved
