"""Cells that are lost."""

from dataclasses import dataclass

import numpy as np
from numpy import ndarray

from .base import Degradation


@dataclass(frozen=True)
class Mask(Degradation):
    """Every channel is 0 in the `hole`, which has the shape of space."""

    hole: ndarray

    def forward(self, scene: ndarray) -> ndarray:
        return np.where(self.hole, 0, scene)

    def adjoint(self, observed: ndarray) -> ndarray:
        return self.forward(observed)
