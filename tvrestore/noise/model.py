"""What every kind of noise offers: how it is measured, and how the data is made fit for a method and brought back."""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

from numpy import ndarray

from ..parameters import Param

# Fills the marked cells of (channels, *space) from their surroundings.
Fill = Callable[[ndarray, ndarray], ndarray]


@dataclass(frozen=True)
class Noise:
    """The noise of one input. Its fields are parameters, so passing them back repeats a run without measuring.

    Images are (channels, *space). The one given to `measure` need only have a shape and slice.
    """

    name: ClassVar[str]
    reshapes: ClassVar[bool] = False  # whether parameters are chosen from what `prepare` returns
    correlated: ClassVar[bool] = False
    reach: ClassVar[int] = 0  # how far `prepare` and `restore` look
    footprint: ClassVar[int] = 0  # the bytes per value that preparing and restoring add

    @classmethod
    def parameters(cls) -> dict[str, Param]:
        """The parameters, by name."""
        return {field.name: field.metadata["param"] for field in dataclasses.fields(cls)}

    @classmethod
    def measure(cls, image: Any, given: Mapping[str, Any]) -> Self:
        """Complete the `given`, checked parameters from samples of an image."""
        raise NotImplementedError

    def values(self) -> dict[str, Any]:
        """The keyword arguments that ask for this noise again."""
        return {"noise": self.name, **dataclasses.asdict(self)}

    def level(self, image: Any) -> float | None:
        """The white noise that needs the same smoothing once prepared. None leaves that to be measured."""
        return None

    def colouring(self, image: ndarray, matrix: ndarray) -> tuple[ndarray | None, ndarray | None]:
        """The `spectrum` and `shares` of `Noisy`, for an image whose channels `matrix` will mix."""
        return None, None

    def prepare(self, image: ndarray, fill: Fill) -> ndarray:
        """The image with Gaussian noise in place of its own."""
        return image

    def restore(self, solved: ndarray, image: ndarray) -> ndarray:
        """Undo `prepare` on the denoised image."""
        return solved
