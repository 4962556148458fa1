"""What a prior needs to know of a kind of damage."""

from abc import ABC, abstractmethod

from numpy import ndarray

from ..solvers import conjugate_gradients

# A proximal step inside a loop need not be exact, since the next round corrects it.
NEAREST_TOL = 0.02
NEAREST_MAX_ITER = 30


class Degradation(ABC):
    """A linear map A from a scene (channels, *space) to what is observed of it."""

    @abstractmethod
    def forward(self, scene: ndarray) -> ndarray:
        """A·scene."""

    @abstractmethod
    def adjoint(self, observed: ndarray) -> ndarray:
        """Aᵀ·observed, which has the scene's shape."""

    def nearest(self, scene: ndarray, observed: ndarray, weight: float) -> ndarray:
        """The data term's proximal map: argmin ½‖A·u − observed‖² + ½·weight·‖u − scene‖²."""

        def normal(change: ndarray) -> ndarray:
            return self.adjoint(self.forward(change)) + weight * change

        descent = self.adjoint(observed - self.forward(scene))
        return scene + conjugate_gradients.solve(normal, descent, NEAREST_TOL, NEAREST_MAX_ITER)
