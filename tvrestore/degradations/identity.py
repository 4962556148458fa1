"""No damage but the noise."""

from numpy import ndarray

from .base import Degradation


class Identity(Degradation):
    def forward(self, scene: ndarray) -> ndarray:
        return scene

    def adjoint(self, observed: ndarray) -> ndarray:
        return observed
