"""A picture whose cells are each cut into smaller ones, with all that it says of their size and place."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy import ndarray

from ..degradations.shrink import RADIUS, cubic, resampled
from ..errors import InputError
from ..lazy import Box, LazyArray, Repeated, Thinned
from .formats import FORMATS
from .images import exif
from .mapped import Lazy
from .picture import Native, Picture, finer_pose


def _alpha(picture: Picture, factors: tuple[int, ...], box: Box) -> ndarray:
    """Interpolated. What was wholly transparent stays so, since it has no colour, and nothing else becomes so."""
    wide = [
        slice(max(part.start // by - RADIUS, 0), min(-(-part.stop // by) + RADIUS, size))
        for part, by, size in zip(box, factors, picture.space)
    ]
    small = picture.alpha[tuple(wide)]
    alpha = Repeated(small, factors)[()]
    if not picture.keyed and picture.format != "gif":
        smooth = resampled(small.astype(float), alpha.shape, cubic)
        is_whole = small.dtype.kind != "f"
        smooth = np.clip(
            np.rint(smooth) if is_whole else smooth, small[small > 0].min(initial=small.max()), small.max()
        )
        alpha = np.where(alpha > 0, smooth, 0).astype(small.dtype)
    return alpha[tuple(slice(a.start - b.start * by, a.stop - b.start * by) for a, b, by in zip(box, wide, factors))]


def _held(array: LazyArray | None, in_memory: bool) -> Any:
    return array[()] if array is not None and in_memory else array


def _of_data(picture: Picture, factors: tuple) -> tuple:
    """Factors for the axes of space, as those of the data."""
    axis = picture.channel_axis
    return factors if axis is None else (*factors[:axis], 1, *factors[axis:])


def _regridded(picture: Picture, factors: tuple[float, ...]) -> Picture:
    """A picture that has its new samples already, with the sizes of cells that are so many times finer."""
    down, across = factors[-2:]
    place = picture.place
    return replace(
        picture,
        axes=tuple(
            replace(one, step=one.step and one.step / by) for one, by in zip(picture.axes, _of_data(picture, factors))
        ),
        place=place
        and replace(place, shape=(picture.space[-2], picture.space[-1]), affine=place.affine / [across, down, 1]),
        pose=None if picture.pose is None else finer_pose(picture.pose, factors),
        dpi=picture.dpi and (picture.dpi[0] * across, picture.dpi[1] * down),
        quantisation=None,
    )


def _without_record(picture: Picture) -> Picture:
    """It is then written as a picture from another format is. One that is placed by side files stays so."""
    format = picture.format if FORMATS[picture.format].channels else "npy"
    return replace(picture, format=format, native=Native(dropped=(*picture.native.extras, *picture.native.dropped)))


def subdivided(picture: Picture, factors: tuple[int, ...], in_memory: bool) -> Picture:
    """The picture with each sample repeated, by a factor for each axis of space. It covers the same ground."""
    space = tuple(size * by for size, by in zip(picture.space, factors))
    alpha = None if picture.alpha is None else Lazy(space, picture.alpha.dtype, partial(_alpha, picture, factors))
    repeated = replace(
        picture,
        data=_held(Repeated(picture.data, _of_data(picture, factors)), in_memory),
        alpha=_held(alpha, in_memory),
        valid=None if picture.valid is None else _held(Repeated(picture.valid, factors), in_memory),
        exif=picture.exif and exif.subdivided(picture.exif, *factors[-2:]),
        xmp=picture.xmp and exif.subdivided_xmp(picture.xmp, *factors[-2:]),
    )
    finer = _regridded(repeated, factors)
    native = picture.native.subdivided(factors)
    return replace(finer, native=native) if native else _without_record(finer)


def whole_blocks(picture: Picture, factors: tuple[int, ...]) -> Picture:
    """Without the last cells, which do not fill a block."""
    if any(size < by for size, by in zip(picture.space, factors)):
        raise InputError("it is too small to be reduced so much")
    return picture.piece(tuple(slice(size - size % by) for size, by in zip(picture.space, factors)))


def thinned(picture: Picture, factors: tuple[int, ...]) -> Picture:
    """The inverse of `subdivided`, for a picture in memory. Only its geometry is kept of its metadata."""
    alpha, valid = (None if part is None else Thinned(part, factors)[()] for part in (picture.alpha, picture.valid))
    data = Thinned(picture.data, _of_data(picture, factors))[()]
    coarse = replace(picture, data=data, alpha=alpha, valid=valid, exif=None, xmp=None)
    return _without_record(_regridded(coarse, tuple(1 / by for by in factors)))
