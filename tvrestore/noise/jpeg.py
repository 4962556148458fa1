"""The error of JPEG compression, as a kind of noise. Unlike any other, it is bounded: see `degradations/jpeg.py`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy import ndarray

from ..degradations.jpeg import BLOCK, MAX_PERIOD, UPSAMPLINGS, YCBCR, Quantisation, before_clipping
from ..errors import InputError, ParameterError
from ..operators.colour import mix
from ..operators.sampling import extremes
from ..parameters import choice, param
from . import compression
from .model import Fill, Noise, Variances
from .sample import NoiseSample

LOW = 3  # frequencies along each axis, whose mean step stands for a table
# The level of white noise that needs as much smoothing is FACTOR·step^POWER, in grey levels. The power is that of Foi,
# Katkovnik and Egiazarian's "Pointwise shape-adaptive DCT". It is below 1, as most coefficients are far below a step.
FACTOR = 1.25
POWER = 0.65
MAX_LOSSLESS_STEP = 2  # in grey levels; rounding the result to whole levels would undo all that could be gained
MIN_CLIPPED_SHARE = 0.002  # of the values, at one extreme
CHROMA_FACTOR = 1.6  # chroma is smooth, and its error is spread by upsampling


@dataclass(frozen=True)
class Jpeg(Noise):
    name = "jpeg"
    footprint = 24

    steps: list[float] = param(
        "the 64 steps of each plane's table, row by row, in grey levels", None, kind=tuple, positive=True
    )
    grey_level: float = param("the size of a grey level, in the data's units", None, positive=True)
    subsampling: list[int] = param("chroma's factors, down and across", None, kind=tuple, low=1, high=2)
    origin: list[int] = param("the row and the column at which a block starts", None, kind=tuple, high=MAX_PERIOD - 1)
    upsampling: str = choice("how the decoder enlarged chroma", *UPSAMPLINGS)

    @classmethod
    def of(cls, found: Quantisation) -> Self:
        steps = np.rint(found.steps / found.grey_level).astype(int).ravel().tolist()
        return cls(steps, found.grey_level, list(found.factors[-1]), list(found.origin), found.upsampling)

    @classmethod
    def measure(cls, sample: NoiseSample, given: Mapping[str, Any], of_file: Quantisation | None = None) -> Self:
        channels = sample.image.shape[0]
        if channels not in (1, 3):
            raise InputError(f'`noise="jpeg"` is for grey or colour images, and this one has {channels} channels')
        found = of_file if of_file or given.keys() == cls.parameters().keys() else compression.detect(sample.image)
        if not found and "steps" not in given:
            raise InputError(
                "it shows no JPEG's grid of blocks, as after resizing or editing; leave out `noise`, or give `sigma`"
            )
        usual = {"grey_level": 1.0, "subsampling": [2, 2], "origin": [0, 0], "upsampling": UPSAMPLINGS[0]}
        values: dict[str, Any] = (vars(cls.of(found)) if found else usual) | dict(given)
        if len(values["steps"]) != channels * BLOCK**2:
            raise ParameterError(f"steps needs {channels * BLOCK**2} numbers for this data, 64 for each channel")
        for name in ("subsampling", "origin"):
            if len(values[name]) != 2 or np.mod(values[name], 1).any():
                raise ParameterError(f"{name} needs two whole numbers, down and across")
            values[name] = list(map(int, values[name]))
        return cls(**values)

    @property
    def _tables(self) -> ndarray:
        return np.reshape(self.steps, (-1, BLOCK, BLOCK))

    @property
    def quantisation(self) -> Quantisation:
        factors = ((1, 1), *[tuple(self.subsampling)] * (len(self._tables) - 1))
        return Quantisation(
            self._tables * self.grey_level, factors, tuple(self.origin), self.upsampling, self.grey_level
        )

    @property
    def transforms(self) -> bool:
        return False

    @property
    def correlated(self) -> bool:
        return True

    @property
    def halo(self) -> int:
        """So wide a halo also starts every tile on the grid."""
        return 2 * MAX_PERIOD

    @property
    def low_steps(self) -> ndarray:
        """Each plane's mean step in the low frequencies, in grey levels."""
        return self._tables[:, :LOW, :LOW].mean(axis=(1, 2))

    @property
    def description(self) -> str:
        """Such as "JPEG compression of quality 75, 4:2:0"."""
        misfits = np.abs(np.log(compression.standard_steps(compression.QUALITIES) / self._tables[0])).mean(axis=(1, 2))
        quality = f"{'about ' * bool(misfits.min())}{compression.QUALITIES[misfits.argmin()]}"
        names = {(1, 1): "4:4:4", (1, 2): "4:2:2", (2, 1): "4:4:0", (2, 2): "4:2:0"}
        down, across = self.subsampling
        return f"JPEG compression of quality {quality}" + f", {names[down, across]}" * (len(self._tables) > 1)

    def _ends(self, image: ndarray) -> tuple[float, float]:
        """Black and white, if the decoder clipped many cells there. Otherwise they are infinite."""
        low, high = extremes(image) or (0.0, 0.0)
        enough = max(MIN_CLIPPED_SHARE * image.size, BLOCK**2)
        is_black, is_white = (high > low and np.count_nonzero(image == end) > enough for end in (low, high))
        return low if is_black else -np.inf, high if is_white else np.inf

    def stabilise(self, image: ndarray, fill: Fill) -> ndarray:
        black, white = self._ends(image)
        if (black, white) == (-np.inf, np.inf):
            return image
        out = image.astype(np.promote_types(image.dtype, np.float32))
        for index in np.ndindex(image.shape[1:-2]):
            planes = out[:, *index]
            luma = np.nan_to_num(mix(YCBCR[:1], planes)[0] if len(planes) == 3 else planes[0])
            sides = (planes == white).any(axis=0).astype(np.int8) - (planes == black).any(axis=0)
            planes += before_clipping(luma, sides, self.quantisation) - luma
        return out

    def restore(self, solved: ndarray, image: ndarray) -> ndarray:
        return np.clip(solved, *self._ends(image), out=solved)

    def level(self, stabilised: NoiseSample) -> float:
        is_subsampled = len(self._tables) > 1 and max(self.subsampling) > 1
        if self._tables.max() <= MAX_LOSSLESS_STEP and not is_subsampled:
            return 0.0
        return FACTOR * float(self.low_steps[0]) ** POWER * self.grey_level

    def balance(self, channels: int, opponent: bool) -> list[float]:
        return [1.0] * channels

    def variances(self, image: ndarray, matrix: ndarray, opponent: bool) -> Variances:
        """In proportion to the steps. Those of subsampled chroma belong to other frequencies, so it counts as white."""
        low_steps = self.low_steps[:, None, None]
        spectrum = self._tables / low_steps
        if max(self.subsampling) > 1:
            spectrum[1:] = 1
        spectrum[1:] *= CHROMA_FACTOR**2 * (low_steps[1:] / low_steps[0]) ** (2 * POWER)
        return Variances(spectrum)
