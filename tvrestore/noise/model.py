"""The interface of a noise model: fit its parameters, stabilise the variance, and invert that after denoising."""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

from numpy import ndarray

from ..degradations.jpeg import Quantisation
from ..parameters import Param
from .sample import NoiseSample

# Fills the marked cells of (channels, *space) from their surroundings.
Fill = Callable[[ndarray, ndarray], ndarray]


class Variances(NamedTuple):
    """The noise's variance over σ², for the patch groups. None stands for 1 throughout."""

    spectrum: ndarray | None = None  # (channels, 8, 8), for each coefficient of a block's DCT
    shares: ndarray | None = None  # a factor on that, for each cell of the image at a quarter of its size


@dataclass(frozen=True)
class Noise:
    """The noise of one input. Its fields are parameters, so passing them back repeats a run without measuring.

    Images are (channels, *space). `measure` fits the transform with which `stabilise` makes the variance uniform.
    `with_spectrum` and `level` then measure the stabilised data.
    """

    name: ClassVar[str]
    footprint: ClassVar[int] = 0  # the bytes per value that stabilising and restoring add
    follows_brightness: ClassVar[bool] = False  # whether `deviation_at` has an answer
    looks_like: ClassVar[str | None] = None  # a few words for the summary, if the name alone says what it is

    @classmethod
    def parameters(cls) -> dict[str, Param]:
        """The parameters, by name."""
        return {field.name: field.metadata["param"] for field in dataclasses.fields(cls)}

    @classmethod
    def measure(cls, sample: NoiseSample, given: Mapping[str, Any]) -> Self:
        """Complete the `given`, checked parameters from samples of an image."""
        raise NotImplementedError

    @property
    def transforms(self) -> bool:
        """Whether `stabilise` changes the noise, so that parameters must be chosen from what it returns."""
        return True

    @property
    def correlated(self) -> bool:
        """Whether neighbouring cells share much of their noise."""
        return False

    @property
    def halo(self) -> int:
        """How far `stabilise` and `restore` look."""
        return 0

    @property
    def quantisation(self) -> Quantisation | None:
        """The compression, if the noise is its error. The result must then stay within what it stored."""
        return None

    def values(self) -> dict[str, Any]:
        """The keyword arguments that ask for this noise again."""
        return {"noise": self.name, **dataclasses.asdict(self)}

    def deviation_at(self, brightness: ndarray, channel: int, channels: int) -> ndarray:
        """The deviation in the input's units, for a kind that `follows_brightness`."""
        raise NotImplementedError

    def with_spectrum(self, stabilised: NoiseSample) -> Self:
        """The model, with what else the stabilised image shows of the noise."""
        return self

    def level(self, stabilised: NoiseSample) -> float | None:
        """The white noise that needs the same smoothing as the stabilised image. None leaves it to the blocks."""
        return None

    def balance(self, channels: int, opponent: bool) -> list[float] | None:
        """The noise in each channel of the model's basis, over `level`. None leaves it to the blocks."""
        return None

    def variances(self, image: ndarray, matrix: ndarray, opponent: bool) -> Variances:
        """The variances for an image whose channels `matrix` will mix."""
        return Variances()

    def stabilise(self, image: ndarray, fill: Fill) -> ndarray:
        """The image with even, nearly Gaussian noise in place of its own."""
        return image

    def restore(self, solved: ndarray, image: ndarray) -> ndarray:
        """Undo `stabilise` on the denoised image."""
        return solved
