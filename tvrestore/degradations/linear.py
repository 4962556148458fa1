"""A user's own linear operator, such as a CT scanner's projections or an MRI scanner's samples of k-space.

Solvers work on real arrays. So a complex scene has two channels, and complex data is two rows: real and imaginary.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy import ndarray

from ..errors import InputError, brief
from ..operators.norms import dot
from .base import Degradation

Function = Callable[[ndarray], Any]
DOT_TESTS = 3  # one random pair may miss a fault by chance
MAX_ADJOINT_ERROR = 1e-3  # an operator in single precision stays a hundred times below this


def to_channels(values: ndarray, is_complex: bool) -> ndarray:
    """An array as real channels."""
    return np.stack([values.real, values.imag] if is_complex else [values.real]).astype(float)


def from_channels(channels: ndarray) -> ndarray:
    """The inverse of `to_channels`, in a new array, which a user's function may overwrite."""
    return channels[0] + 1j * channels[1] if len(channels) == 2 else channels[0].copy()


def _functions(operator: Any, scene_shape: tuple[int, ...], data_shape: tuple[int, ...]) -> tuple[Function, Function]:
    """The forward map and its adjoint, on shaped arrays."""
    if isinstance(operator, tuple | list) and len(operator) == 2 and all(map(callable, operator)):
        return operator[0], operator[1]
    from scipy.sparse.linalg import aslinearoperator

    try:
        matrix = aslinearoperator(operator)
    except (TypeError, ValueError) as error:
        raise InputError("`operator` must be a matrix, a LinearOperator, or a pair (forward, adjoint)") from error
    needed = (math.prod(data_shape), math.prod(scene_shape))
    if tuple(matrix.shape) != needed:
        raise InputError(
            f"`operator` has shape {tuple(matrix.shape)}, but {needed[0]} measurements of a scene of shape "
            f"{scene_shape} need {needed}"
        )
    return (
        lambda scene: np.reshape(matrix.matvec(scene.ravel()), data_shape),
        lambda data: np.reshape(matrix.rmatvec(data.ravel()), scene_shape),
    )


def _tried(function: Function, name: str, argument: ndarray, shape: tuple[int, ...]) -> ndarray:
    """What a user's function gives, once that is found to have the right shape."""
    try:
        values = np.asarray(function(argument.copy()))
    except (ValueError, IndexError, NotImplementedError) as error:
        raise InputError(
            f"the operator's {name} fails on an array of shape {argument.shape}: {brief(error)}"
        ) from error
    if values.shape != shape:
        raise InputError(f"the operator's {name} gives shape {values.shape}, where {shape} is needed")
    if not np.isfinite(values).all():
        raise InputError(f"the operator's {name} gives values that are not finite")
    return values


@dataclass(frozen=True)
class Linear(Degradation):
    """Observed data is (1, rows, measurements). Those that are not `known` count for nothing."""

    apply: Function
    apply_adjoint: Function
    scene_shape: tuple[int, ...]
    known: ndarray
    is_scene_complex: bool
    is_data_complex: bool

    @classmethod
    def checked(cls, operator: Any, measured: ndarray, scene_shape: tuple[int, ...], is_real: bool) -> Self:
        """The scene is complex if the adjoint makes it so, unless it `is_real`."""
        forward, adjoint = _functions(operator, scene_shape, measured.shape)
        rng = np.random.default_rng(0)
        seen = _tried(forward, "forward map", rng.normal(size=scene_shape), measured.shape)
        is_data_complex = np.iscomplexobj(measured) or np.iscomplexobj(seen)
        probe = from_channels(rng.normal(size=(1 + is_data_complex, *measured.shape)))
        is_scene_complex = np.iscomplexobj(_tried(adjoint, "adjoint", probe, scene_shape)) and not is_real
        if not seen.any():
            raise InputError("the operator's forward map gives only zeros")
        linear = cls(forward, adjoint, scene_shape, np.ones(measured.shape, bool), is_scene_complex, is_data_complex)
        linear._check_adjoint(rng)
        # Rows of zeros, such as the unsampled part of k-space, measure nothing and so carry no noise.
        is_measured = linear.forward(rng.normal(size=(1 + is_scene_complex, *scene_shape))).any(axis=(0, 1))
        return replace(linear, known=np.isfinite(measured) & is_measured.reshape(measured.shape))

    def _check_adjoint(self, rng: np.random.Generator) -> None:
        """The dot test: ⟨A·u, v⟩ = ⟨u, Aᵀ·v⟩. For white v, either has about the size of ‖A·u‖."""
        for _ in range(DOT_TESTS):
            scene = rng.normal(size=(1 + self.is_scene_complex, *self.scene_shape))
            seen = self.forward(scene)
            probe = rng.normal(size=seen.shape)
            left = dot(seen, probe)
            right = dot(scene, self.adjoint(probe))
            if not abs(left - right) <= MAX_ADJOINT_ERROR * math.sqrt(dot(seen, seen)):
                raise InputError(
                    f"the operator's adjoint fails the dot test: <A u, v> is {left:.6g}, but <u, A* v> is {right:.6g}. "
                    "It must be the conjugate transpose of a linear map, with the same scale, and not its inverse"
                )

    def as_observed(self, values: ndarray) -> ndarray:
        """Measurements in the form that `forward` gives."""
        rows = to_channels(np.where(self.known, values, 0), self.is_data_complex)
        return rows.reshape(1, len(rows), -1)

    def forward(self, scene: ndarray) -> ndarray:
        return self.as_observed(np.asarray(self.apply(from_channels(scene))))

    def adjoint(self, observed: ndarray) -> ndarray:
        values = from_channels(observed[0]).reshape(self.known.shape) * self.known
        return to_channels(np.asarray(self.apply_adjoint(values)), self.is_scene_complex)
