"""Solve sRGB data in linear light, which is what a lens blurs."""

from dataclasses import dataclass

import numpy as np
from numpy import ndarray

from ...errors import InputError
from ...noise import sensor
from ..arrays import float_type

STEP = 1e-3  # over which the tone curve's slope is taken


@dataclass(frozen=True)
class Light:
    """Values run from 0 to `white` both ways. `stored` is the noise of the encoded values, which grows on decoding.

    `model` is the error of the blur itself, which is even in linear light.
    """

    white: float
    stored: float = 0.0
    model: float = 0.0

    @classmethod
    def of(cls, sample: ndarray) -> "Light":
        """White is the top of an integer type. Floats run to 1, 255 or 65535, whichever they fit."""
        if sample.dtype.kind == "u":
            return cls(float(np.iinfo(sample.dtype).max))
        highest = float(np.nanquantile(sample, 0.99))
        white = next((top for top in (1.0, 255.0, 65535.0) if highest <= 1.5 * top), None)
        if white is None or np.nanmedian(sample) < 0:
            raise InputError("`linear` is for sRGB pictures, whose values run from 0 to 1, 255 or 65535")
        return cls(white)

    def decoded(self, image: ndarray) -> ndarray:
        return (self.white * sensor.decode(image / np.float32(self.white))).astype(float_type(image.dtype))

    def encoded(self, light: ndarray) -> ndarray:
        return self.white * sensor.encode(light / self.white)

    def variance(self, light: ndarray) -> ndarray:
        """The noise's variance at each cell of a decoded image."""
        shown = sensor.encode(np.nan_to_num(light / self.white).clip(0, 1))
        slope = (sensor.decode(shown + STEP) - sensor.decode(shown)) / STEP
        # The blur's error follows the scene's contrast, which is lower in the shadows too.
        return (self.stored * slope) ** 2 + self.model**2 * slope

    def weights(self, light: ndarray, sigma: float) -> ndarray:
        """The weight of each cell in the fit, beside one whose noise is `sigma`."""
        return np.clip(sigma**2 / (self.variance(light) + 1e-30), 0.1, 10).astype(np.float32)
