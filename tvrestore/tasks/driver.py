"""The driver that every image task shares.

It scales the data, prefills its gaps, changes the colour basis, has each slice and each group of coupled channels
solved, checks the result, and undoes all that. A task only says how one such part is posed to its method.
"""

import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy import ndarray

from .. import registry
from ..errors import ParameterError
from ..methods.spec import Method
from ..operators.colour import is_opponent, mix
from ..operators.sampling import push_pull
from ..result import Result
from ..solvers.run import Run
from ..threads import by_rows
from . import runs
from .arrays import all_finite, float_type
from .scaling import Scaling, precision


@dataclass(frozen=True)
class Setup:
    """A method with every choice made, in the data's units. `steps` has a spacing for each axis solved jointly."""

    task: ClassVar[str]
    method: str
    solver: str
    params: dict[str, Any]
    sigma: float | None
    steps: tuple[float, ...]

    @property
    def entry(self) -> Method:
        """The method's entry in the registry."""
        return registry.get(self.task, self.method)

    def with_found(self, run: Run) -> Self:
        """With the values that a run found for itself."""
        return replace(self, params=self.params | self.entry.scaled(run.found, run.scale))

    def scaled(self, factors: Mapping[str, float]) -> Self:
        """With some parameters multiplied."""
        return replace(self, params=self.params | {name: self.params[name] * by for name, by in factors.items()})

    def result(self, image: ndarray, run: Run) -> Result:
        """The record of a finished run."""
        return runs.finish(image, self.entry, self.solver, self.params, self.sigma, run)


@dataclass(frozen=True)
class Channels:
    """How a model treats channels: `matrix` takes them to the basis that its method sees.

    Channels that are `apart` are solved one by one. Chroma has a gain in the penalty.
    """

    matrix: ndarray
    apart: bool = False
    chroma_gain: float = 1.0

    @classmethod
    def of(cls, params: dict[str, Any], basis: ndarray) -> Self:
        """From the parameters `coupling`, `chroma` and `balance`, which denoising and deblurring methods share."""
        if len(params["balance"]) != len(basis):
            raise ParameterError(f"balance needs {len(basis)} numbers for this data, one per channel")
        matrix = basis / np.asarray(params["balance"])[:, None]
        return cls(matrix, params["coupling"] == "channel", params["chroma"] if is_opponent(params) else 1.0)


@dataclass(frozen=True)
class Part:
    """What a method solves at one time: some `channels` of the slice at `index`. All of it is in the method's units."""

    data: ndarray
    channels: slice
    index: tuple[int, ...]
    gains: tuple[float, ...]
    sigma: float
    params: Any

    def of(self, array: ndarray | None) -> ndarray | None:
        """The same part of another array (channels, *space)."""
        where: Any = (self.channels, *self.index)
        return None if array is None else array[where]


def _with_gaps_filled(image: ndarray, data: ndarray, known: ndarray, scaling: Scaling) -> ndarray:
    """The image, with the scaled `data` in place of what is not known."""
    wide = float_type(image.dtype)
    return np.where(known, image, np.multiply(data, scaling.scale, dtype=wide) + scaling.offsets.astype(wide))


def _keep_change(data: ndarray, solved: ndarray) -> None:
    by_rows(data.shape, lambda rows: np.subtract(solved[rows], data[rows], out=data[rows]))


def _add_change(image: ndarray, change: ndarray, matrix: ndarray, scale: float) -> ndarray:
    """The image, laid out as it was, plus a change that `matrix` and `scale` bring back to its basis and units."""
    out = np.empty_like(image, float_type(image.dtype))

    def work(rows: tuple) -> None:
        np.add(np.multiply(mix(matrix, change[rows]), scale, dtype=out.dtype), image[rows], out=out[rows])

    by_rows(image.shape, work)
    return out


def restore(
    setup: Setup,
    image: ndarray,
    scaling: Scaling,
    solve: Callable[[Part, Run], ndarray],
    run: Run,
    channels: Channels | None = None,
    known: ndarray | None = None,
    prefill: bool = True,
) -> ndarray:
    """The scene for (channels, *space): the data, or a first estimate if the data has another shape.

    Cells that are not `known` influence nothing. They start as a smooth mean of the others, or without `prefill` at 0.
    Only the change is scaled back, so that a value which the method leaves alone returns exactly, in any type.
    """
    method = setup.entry
    dims = len(setup.steps)
    channels = channels or Channels(np.eye(len(image)))
    data = scaling.apply(image, precision(run.tol, dims))
    if known is not None:
        data = push_pull(data, known) if prefill else np.where(known, data, 0)
        image = _with_gaps_filled(image, data, known, scaling)
    matrix = channels.matrix
    by_rows(data.shape, lambda rows: np.copyto(data[rows], mix(matrix, data[rows])))

    run.scale = scaling.scale
    run.degree = method.degree
    params = method.params(**method.scaled(setup.params, 1 / scaling.scale))
    sigma = (setup.sigma or 0.0) / scaling.scale
    gains = (1.0, *(channels.chroma_gain,) * (len(data) - 1))
    groups = [slice(c, c + 1) for c in range(len(data))] if channels.apart else [slice(0, len(data))]
    for index, group in itertools.product(np.ndindex(data.shape[1:-dims]), groups):
        own = data[(group, *index)]
        _keep_change(own, solve(Part(np.ascontiguousarray(own), group, index, gains[group], sigma, params), run))
        if run.found:  # what the first part found serves the rest
            params = replace(params, **run.found)
    if not all_finite(data):
        raise runs.diverged(method.name)
    return _add_change(image, data, np.linalg.inv(matrix), scaling.scale)


def keep_gaps(restored: ndarray, image: ndarray, known: ndarray | None) -> ndarray:
    """The restored image, in which cells that were not known are again as they were."""
    if known is not None:
        np.copyto(restored, image, casting="unsafe", where=~known)
    return restored
