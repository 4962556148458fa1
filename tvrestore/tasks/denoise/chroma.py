"""Denoise a picture's colours alone."""

from dataclasses import dataclass, replace

import numpy as np
from numpy import ndarray

from ...degradations.jpeg import YCBCR
from ...operators.colour import mix
from ...result import Result
from ...solvers.run import Run
from ...tiling.protocols import Restorer


@dataclass(frozen=True)
class LumaKept:
    """A restorer whose change to luma is taken back. Luma's edges have still guided the colours."""

    inner: Restorer

    def apply(self, image: ndarray, run: Run) -> ndarray:
        restored = self.inner.apply(image, run)
        with np.errstate(invalid="ignore"):
            return restored + np.nan_to_num(mix(YCBCR[:1], image - restored))

    def result(self, image: ndarray, run: Run) -> Result:
        result = self.inner.result(image, run)
        return replace(result, params=result.params | {"keep_luma": True})
