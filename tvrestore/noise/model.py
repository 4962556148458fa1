"""What every kind of noise offers: how it is measured, and how the data is made fit for a method and brought back."""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

from numpy import ndarray

from ..parameters import Param
from .survey import Survey

# Fills the marked cells of (channels, *space) from their surroundings.
Fill = Callable[[ndarray, ndarray], ndarray]


@dataclass(frozen=True)
class Noise:
    """The noise of one input. Its fields are parameters, so passing them back repeats a run without measuring.

    Images are (channels, *space). `measure` reads the input, and finds how to `prepare` it so that its noise is even.
    `with_shape` and `level` then read the prepared data.
    """

    name: ClassVar[str]
    footprint: ClassVar[int] = 0  # the bytes per value that preparing and restoring add
    follows_brightness: ClassVar[bool] = False  # whether `deviation_at` has an answer
    looks_like: ClassVar[str | None] = None  # a few words for the summary, if the name alone says what it is

    @classmethod
    def parameters(cls) -> dict[str, Param]:
        """The parameters, by name."""
        return {field.name: field.metadata["param"] for field in dataclasses.fields(cls)}

    @classmethod
    def measure(cls, survey: Survey, given: Mapping[str, Any]) -> Self:
        """Complete the `given`, checked parameters from samples of an image."""
        raise NotImplementedError

    @property
    def reshapes(self) -> bool:
        """Whether `prepare` changes the noise, so that parameters must be chosen from what it returns."""
        return True

    @property
    def correlated(self) -> bool:
        """Whether neighbouring cells share much of their noise."""
        return False

    @property
    def halo(self) -> int:
        """How far `prepare` and `restore` look."""
        return 0

    def values(self) -> dict[str, Any]:
        """The keyword arguments that ask for this noise again."""
        return {"noise": self.name, **dataclasses.asdict(self)}

    def deviation_at(self, brightness: ndarray, channel: int, channels: int) -> ndarray:
        """The deviation in the input's units, for a kind that `follows_brightness`."""
        raise NotImplementedError

    def with_shape(self, prepared: Survey) -> Self:
        """The model, with what else the prepared image shows of the noise."""
        return self

    def level(self, prepared: Survey) -> float | None:
        """The white noise that needs the same smoothing as the prepared image. None leaves that to `white_level`."""
        return None

    def balance(self, channels: int, opponent: bool) -> list[float] | None:
        """The noise in each channel of the model's basis, over `level`. None leaves that to `white_level`."""
        return None

    def variances(self, image: ndarray, matrix: ndarray, opponent: bool) -> tuple[ndarray | None, ndarray | None]:
        """The `spectrum` and `shares` of `Noisy`, for an image whose channels `matrix` will mix."""
        return None, None

    def prepare(self, image: ndarray, fill: Fill) -> ndarray:
        """The image with even, nearly Gaussian noise in place of its own."""
        return image

    def restore(self, solved: ndarray, image: ndarray) -> ndarray:
        """Undo `prepare` on the denoised image."""
        return solved
