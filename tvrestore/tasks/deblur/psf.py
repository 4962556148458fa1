"""A point-spread function, from its description or from a measured array."""

import logging
import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy import ndarray

from ...errors import InputError, ParameterError, brief

FORMS = "gaussian:S, gaussian:SY,SX, disc:R or motion:LENGTH,DEGREES"
WIDEST = 1e6  # pixels
FINE = 8  # samples a side in each cell, for shapes with sharp edges
_SPEC = re.compile(r"(gaussian|dis[ck]|motion):([^@]*)(?:@(.*))?", re.IGNORECASE)


def parse(text: str) -> tuple[str, list[float], float]:
    """A description's kind, its numbers, and the degrees by which it is turned anticlockwise."""
    try:
        kind, numbers, turn = (found := _SPEC.fullmatch(text.strip())) and found.groups("0")  # type: ignore[misc]
        kind = kind.lower().replace("disk", "disc")
        sizes = list(map(float, numbers.split(",")))
        angle = float(turn)
    except (TypeError, ValueError) as error:
        raise ParameterError(f"'{text}' is not a blur; write {FORMS}, or name a file") from error
    if kind == "motion" and len(sizes) == 2:
        angle = sizes.pop()
    if len(sizes) > (3 if kind == "gaussian" else 1) or not math.isfinite(sum(sizes) + angle) or min(sizes) < 0:
        raise ParameterError(f"'{text}' is not a blur; write {FORMS}, with sizes that are not negative")
    if max(sizes) > WIDEST:
        raise ParameterError(f"'{brief(text, 40)}' is wider than any image; its sizes are in pixels")
    return kind, sizes, angle


def _check_size(shape: Sequence[float], space: Sequence[int]) -> None:
    if len(shape) != len(space):
        remedy = "; --slicewise applies a 2-D one to each slice" if len(shape) == 2 < len(space) else ""
        raise InputError(f"the PSF is {len(shape)}-D, but the image is {len(space)}-D{remedy}")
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


def _without_background(psf: ndarray) -> ndarray:
    """A measured PSF lies on a level. It shows as a rim that is no lower than the cells just inside it."""
    inner = tuple(slice(1, -1) if size >= 5 else slice(None) for size in psf.shape)
    depth = np.zeros(psf.shape, int)
    depth[inner] += 1
    depth[inner][inner] += 1
    rim = psf[depth == 0]
    next_in = psf[depth == 1]
    if rim.size < 4 or not next_in.size or not (level := float(np.median(rim))):
        return psf
    noise = 1.48 * float(np.median(np.abs(rim - level)))
    if np.median(next_in) - level > 0.1 * abs(level) + 0.5 * noise or psf.max() <= level + max(8 * noise, 0.05 * level):
        return psf
    from scipy.ndimage import uniform_filter

    logging.getLogger("tvrestore").info(f"a background of {level:.4g} is taken off the PSF")
    above = uniform_filter(psf - level, 3) > 3 * noise / 3 ** (psf.ndim / 2)
    return np.where(above | (psf - level > 4 * noise), np.maximum(psf - level, 0), 0)


def measured(values: Any, space: Sequence[int]) -> ndarray:
    """An array as a PSF: checked, without its background, and of sum 1."""
    psf = np.asarray(values)
    if psf.dtype.kind not in "biuf" or not psf.size or not np.isfinite(psf).all():
        raise InputError("the PSF must hold real, finite numbers" if psf.size else "the PSF is empty")
    while psf.ndim > len(space) and len(psf) == 1:
        psf = psf[0]
    _check_size(psf.shape, space)
    psf = _without_background(psf.astype(float))
    if not psf.sum() > 1e-9 * np.abs(psf).sum():
        raise InputError("the PSF is empty: its values must have a positive sum")
    return psf / psf.sum()


def settled(given: Any, space: Sequence[int], steps: Sequence[float]) -> ndarray:
    """The PSF of a description or an array."""
    return described(given, space, steps) if isinstance(given, str) else measured(given, space)
