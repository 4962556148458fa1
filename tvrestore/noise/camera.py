"""A camera's noise: correlated by demosaicing and compression, and varying with brightness.

It is measured as any noise is, with the network told that it is a camera's. Its parameters are relative to one level.
Given only `spectrum`, and no `bands`, it is taken to have been measured in an image's flattest parts.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy import ndarray

from ..errors import InputError, ParameterError
from ..operators.colour import cosine_basis, mix
from ..operators.sampling import halve
from ..parameters import param
from . import sensor
from . import spectrum as spectra
from .measured import Measured, for_colours, significant_curve
from .model import Fill, Variances
from .sample import NoiseSample
from .shaped import Shaped

RADIUS = np.hypot(*np.mgrid[:8, :8])  # of each coefficient of a block's DCT
RINGS = np.array([1.15, 2.15, 3.1, 4.1, 5.5, 7.6])  # the mean radius of each ring of coefficients
_RING = np.digitize(RADIUS, [0.5, 1.5, 2.5, 3.5, 4.6, 6.5]) - 1
# of the rings
MIDDLE = slice(1, 3)
FINEST = slice(4, 6)
# Cameras smooth flat areas most, and compression strips them of fine noise. Near edges and in texture more is left,
# at every frequency. So a spectrum measured in the flats is levelled by a power, and raised more if it is steep.
LEVELLING = 0.25
RAISE = 1.6
CHROMA_RAISE = 1.5


def _rings(sample: NoiseSample) -> ndarray:
    """The variance in each ring (1 or 2, rings): of luma, and of chroma if there is any."""
    planes = sample.planes if sample.is_colour else sample.planes[:1]
    coefficients = np.array([estimate.level**2 * spectra.expanded(estimate.bands) for estimate in planes])
    rings = np.array([coefficients[:, ring == _RING].mean(axis=1) for ring in range(len(RINGS))]).T
    return np.array([rings[0], rings[1:].mean(axis=0)]) if sample.is_colour else rings


@dataclass(frozen=True)
class Camera(Shaped):
    name = "camera"
    follows_brightness = True
    footprint = Measured.footprint

    grain: float = param("the deviation of luma's middle frequencies", None)
    spectrum: list[float] = param(
        "the deviation in six rings of frequency over `grain`: luma, then chroma", None, kind=tuple
    )
    brightness: list[float] = param("some values, in rising order", None, kind=tuple, low=-np.inf)
    response: list[float] = param("the noise's relative level at each `brightness`", None, kind=tuple, positive=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.spectrum) not in (len(RINGS), 2 * len(RINGS)) or not self.spectrum[1] > 0:
            raise ParameterError(f"spectrum takes {len(RINGS)} positive numbers for luma, and as many for chroma")
        if len(self.brightness) != len(self.response) or (np.diff(self.brightness) < 0).any():
            raise ParameterError("brightness must rise, and response needs one number for each of its values")

    @classmethod
    def measure(cls, sample: NoiseSample, given: Mapping[str, Any]) -> Self:
        if given.keys() >= {"grain", "spectrum", "brightness", "response"}:
            return cls.of(**given)
        if sample.planes[0].white_log_odds == np.inf:
            raise InputError('it is too small or too flat to show a camera\'s noise; try `noise="gaussian"`')
        estimate = sample.planes[0]
        rings = _rings(sample)
        brightness, deviation = significant_curve(estimate, estimate.level)
        deviation = for_colours(deviation, estimate) if sample.is_colour else deviation
        grain = float(np.sqrt(rings[0, MIDDLE].mean()))
        found = {
            "grain": grain,
            "spectrum": (np.sqrt(rings.ravel()) / grain).tolist(),
            "brightness": brightness.tolist(),
            "response": (deviation / estimate.level).tolist(),
        }
        # Tails mark a model whose shape is measured, and not given by its rings.
        shape = {} if given.keys() & {"grain", "spectrum"} else {"tails": estimate.tails}
        return cls.of(**found | shape | dict(given))

    @property
    def _by_rings(self) -> bool:
        return self.bands is None and self.tails is None

    @cached_property
    def _curve(self) -> Measured:
        """The noise of one pixel against brightness."""
        luma = np.interp(RADIUS, RINGS, np.square(self.spectrum[: len(RINGS)]))
        typical = self.grain * float(np.sqrt(luma.mean())) or 1.0
        deviation = [typical * share for share in self.response]
        return Measured.of(brightness=self.brightness, deviation=deviation, typical=typical)

    @property
    def transforms(self) -> bool:
        return not self._by_rings and self._curve.transforms

    @property
    def correlated(self) -> bool:
        return self._by_rings or super().correlated

    def deviation_at(self, brightness: ndarray, channel: int, channels: int) -> ndarray:
        return self._curve.deviation_at(brightness, channel, channels)

    def with_spectrum(self, stabilised: NoiseSample) -> Self:
        return self if self._by_rings else Shaped.with_spectrum(replace(self, tails=None), stabilised)

    def level(self, stabilised: NoiseSample) -> float | None:
        return self.grain if self._by_rings else super().level(stabilised)

    def variances(self, image: ndarray, matrix: ndarray, opponent: bool) -> Variances:
        if not self._by_rings:
            return super().variances(image, matrix, opponent)
        luma, *chroma = np.square(self.spectrum).reshape(-1, len(RINGS))
        margin = 1 + RAISE * np.clip(1 - luma[FINEST].mean(), 0, 1)
        rings = [margin * np.minimum(luma, 4) ** LEVELLING] * len(image)
        if chroma and len(image) == 3:
            rings[1:] = [np.maximum(rings[0], CHROMA_RAISE * chroma[0])] * 2
            matrix = matrix @ cosine_basis(3).T
        spectrum = mix(matrix**2, np.array([np.interp(RADIUS, RINGS, ring) for ring in rings]))
        means = halve(halve(image.mean(axis=0, dtype=np.float32 if image.itemsize < 4 else float), 2), 2)
        return Variances(spectrum, np.nan_to_num(np.interp(means, self.brightness, self.response) ** 2, nan=1))

    def stabilise(self, image: ndarray, fill: Fill) -> ndarray:
        return self._curve.stabilise(image, fill) if self.transforms else image

    def restore(self, solved: ndarray, image: ndarray) -> ndarray:
        return self._curve.restore(solved, image) if self.transforms else solved

    simulate = staticmethod(sensor.photographed)
