"""Masks as people make them."""

import re

import numpy as np
from numpy import ndarray

from ..errors import InputError, ParameterError
from .picture import Picture


def _bright(values: ndarray, lossy: bool) -> ndarray:
    """The brighter of two tones, whatever their scale. A single tone is bright unless it is zero."""
    low, high = float(values.min()), float(values.max())
    if low == high or (values.dtype.kind in "iu" and high <= 32 and not lossy):  # 0 and 1, or labels
        return values > 0
    if lossy and high - low < 32:
        return np.full(values.shape, high > 127)
    return values >= (low + high) / 2


def marked(mask: Picture) -> ndarray:
    """Where a mask is white, or, on a transparent layer, where it is painted."""
    lossy = mask.format == "jpeg" or getattr(mask.native, "lossy", False)
    planes = mask.planes()
    shade = (np.nan_to_num(planes) if planes.dtype.kind == "f" else planes).max(axis=0)
    shade = shade.view(np.uint8) if shade.dtype == bool else shade
    if mask.alpha is None or (painted := _bright(mask.alpha, lossy=False)).all():
        return _bright(shade, lossy)
    tones = shade[painted]
    full = np.iinfo(shade.dtype).max if shade.dtype.kind in "iu" else 1
    drawn_in_two_tones = painted.mean() > 0.5 and tones.min() < 0.1 * full and tones.max() > 0.9 * full
    return painted & _bright(shade, lossy) if drawn_in_two_tones else painted


def parse_colour(text: str) -> tuple[float, ...]:
    """A name, #rrggbb, or numbers joined by commas, on the scale of 0 to 255."""
    from PIL import ImageColor

    try:
        if re.fullmatch(r"[\d., ]+", text):
            return tuple(float(part) for part in text.split(","))
        return tuple(ImageColor.getrgb(text)[:3])
    except ValueError as error:
        raise ParameterError(f"'{text}' is not a colour; write a name, '#ff00ff' or 255,0,255") from error


def painted(picture: Picture, colour: tuple[float, ...], tolerance: float) -> ndarray:
    """Where every channel is within `tolerance` of the colour, both on the scale of 0 to 255."""
    planes = picture.planes()
    colour = colour[:1] if len(set(colour)) == 1 else colour
    if len(colour) not in (1, len(planes)):
        raise InputError(f"--mask-color has {len(colour)} values, but the image has {len(planes)} channel(s)")
    if planes.dtype.kind in "iu":
        unit = picture.white / 255
    else:
        unit = 1 / 255 if np.nanmax(planes) <= 1.5 else 1
    levels = np.broadcast_to(colour, len(planes)) * (1 if max(colour) > 255 else unit)
    found = np.ones(picture.space, bool) if picture.alpha is None else picture.alpha > 0
    for plane, level in zip(planes, levels):
        found &= (plane >= level - tolerance * unit) & (plane <= level + tolerance * unit)
    return found
