"""What every denoiser is given, and the parameters that they share."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np
from numpy import ndarray

from ...degradations.identity import Identity
from ...parameters import choice, param
from ..problem import Problem


class DenoiseStatistics(Protocol):
    """What a rule for a parameter may ask about the image. `tasks/statistics.py` measures it."""

    dims: int
    is_grainy: bool
    channels: int
    coupling: str
    given: Mapping[str, Any]
    sigma: float
    contrast: float
    noisiness: float
    chroma: float
    balance: list[float]


@dataclass(frozen=True)
class Memo:
    """The first steps that were solved for one image, so that a search over weights can reuse them."""

    _kept: dict[Hashable, ndarray] = field(default_factory=dict)

    def recall(self, key: Hashable, solve: Callable[[], ndarray]) -> ndarray:
        """The step for some parameters, solved only the first time."""
        if key not in self._kept:
            self._kept[key] = solve()
        return self._kept[key]

    def forget(self) -> None:
        """Free the memory."""
        self._kept.clear()


@dataclass(frozen=True)
class Noisy(Problem[Identity]):
    """The data is centred, and in the model's colour basis.

    For noise that is not white, `spectrum` (channels, 8, 8) is the variance to remove from each band of a block's
    DCT, over σ², and `shares` multiplies it in each cell of 4×4. A method that smooths the field of slopes hands
    it to `keep_slopes`.
    """

    degradation: Identity = field(default_factory=Identity, kw_only=True)
    memo: Memo = field(default_factory=Memo)
    spectrum: ndarray | None = None
    shares: ndarray | None = None
    keep_slopes: Callable[[ndarray], object] = lambda _: None

    def of(self, data: ndarray, **changes: Any) -> "Noisy":
        """The same setting, with other data."""
        return replace(self, data=data, memo=Memo(), **changes)

    def gained(self, array: ndarray) -> ndarray:
        """An image or a field with each channel times its gain."""
        if all(gain == 1 for gain in self.gains):
            return array
        return array * np.array(self.gains, array.dtype).reshape(-1, *(1,) * (array.ndim - 1))


def sigmas(grey: float) -> Callable[[DenoiseStatistics], float]:
    """A weight that starts at `grey`·σ on a grey image, and follows the number of channels and axes."""

    def rule(stats: DenoiseStatistics) -> float:
        coupled = 1 if stats.coupling in ("channel", "opponent") else stats.channels**0.5
        spread = stats.channels ** (0.5 * (4 - stats.chroma) / 3) if stats.coupling == "opponent" else coupled
        return grey * stats.sigma * spread * (2.5, 1, 0.6)[stats.dims - 1]

    return rule


def smoothing(grey: float, help: str = "how much to smooth", **options: Any) -> Any:
    """The usual smoothing weight: in the input's units, and tuned per image."""
    return param(help, sigmas(grey), **{"unit": 1, "tuned": True, **options})


def couplings(*more: str, default: Callable[[DenoiseStatistics], str] = lambda stats: stats.coupling) -> Any:
    """How channels share their edges."""
    help = "how channels share edges; opponent works in luma and chroma"
    return choice(help, "channel", "vectorial", "opponent", *more, default=default)


def plain_weight(grey: float) -> Callable[[DenoiseStatistics], float]:
    """A weight that has no unit: `grey` on a photograph at σ = 25, and 0 where there is no noise."""
    return lambda stats: grey * stats.noisiness / 0.5 * (4, 1, 0.6)[stats.dims - 1] * (stats.sigma > 0)


@dataclass(frozen=True)
class Colour:
    """The parameters that say how channels are treated."""

    coupling: str = couplings()
    chroma: float = param(
        "opponent coupling: the factor on chroma in the penalty", lambda stats: stats.chroma, positive=True
    )
    balance: tuple = param(
        "each channel's relative noise; channels are divided by it while solving. Ones if a weight is given",
        lambda stats: stats.balance,
        kind=tuple,
        positive=True,
    )


@dataclass(frozen=True)
class OneWeight(Colour):
    """A model with one weight, which can therefore follow from the size of the residual."""

    rule: str = choice("how a weight that is not given is chosen: least risk, or ‖u − f‖ = σ", "sure", "discrepancy")
