"""The contents of a file: the values to restore, and everything that must come back with them."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy import ndarray

from ..errors import InputError
from ..operators.colour import channels_back, channels_first


@dataclass(frozen=True)
class Picture:
    """`data` is the image as displayed, without alpha. `alpha` has its shape, without channels.

    `guessed` says that the file does not tell which axis holds channels. `bits` is a depth below 8
    that was stretched to 0..255, and `top` a largest value that the file declares. `keyed` says that
    transparency is one colour. `native` is whatever only the file's own format can write back.
    """

    data: ndarray
    format: str
    channel_axis: int | None = None
    guessed: bool = False
    alpha: ndarray | None = None
    nodata: float | None = None
    bits: int | None = None
    top: int | None = None
    keyed: bool = False
    cmyk: bool = False
    spacing: tuple[float, ...] | None = None
    icc: bytes | None = None
    exif: bytes | None = None
    xmp: bytes | None = None
    dpi: tuple[float, float] | None = None
    georeferenced: bool = False
    native: dict[str, Any] = field(default_factory=dict)

    @property
    def channels(self) -> int:
        """How many channels there are, alpha apart."""
        return 1 if self.channel_axis is None else self.data.shape[self.channel_axis]

    @property
    def space(self) -> tuple[int, ...]:
        """The shape without the channel axis."""
        return tuple(n for axis, n in enumerate(self.data.shape) if axis != self.channel_axis)

    def own(self, format: str) -> dict[str, Any]:
        """`native`, if the picture came from that format."""
        return self.native if self.format == format else {}

    def planes(self, array: ndarray | None = None) -> ndarray:
        """The data, or an array of its shape, as (channels, *space)."""
        return channels_first(self.data if array is None else array, self.channel_axis)

    def unplanes(self, planes: ndarray) -> ndarray:
        """The inverse of `planes`."""
        return channels_back(planes, self.channel_axis)

    def interleaved(self) -> ndarray:
        """(*space, channels), with alpha last, as simple formats store it."""
        planes = self.planes() if self.alpha is None else np.concatenate([self.planes(), self.alpha[None]])
        return np.ascontiguousarray(np.moveaxis(planes, 0, -1))

    def at_nodata(self, array: ndarray) -> ndarray:
        """Where `array` holds the nodata value."""
        if self.nodata is None:
            return np.zeros(array.shape, bool)
        with np.errstate(over="ignore"):
            return array == (array.dtype.type(self.nodata) if array.dtype.kind == "f" else self.nodata)

    def missing(self) -> ndarray | None:
        """Where the data is nodata, not finite, or the transparent colour. None if nowhere."""
        if self.nodata is None and self.data.dtype.kind != "f" and not self.keyed:
            return None
        gaps = self.at_nodata(self.data) | ~np.isfinite(self.data)
        if self.keyed and self.alpha is not None:
            self.planes(gaps)[:, self.alpha == 0] = True
        return gaps if gaps.any() else None

    def values(self) -> ndarray:
        """The data, with NaN where it is missing."""
        gaps = self.missing()
        if gaps is None:
            return self.data
        return np.where(gaps, np.promote_types(self.data.dtype, np.float32).type(np.nan), self.data)


def from_interleaved(pixels: ndarray, format: str, has_alpha: bool, **fields: Any) -> Picture:
    """A picture from (*space, channels), whose last channel may be alpha."""
    alpha = pixels[..., -1] if has_alpha else None
    colour = pixels[..., :-1] if has_alpha else pixels
    if colour.shape[-1] == 1:
        return Picture(colour[..., 0], format, alpha=alpha, **fields)
    return Picture(colour, format, colour.ndim - 1, alpha=alpha, **fields)


def stored_alpha(picture: Picture) -> int | None:
    """Which channel of a TIFF's samples, as they are stored, is alpha."""
    extras = list(picture.own("tiff").get("extrasamples", ()))
    return next((picture.channels - len(extras) + k for k, kind in enumerate(extras) if kind in (1, 2)), None)


def split_alpha(picture: Picture, band: int) -> Picture:
    """The picture, with one of its channels as its alpha."""
    planes = picture.planes()
    return replace(picture, data=picture.unplanes(np.delete(planes, band, axis=0)), alpha=planes[band])


def with_channel_axis(picture: Picture, axis: int | None) -> Picture:
    """The picture, with the channel axis that the user named."""
    if axis is not None and not (picture.data.ndim > 1 and -picture.data.ndim <= axis < picture.data.ndim):
        raise InputError(f"--channel-axis {axis} does not fit data of shape {picture.data.shape}")
    return replace(picture, channel_axis=None if axis is None else axis % picture.data.ndim, guessed=False)


def describe(shape: tuple[int, ...]) -> str:
    """A shape as people write it."""
    return "×".join(map(str, shape))
