"""Fill a colour sensor's mosaic, each of its four sites from its own kind alone."""

from dataclasses import dataclass, replace

import numpy as np
from numpy import ndarray

from ...errors import InputError, unknown
from ...lazy import LazyArray, Thinned
from ...noise.bayer import PATTERNS
from ...result import Result
from ...solvers.run import Run
from .. import arrays
from ..request import Request
from .filling import Filler


@dataclass(frozen=True)
class MosaicFiller:
    """A filler of one site's cells. All sites are treated alike, so a tile may start at any of them."""

    inner: Filler
    pattern: str

    @classmethod
    def chosen(cls, image: LazyArray, hole: LazyArray, request: Request) -> "MosaicFiller":
        pattern = str(request.bayer).upper()
        if pattern not in PATTERNS:
            raise unknown("bayer", pattern, PATTERNS)
        if image.shape[0] != 1 or len(image.shape) < 3 or min(image.shape[-2:]) < 4 or request.labels:
            raise InputError("`bayer` needs a mosaic, which is an image with one channel")
        factors = (*(1,) * (len(image.shape) - 2), 2, 2)
        measured = replace(request, may_be_photograph=False)
        return cls(Filler.chosen(Thinned(image, factors), Thinned(hole, factors), measured), pattern)

    @property
    def steps(self) -> tuple[float, ...]:
        return self.inner.steps

    @property
    def margin(self) -> int:
        return 2 * self.inner.margin

    @property
    def smooths_known(self) -> bool:
        return self.inner.smooths_known

    def apply(self, image: ndarray, hole: ndarray, run: Run) -> ndarray:
        """As `Filler.apply`."""
        out = np.empty(image.shape, arrays.float_type(image.dtype))
        for row, column in np.ndindex(2, 2):
            site = np.s_[..., row::2, column::2]
            out[site] = self.inner.apply(np.ascontiguousarray(image[site]), np.ascontiguousarray(hole[site]), run)
        return out

    def result(self, image: ndarray, run: Run) -> Result:
        """The record of a finished run."""
        result = self.inner.result(image, run)
        return replace(result, params=result.params | {"bayer": self.pattern})
