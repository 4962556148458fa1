"""Turn a TIFF file's samples and tags into a picture. The same code serves a whole file and its tiles."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from numpy import ndarray
from tifffile import PHOTOMETRIC

from ....errors import InputError
from ....operators.casting import cast
from ... import inventory
from ...colours import split_alpha, with_planes
from ...geo.band_facts import with_band_facts
from ...geo.grids import TIEPOINT, Grid
from ...mapped import Lazy
from ...picture import Colours, Picture
from ...source import Source
from ..exif import upright
from . import directories, fax, lsm, microscopy, samples, tags
from .tags import Layout

PER_INCH = {2: 1.0, 3: 2.54}
COLOURS: dict[int, Colours | None] = {0: None, 1: None, 2: "rgb", 3: "codes", 4: None, 5: "cmyk", 6: "rgb"}


def _colours(tiff: tifffile.TiffFile, page: Any) -> Colours | None:
    """What the channels are. A colour model that is not handled is refused."""
    if 50706 in page.tags or page.photometric in (PHOTOMETRIC.CFA, PHOTOMETRIC.LINEAR_RAW):
        raise InputError("it is a camera raw file; export its mosaic and give --bayer, or export a linear TIFF")
    if page.photometric not in COLOURS:
        name = getattr(page.photometric, "name", page.photometric)
        raise InputError(f"its colours are stored as {name}, which cannot be restored; convert it to RGB first")
    own = page.samplesperpixel - len(page.extrasamples)
    if page.photometric == PHOTOMETRIC.PALETTE and (tiff.is_imagej or page.colormap is None):
        return None  # ImageJ's table only tints measurements
    return "bands" if page.photometric == PHOTOMETRIC.SEPARATED and own != 4 else COLOURS[page.photometric]


def _palette(colormap: ndarray) -> ndarray:
    """A row for each code, in 8 bits if the colours hold no more."""
    if colormap.max() < 256 or not (colormap % 257).any() or not (colormap % 256).any():
        colormap = (colormap >> (8 if colormap.max() > 255 else 0)).astype(np.uint8)
    return colormap.T


def _from_ycbcr(weights: Any, ends: Any, part: Picture) -> Picture:
    """TIFF 6.0, section 21: each sample spans its reference black and white."""
    red, green, blue = np.divide(weights[::2], weights[1::2])
    half = (part.white + 1) / 2
    planes = part.planes().astype(np.float32)
    ends = np.divide(ends[::2], ends[1::2]) if ends else (0, part.white, half, part.white, half, part.white)
    spans = (part.white, half - 1, half - 1)
    luma, b, r = ((p - low) * span / (high - low) for p, span, low, high in zip(planes, spans, ends[::2], ends[1::2]))
    r = luma + r * (2 - 2 * red)
    b = luma + b * (2 - 2 * blue)
    planes[:3] = r, (luma - red * r - blue * b) / green, b
    return with_planes(part, cast(planes, part.data.dtype, part.coding.top))


def swap_tones(part: Picture) -> Picture:
    """Swap black and white. Doing it twice changes nothing."""
    return replace(part, data=part.white - part.data, nodata=None if part.nodata is None else part.white - part.nodata)


def _as_displayed(picture: Picture, page: Any, own: Layout) -> Picture:
    """Stretch a bitmap, split off alpha, and make white the largest value."""
    if picture.data.dtype == bool and picture.palette is None:
        coding = replace(picture.coding, bits=1)
        picture = picture.cellwise(lambda part: replace(part, data=part.data * np.uint8(255), coding=coding))
    if own.alpha_at is not None:
        picture = picture.cellwise(partial(split_alpha, band=own.alpha_at))
    by_jpeg = page.compression in (6, 7, 33007, 34892) and page.planarconfig == 1
    if (
        page.photometric == PHOTOMETRIC.YCBCR
        and picture.channels >= 3
        and not by_jpeg
        and not samples.is_subsampled(page)
    ):
        weights = page.tags.valueof(529, (299, 1000, 587, 1000, 114, 1000))
        picture = picture.cellwise(partial(_from_ycbcr, weights, page.tags.valueof(532)))
    return picture.cellwise(swap_tones) if own.inverted else picture


def _layout(tiff: tifffile.TiffFile, page: Any, letters: str, shape: tuple[int, ...]) -> Layout:
    found = page.tags
    geo = {code: found[code].value for code in tags.GEO if code in found}
    plane: Any = (page.imagelength, page.imagewidth)
    place = Grid.from_tags(plane, geo)
    gdal = str(found.valueof(tags.GDAL, ""))
    coding, curve = microscopy.calibration(tiff.imagej_metadata or {})
    negative = page.photometric == PHOTOMETRIC.MINISWHITE
    inverted = negative and page.dtype.kind in "ub" and not (coding.scaled or curve or 'role="scale"' in gdal)
    extras: dict[str, object] = {
        "ground control points": TIEPOINT in geo and not place,
        "rational polynomial coefficients": tags.RPC in found,
        "display of the lowest value as white": negative and not inverted,
    }
    alphas = [k for k, kind in enumerate(page.extrasamples) if kind in (1, 2) and "S" in letters]
    resolved = 282 in found and min(page.resolution) > 0
    return Layout(
        letters=letters,
        tags=tags.kept(page),
        place=place,
        gdal=gdal,
        description=None if tiff.is_shaped or tiff.is_imagej else found.valueof(270),
        ome=tiff.is_ome,
        imagej=tiff.imagej_metadata,
        shaped=(tiff.shaped_metadata or [{}])[0],
        photometric=page.photometric,
        inverted=inverted,
        extrasamples=page.extrasamples,
        alpha_at=shape[letters.index("S")] - len(page.extrasamples) + alphas[0] if alphas else None,
        colormap=page.colormap if tiff.is_imagej else None,
        resolution=(found.valueof(282), found.valueof(283, found.valueof(282)), page.resolutionunit)
        if resolved
        else None,
        byteorder=tiff.byteorder,
        bigtiff=tiff.is_bigtiff,
        tile=(page.tilelength, page.tilewidth) if page.is_tiled else None,
        compression=page.compression if page.compression in tags.LOSSLESS else Layout.compression,
        is_fax=page.compression in fax.COMPRESSIONS,
        predictor=page.predictor != 1,
        extras=(*inventory.present(extras), *tags.extras(page), *microscopy.extras(tiff)),
        dropped=tags.dropped(tiff, page),
        binding=curve,
    )


def _block(page: Any, code: int) -> bytes | None:
    """A tag's bytes, whatever type it claims."""
    return bytes(page.tags[code].astuple()[3]) if code in page.tags else None


