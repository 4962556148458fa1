"""Masks as people make them."""

import re

import numpy as np
from numpy import ndarray

from ..errors import InputError, ParameterError
from .picture import Picture

TOLERANCE = 24


def _bright(values: ndarray, lossy: bool) -> ndarray:
    """The brighter of two tones, whatever their scale. A single tone is bright unless it is zero."""
    low = float(values.min())
    high = float(values.max())
    if low == high or (values.dtype.kind in "iu" and high <= 32 and not lossy):  # 0 and 1, or labels
        return values > 0
    if lossy and high - low < 32:
        return np.full(values.shape, high > 127)
    if low == 0 and values.dtype.kind in "iu" and not lossy and not ((values > 32) & (values < high)).any():
        return values > 0  # labels, beside white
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


def undecided(mask: Picture, inverted: bool) -> int:
    """How many pixels are a little painted, and yet count as known."""
    shade = mask.planes().max(axis=0) if mask.alpha is None or mask.alpha.all() else mask.alpha
    low = float(np.nanmin(shade))
    high = float(np.nanmax(shade))
    least = (0.2 if mask.format == "jpeg" else 0.02) * (high - low)
    return int(np.count_nonzero((shade > low + least) & (shade < high - least) & (marked(mask) == inverted)))


def parse_colour(text: str) -> tuple[float, ...]:
    """A name, #rrggbb, or numbers joined by commas, on the scale of 0 to 255; or one value."""
    from PIL import ImageColor

    try:
        if re.fullmatch(r"[-+\d., ]+(e[-+]?\d+)?", text):
            return tuple(float(part) for part in text.split(","))
        return tuple(ImageColor.getrgb(text)[:3])
    except ValueError as error:
        raise ParameterError(f"'{text}' is not a colour; write a name, '#ff00ff' 255,0,255 or one value") from error


def painted(picture: Picture, colour: tuple[float, ...], tolerance: float | None) -> ndarray:
    """Where every channel is within `tolerance` of the colour, both on the scale of 0 to 255.

    Deep data that is not RGB holds measurements. It is matched exactly by default, and one number is a value of it.
    """
    planes = picture.planes(picture.decoded())
    is_value = len(colour) == 1
    is_measured = planes.dtype != np.uint8 and picture.colours != "rgb" and len(planes) != 3
    colour = colour[:1] if len(set(colour)) == 1 else colour
    if len(colour) not in (1, len(planes)):
        raise InputError(f"--mask-color has {len(colour)} values, but the image has {len(planes)} channel(s)")
    unit = picture.white / 255 if planes.dtype.kind in "iu" else 1 / 255 if np.nanmax(planes) <= 1.5 else 1
    literal = not 0 <= min(colour) <= max(colour) <= 255 or (is_measured and is_value and colour != (255,))
    levels = np.broadcast_to(colour, len(planes)) * (1 if literal else unit)
    reach = unit * (tolerance if tolerance is not None else 0 if is_measured else TOLERANCE)
    found = np.ones(picture.space, bool) if picture.alpha is None else picture.alpha > 0
    for plane, stored, level in zip(planes, picture.planes(), levels):
        slack = reach + 1e-6 * abs(level)  # for the rounding of floats
        found &= ((plane >= level - slack) & (plane <= level + slack)) | ((stored == level) & literal)
    return found
