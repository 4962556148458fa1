"""Values that are angles. They are restored as points on a circle, so that 359° lies beside 1°."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy import ndarray

from ..errors import InputError
from ..lazy import Box, LazyArray
from ..noise.awgn import MEDIAN_SECOND_DIFFERENCE
from ..operators.sampling import crops
from ..parameters import check_number
from ..result import Result
from ..solvers.run import Run
from ..tiling.protocols import Plan
from ..tiling.tiles import Tile, slabs
from .arrays import float_type

SAMPLE_CELLS = 1 << 16
SLAB_CELLS = 1 << 20


@dataclass(frozen=True)
class OnCircle:
    """Angles (channels, *space) as cosines, followed by sines. The circle is as long as the period, so units stay."""

    angles: LazyArray
    period: float
    dtype = np.dtype(float)

    @classmethod
    def checked(cls, angles: LazyArray, period: float) -> "OnCircle":
        if angles.dtype.kind == "c":
            raise InputError("its values are complex, and so have their phase already; leave out `period`")
        return cls(angles, check_number("period", period, positive=True))

    @property
    def shape(self) -> tuple[int, ...]:
        return (2 * self.angles.shape[0], *self.angles.shape[1:])

    @property
    def radius(self) -> float:
        return self.period / (2 * np.pi)

    def __getitem__(self, box: Box) -> ndarray:
        radians = self.angles[(slice(None), *box[1:])].astype(float) / self.radius
        with np.errstate(invalid="ignore"):
            return self.radius * np.concatenate([np.cos(radians), np.sin(radians)])

    def noise(self) -> float:
        """The level of white noise in the angles, from their second differences, each taken the short way round."""
        with np.errstate(invalid="ignore"):
            bends = np.diff(crops(self.angles, SAMPLE_CELLS).astype(float), 2)
        bends = (bends[np.isfinite(bends)] + self.period / 2) % self.period - self.period / 2
        return float(np.median(np.abs(bends))) / MEDIAN_SECOND_DIFFERENCE if bends.size else 0.0

    def _start(self) -> float:
        """Where the angles' range begins: at 0, or if some are negative, half a period before."""
        is_signed = any((self.angles[(slice(None), *box)] < 0).any() for box in slabs(self.shape[1:], SLAB_CELLS))
        return -self.period / 2 if is_signed else 0.0

    def plan(self, planner: Callable[[LazyArray], Plan]) -> Plan:
        """A plan for the angles, from one for their points. A point that does not move keeps its angle exactly."""
        plan = planner(self)
        start = self._start()

        def solve(tile: Tile, run: Run) -> ndarray:
            points = plan.solve(tile, run)
            run.details.pop("tangents", None)
            cosines, sines = np.split(points, 2)
            angles = (self.radius * np.arctan2(sines, cosines) - start) % self.period + start
            is_kept = np.logical_and(*np.split(points == self[(slice(None), *tile.own)], 2))
            before = self.angles[(slice(None), *tile.own)]
            return np.where(is_kept | np.isnan(angles), before, angles).astype(float_type(before.dtype))

        def result(output: Any, run: Run) -> Result:
            record = plan.result(output, run)
            return replace(record, params=record.params | {"period": self.period})

        return replace(plan, solve=solve, result=result)