def _valid(tiff: tifffile.TiffFile, find: Any, space: tuple[int, ...], path: Path | None, scratch: Any) -> Any:
    """A mask of valid cells, which must cover the image."""
    if (shape := samples.layout(find(tiff))[0]) != space:
        raise InputError("its mask has several bands, or another size than the image; make it one band, or nodata")
    if not scratch or not path:
        return samples.loaded(tiff, find(tiff)) > 0
    mask = samples.streamed(path, tiff, find, scratch)
    return Lazy(shape, np.dtype(bool), lambda box: mask[box] > 0)


def read_mask(path: Path, space: tuple[int, ...], scratch: Callable[[], Path] | None) -> Any:
    """The valid cells, from a `.msk` file."""
    with tifffile.TiffFile(path) as tiff:
        return _valid(tiff, samples.images, space, path, scratch)


def _picture(source: Source, tiff: tifffile.TiffFile, data: Any, letters: str, page: Any) -> Picture:
    if tiff.is_lsm and tiff.lsm_metadata:
        return lsm.picture_of(tiff.lsm_metadata, data, letters)
    own = _layout(tiff, page, letters, data.shape)
    colours = _colours(tiff, page)
    depth = int(np.max(page.bitspersample))
    nodata = page.tags.valueof(tags.NODATA)
    coding = replace(
        microscopy.calibration(own.imagej or {})[0],
        top=2**depth - 1
        if data.dtype.kind == "u" and 1 < depth < 8 * data.dtype.itemsize and np.ndim(page.bitspersample) == 0
        else None,
        premultiplied=own.alpha_at is not None and 1 in page.extrasamples,
    )
    x, y = page.resolution
    unit = int(page.resolutionunit)
    picture = Picture(
        data,
        "tiff",
        microscopy.axes_of(tiff, letters),
        coding,
        "bands" if "C" in letters and not colours else colours,
        palette=_palette(page.colormap) if colours == "codes" else None,
        nodata=None if not str(nodata or "").strip() else float(nodata.replace(",", ".")),
        place=own.place,
        icc=page.iccprofile,
        exif=directories.to_block(source.file, directories.Style(tiff.byteorder, tiff.is_bigtiff), page.offset),
        xmp=_block(page, tags.XMP),
        iptc=_block(page, tags.IPTC),
        dpi=(x * PER_INCH[unit], y * PER_INCH[unit]) if own.resolution and unit in PER_INCH else None,
        native=own,
    )
    if "C" in letters and "S" not in letters:
        names = microscopy.without_repeats(microscopy.channel_names(tiff), picture.channels)
        picture = replace(picture, channel_names=names)
    bands = tags.band_facts(own.gdal, picture.channels)
    picture = _as_displayed(picture, page, own)
    picture = with_band_facts(picture, [band for k, band in enumerate(bands) if k != own.alpha_at])
    if samples.masks(tiff):
        picture = replace(picture, valid=_valid(tiff, samples.masks, picture.space, source.path, source.scratch))
    return picture


def read(source: Source) -> Picture | None:
    """None if the samples were to stay on disk, and can only be understood whole."""
    with tifffile.TiffFile(source.file, name="input.tif") as tiff:
        series = samples.images(tiff)
        page = series[0].keyframe
        letters = samples.layout(series)[1]
        _colours(tiff, page)
        # GDAL pays no heed to the orientation, so a map is never turned.
        orientation = 1 if any(code in page.tags for code in tags.GEO) else page.tags.valueof(274, 1)
        if not source.scratch or not source.path:
            return upright(_picture(source, tiff, samples.loaded(tiff, series), letters, page), orientation)
        if orientation != 1 or samples.is_subsampled(page):
            return None
        return _picture(
            source, tiff, samples.streamed(source.path, tiff, samples.images, source.scratch), letters, page
        )
