"""What GDAL records about each band, inside a TIFF or in a side file."""

from dataclasses import replace

import numpy as np

from ...errors import InputError
from ..picture import Picture


def with_band_facts(picture: Picture, bands: list[dict[str, str]]) -> Picture:
    """The picture with GDAL's `scale`, `offset`, `unittype` and `nodatavalue` for each channel, where given."""
    coding = picture.coding
    every = [*bands, *[{}] * picture.channels][: picture.channels]
    for name, usual in (("scale", 1), ("offset", 0)):
        if any(name in band for band in every):
            coding = replace(coding, **{name: tuple(float(band.get(name, usual)) for band in every)})  # type: ignore[arg-type]
    if not all(np.isfinite([*coding.scale, *coding.offset])) or not all(coding.scale):
        raise InputError("its scale is zero or not finite, so its values mean nothing")
    if len(markers := {band["nodatavalue"] for band in every if "nodatavalue" in band}) > 1:
        raise InputError("its bands have different nodata values; give them one, or split the file")
    coding = replace(coding, unit=every[0].get("unittype") or coding.unit)
    return replace(picture, coding=coding, nodata=float(markers.pop()) if markers else picture.nodata)
