"""Speckle, as in radar and ultrasound: each value is multiplied by a Gamma variable of mean 1.

In the logarithm it is additive and even. Values of 0 or less carry no speckle, and stay as they are.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy import ndarray

from ..errors import InputError
from ..operators.sampling import crops
from ..parameters import param
from . import local, white_level
from .model import Fill, Noise

WIDTH = 20  # of the mean that takes out what bias is left


def _logarithm(image: ndarray) -> ndarray:
    usable = np.isfinite(image) & (image > 0)
    return np.log(np.where(usable, image, np.nan), dtype=np.promote_types(image.dtype, np.float32))


@dataclass(frozen=True)
class Speckle(Noise):
    name = "speckle"
    reshapes = True
    footprint = 70
    reach = 3 * WIDTH

    looks: float = param("the number of looks: the squared mean over the variance", None, positive=True)

    @classmethod
    def measure(cls, image: Any, given: Mapping[str, Any]) -> Self:
        from scipy.special import polygamma

        sample = crops(image, 1 << 19)
        if np.mean(sample < 0) > 0.05:
            raise InputError(
                "speckle needs intensities or amplitudes, which are not negative; decibels take no --noise"
            )
        if given:
            return cls(**given)
        sigma = np.mean([white_level.estimate(one, ~np.isfinite(one)).sigma for one in _logarithm(sample)])
        looks = np.geomspace(1e6, 0.3, 400)
        return cls(float(np.exp(np.interp(sigma**2, polygamma(1, looks), np.log(looks)))))

    def prepare(self, image: ndarray, fill: Fill) -> ndarray:
        # The logarithm has a long tail of dark values, which a denoiser would keep as detail.
        logarithm = _logarithm(image)
        floor = local.mean_around(logarithm, np.isfinite(logarithm), 1) - 1.8 / self.looks**0.5
        return np.maximum(logarithm, floor, dtype=logarithm.dtype) if self.looks < 3 else logarithm

    def restore(self, solved: ndarray, image: ndarray) -> ndarray:
        known = np.isfinite(solved)
        smooth = np.exp(np.where(known, solved, 0), dtype=float)
        # The mean of a logarithm lies below the logarithm of the mean. Bright points are capped, so they leave no halo.
        ratios = np.minimum(image / smooth, 3 + 12 / self.looks)
        return np.where(known, smooth * local.mean_around(ratios, known, WIDTH), image)

    @staticmethod
    def simulate(clean: ndarray, rng: np.random.Generator, looks: float) -> ndarray:
        """Speckle of so many looks."""
        return clean * rng.gamma(looks, 1 / looks, clean.shape)
