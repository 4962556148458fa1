"""Fill class codes. Each class's indicator is filled, and a cell takes the class whose fill is highest."""

from dataclasses import dataclass, replace

import numpy as np
from numpy import ndarray

from ...operators import regions
from ...result import Result
from ...solvers.run import Run
from .. import arrays
from .filling import Filler

MAX_CLASSES = 48  # around a hole with more classes than this, each cell takes the nearest known one


@dataclass(frozen=True)
class LabelFiller:
    """A filler of indicators, which run from 0 to 1. Where there are several channels, their values name a class."""

    inner: Filler

    @property
    def steps(self) -> tuple[float, ...]:
        return self.inner.steps

    @property
    def margin(self) -> int:
        return self.inner.margin

    @property
    def smooths_known(self) -> bool:
        return False

    def _classes(self, part: ndarray, hole: ndarray, run: Run) -> ndarray:
        """The values for the hole of a window (channels, *box)."""
        from scipy.ndimage import distance_transform_edt

        lost = hole | ~np.isfinite(part).all(axis=0)
        nearest = part[:, *distance_transform_edt(lost, self.steps, return_distances=False, return_indices=True)]
        classes = np.unique(nearest[:, regions.dilate(hole, 1)], axis=1).T
        if not 1 < len(classes) <= MAX_CLASSES:
            return nearest[:, hole]
        indicators = np.stack([(one == nearest.T).all(axis=-1).T for one in classes]).astype(np.float32)
        filled = self.inner.apply(indicators, hole[None], run)
        return classes[filled[:, hole].argmax(axis=0)].T

    def apply(self, image: ndarray, hole: ndarray, run: Run) -> ndarray:
        """As `Filler.apply`."""
        out = image.astype(arrays.float_type(image.dtype))
        hole = np.asarray(hole.any(axis=0))
        for index in np.ndindex(hole.shape[: -len(self.steps)]):
            for box in regions.windows(hole[index], self.margin, small=0):
                part = out[(slice(None), *index, *box)]
                wanted = hole[index][box]
                part[:, wanted] = self._classes(part, wanted, run) if not wanted.all() else np.nan
        return out

    def result(self, image: ndarray, run: Run) -> Result:
        """The record of a finished run."""
        result = self.inner.result(image, run)
        return replace(result, params=result.params | {"labels": True})
