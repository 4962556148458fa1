"""Make a picture's axes from what a file lists, and put them in the order that a format demands."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .mapped import Lazy
from .picture import Axis, Picture

# What files call the axes that are neither space nor time, in the formats that give an axis nothing but a name.
OTHER_NAMES = {"wavelength", "excitation wavelength", "lambda", "frequency", "energy", "velocity", "stokes", "lifetime"}
OTHER_NAMES |= {"phase", "angle", "rotation", "view", "illumination", "detector", "tile", "position", "block", "loop"}
OTHER_NAMES |= {"component", "echo", "inversion time", "flip angle", "diffusion", "energy window", "tube voltage"}
OTHER_NAMES |= {"heartbeat window", "reconstruction", "image", "ensemble", "member", "realization"}
MAX_JITTER = 0.1  # of a step; a clock's rounding and a stage's delays stay below it, and a skipped frame does not
UNEVEN_TIMES = "uneven times of the frames"


def other(name: str | None, labels: Sequence[str] = ()) -> Axis:
    """An axis that is neither space nor time."""
    return Axis("other", name=name, labels=tuple(labels))


def merged(axes: Sequence[Axis], sizes: Sequence[int]) -> Axis:
    """One axis in the place of several of those, whose last runs fastest."""
    if len(axes) == 1:
        return axes[0]
    labels = [
        ", ".join(f"{axis.name or 'image'} {axis.labels[k] if axis.labels else k}" for axis, k in zip(axes, index))
        for index in np.ndindex(*sizes)
    ]
    return other(" and ".join(axis.name or "image" for axis in axes), labels)


def time_step(times: Sequence[float]) -> tuple[float | None, tuple[str, ...]]:
    """The usual step between times that rise, and what is lost by keeping only that step."""
    steps = np.diff(np.asarray(times, float))
    if not steps.size or not np.isfinite(steps).all() or (step := float(np.median(steps))) <= 0:
        return None, ()
    is_even = np.abs(steps - step).max() <= MAX_JITTER * step
    return (float(steps.mean()), ()) if is_even else (step, (UNEVEN_TIMES,))


def _transposed(array: Any, order: Sequence[int]) -> Any:
    if array is None or isinstance(array, np.ndarray):
        return array if array is None else array.transpose(order)
    inverse = np.argsort(order)
    shape = tuple(array.shape[k] for k in order)
    return Lazy(shape, array.dtype, lambda box: array[tuple(box[k] for k in inverse)].transpose(order))


def reordered(picture: Picture, order: Sequence[int]) -> Picture:
    """The picture with its axes in another order. Data on disk stays there."""
    if list(order) == sorted(order):
        return picture
    of_space = np.argsort(np.argsort([k for k in order if k != picture.channel_axis])).tolist()
    return replace(
        picture,
        data=_transposed(picture.data, order),
        axes=tuple(picture.axes[k] for k in order),
        alpha=_transposed(picture.alpha, of_space),
        valid=_transposed(picture.valid, of_space),
    )
