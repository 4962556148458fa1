"""Change how a picture's channels are laid out: alpha apart or among them, and palettes as colours."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy import ndarray

from .picture import Axis, Picture


def from_interleaved(pixels: ndarray, format: str, has_alpha: bool, **fields: Any) -> Picture:
    """A picture from ([frames,] rows, columns, channels), whose last channel may be alpha."""
    alpha = pixels[..., -1] if has_alpha else None
    colour = pixels[..., :-1] if has_alpha else pixels
    axes = (*(Axis("time"),) * (pixels.ndim - 3), Axis(), Axis())
    fields.setdefault("colours", {1: "grey", 3: "rgb", 4: "cmyk"}[colour.shape[-1]])
    if colour.shape[-1] == 1:
        return Picture(colour[..., 0], format, axes, alpha=alpha, **fields)
    return Picture(colour, format, (*axes, Axis("channel")), alpha=alpha, **fields)


def with_planes(picture: Picture, planes: ndarray, **fields: Any) -> Picture:
    """The picture with other channels, given as (channels, *space). A new channel axis comes last."""
    if picture.channel_axis is None and len(planes) > 1:
        picture = replace(picture, axes=(*picture.axes, Axis("channel")))
    return replace(picture, data=picture.unplanes(planes), **fields)


def split_alpha(picture: Picture, band: int) -> Picture:
    """The picture, with one of its channels as its alpha."""
    planes = picture.planes()
    return with_planes(picture, np.delete(planes, band, axis=0), alpha=planes[band])


def join_alpha(picture: Picture, band: int | None = None) -> Picture:
    """The picture, with its alpha as one of its channels: by default the last."""
    if picture.alpha is None:
        return picture
    planes = np.insert(picture.planes(), picture.channels if band is None else band, picture.alpha, axis=0)
    return with_planes(picture, planes, alpha=None)


def as_colours(picture: Picture) -> Picture:
    """Class codes as their palette's colours, or its greys. The cells of a nodata code are masked."""
    palette = picture.palette
    if palette is None:
        return picture
    is_grey = not np.ptp(palette[:, :3], axis=1).any() and not picture.icc  # a palette's profile is one for RGB
    channels = 1 if is_grey else 3
    colours = "grey" if is_grey else "rgb"

    def look_up(part: Picture) -> Picture:
        planes = palette.T.take(part.planes()[0].astype(np.intp), axis=1, mode="clip")
        alpha = planes[3] if len(planes) == 4 else part.alpha
        valid = part.valid
        if alpha is not None and alpha.dtype != planes.dtype:
            alpha = np.rint(alpha * (np.iinfo(planes.dtype).max / np.iinfo(alpha.dtype).max)).astype(planes.dtype)
        if part.nodata is not None:
            valid = ~part.planes(part.at_nodata())[0] & (True if valid is None else valid)
        coding = replace(part.coding, top=None, bits=None)
        return with_planes(
            part, planes[:channels], alpha=alpha, valid=valid, nodata=None, coding=coding, colours=colours, palette=None
        )

    return picture.cellwise(look_up)
