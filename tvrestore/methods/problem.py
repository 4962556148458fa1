"""What every method of an image task is given."""

from dataclasses import dataclass, field
from typing import Generic, TypeVar

from numpy import ndarray

from ..degradations.base import Degradation

Damage = TypeVar("Damage", bound=Degradation)


@dataclass(frozen=True)
class Problem(Generic[Damage]):
    """Find the scene u from data = degradation(u) + noise. The data is (channels, ...), scaled to a range of about 1.

    `steps` are the grid's spacings, the smallest being 1. `gains` scale each channel inside the penalty. `sigma` is
    the noise level, for methods that need it. Each task adds what only its methods ask for.
    """

    data: ndarray
    steps: tuple[float, ...]
    gains: tuple[float, ...]
    solver: str
    sigma: float
    degradation: Damage = field(kw_only=True)
