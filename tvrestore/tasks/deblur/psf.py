"""A point-spread function, from its description or from a measured array."""

import math
import re
from collections.abc import Sequence

import numpy as np
from numpy import ndarray
from numpy.typing import ArrayLike

from ...errors import InputError, ParameterError, brief
from . import beads, optics

FORMS = "gaussian:S, disc:R, motion:LENGTH,DEGREES, shake, or widefield:NA,WAVELENGTH_NM"
OPTICS = ("widefield", "confocal")
WIDEST = 1e6  # pixels
FINE = 8  # samples a side in each cell, for shapes with sharp edges
_SPEC = re.compile(r"(gaussian|dis[ck]|motion|shake|widefield|confocal):([^@]*)(?:@(.*))?", re.IGNORECASE)


def parse(text: str) -> tuple[str, list[float], float]:
    """A description's kind, its numbers, and the degrees by which it is turned anticlockwise."""
    if text.strip().lower() == "shake":
        return "shake", [], 0.0
    try:
        kind, numbers, turn = (found := _SPEC.fullmatch(text.strip())) and found.groups("0")  # type: ignore[misc]
        kind = kind.lower().replace("disk", "disc")
        sizes = list(map(float, numbers.split(",")))
        angle = float(turn)
    except (TypeError, ValueError) as error:
        raise ParameterError(f"'{text}' is not a blur; write {FORMS}, or name a file") from error
    if kind in OPTICS:
        optics.Lens.of(sizes)
        return kind, sizes, 0.0
    if kind == "motion" and len(sizes) == 2:
        angle = sizes.pop()
    if len(sizes) > (3 if kind == "gaussian" else 1) or not math.isfinite(sum(sizes) + angle) or min(sizes) < 0:
        raise ParameterError(f"'{text}' is not a blur; write {FORMS}, with sizes that are not negative")
    if max(sizes) > WIDEST:
        raise ParameterError(f"'{brief(text, 40)}' is wider than any image; its sizes are in pixels")
    return kind, sizes, angle


def _check_size(shape: Sequence[float], space: Sequence[int]) -> None:
    if len(shape) != len(space):
        raise InputError(f"the PSF is {len(shape)}-D, but the image is {len(space)}-D")
    if any(width > size for width, size in zip(shape, space)):
        sides = ("×".join(f"{size:.0f}" for size in sizes) for sizes in (shape, space))
        raise InputError("the PSF, {}, is larger than the image, {}".format(*sides))


def _offsets(radii: Sequence[float], space: Sequence[int], fine: int = 1) -> tuple[ndarray, ...]:
    """The offsets from the centre along each axis, `fine` to a cell."""
    _check_size([2 * math.ceil(radius) + 1 for radius in radii], space)
    return np.ix_(*((np.arange(fine * (2 * math.ceil(r) + 1)) + 0.5) / fine - math.ceil(r) - 0.5 for r in radii))


def described(text: str, space: Sequence[int], steps: Sequence[float]) -> ndarray:
    """The PSF for data of a shape. One size is in cells of the finest axis, and several are each in their own."""
    kind, sizes, degrees = parse(text)
    cosine = math.cos(math.radians(degrees))
    sine = math.sin(math.radians(degrees))
    if kind == "gaussian":
        widths = np.maximum([sizes[0] / step for step in steps] if len(sizes) == 1 else sizes, 1e-3)
        spans = [max(widths[-2:]) if degrees and k >= len(widths) - 2 else width for k, width in enumerate(widths)]
        # Its far tails give way to a small image.
        radii = [
            max(min(round(4 * span), (size - 1) // 2), round(2 * span)) for span, size in zip(spans, (*space, 1, 1))
        ]
        along = list(_offsets(radii, space))
        if degrees and len(along) > 1:
            along[-2:] = along[-2] * cosine + along[-1] * sine, along[-1] * cosine - along[-2] * sine
        psf = np.exp(-0.5 * sum((offset / width) ** 2 for offset, width in zip(along, widths)))
    elif kind == "disc":
        y, x = _offsets([max(sizes[0] - 0.5, 0)] * 2, space, FINE)
        inside = np.hypot(y, x) <= max(sizes[0], 0.1)
        psf = inside.reshape(len(inside) // FINE, FINE, -1, FINE).mean(axis=(1, 3))
    else:  # the centres of the end cells lie one less than the length apart
        half = max(sizes[0] - 1, 0) / 2
        y, x = _offsets([max(half * abs(part) - 1e-9, 0) for part in (sine, cosine)], space)
        along = x * cosine - y * sine
        across = x * sine + y * cosine
        psf = np.maximum(1 - np.hypot(across, np.maximum(np.abs(along) - half, 0)), 0)
    return psf / psf.sum()


def measured(values: ArrayLike | beads.Sampled, space: Sequence[int]) -> ndarray:
    """An array as a PSF: checked, without its background, and of sum 1."""
    psf = beads.cleaned(values, space)
    _check_size(psf.shape, space)
    return psf


def resolved(
    given: str | ArrayLike | beads.Sampled,
    space: Sequence[int],
    steps: Sequence[float],
    voxel: Sequence[float] | None = None,
) -> ndarray:
    """The PSF of a description or an array. `voxel` has a cell's sides in micrometres, if they are known."""
    if not isinstance(given, str):
        return measured(given, space)
    kind, numbers, _ = parse(given)
    if kind == "shake":
        raise ParameterError("a shake is found from a picture, and for all its channels at once; here, name a PSF file")
    if kind not in OPTICS:
        return described(given, space, steps)
    if voxel is None or len(space) < 2 or len(voxel) < len(space):
        raise InputError(f"a {kind} PSF needs the voxel size; give `spacing` in micrometres, one for each axis")
    return optics.psf(kind, optics.Lens.of(numbers), space, voxel[-len(space) :])
