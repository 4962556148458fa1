"""TIFF, with its layout, its ImageJ or OME axes, and its GeoTIFF tags."""

import logging
import math
import re
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np
import tifffile
from numpy import ndarray
from tifffile import COMPRESSION, PHOTOMETRIC

from ..errors import InputError
from ..threads import cores
from . import tiff_tags
from .exif import upright
from .limits import check_size
from .picture import Picture, split_alpha, stored_alpha

LOSSLESS = {COMPRESSION.NONE, COMPRESSION.LZW, COMPRESSION.ADOBE_DEFLATE, COMPRESSION.DEFLATE}
LOSSLESS |= {COMPRESSION.PACKBITS, COMPRESSION.ZSTD, COMPRESSION.LZMA}
PER_INCH = {2: 1.0, 3: 2.54}
logging.getLogger("tifffile").setLevel(logging.CRITICAL)  # damage is reported once, as an error


def image_series(tiff: tifffile.TiffFile) -> list[tifffile.TiffPageSeries]:
    """The file's images, without thumbnails and masks. Several must be pages of one stack."""
    size = tiff.filehandle.size
    found = [one for one in tiff.series if not one.keyframe.subfiletype & 5] or tiff.series[:1]
    if not found:
        raise InputError("the TIFF file is truncated, or holds no image")
    if len({(one.shape, one.dtype) for one in found}) > 1 or (len(found) > 1 and tiff.is_ome):
        raise InputError(f"it holds {len(found)} separate images; split it, so that none is lost")
    page = found[0].keyframe
    if page.dtype is None or page.dtype.kind not in "biuf":
        raise InputError(f"its samples are {page.dtype or 'of an unknown type'}, not real numbers")
    last = tiff.pages[-1]
    tiff.filehandle.seek(tiff.pages.next_page_offset or 0)
    follows = int.from_bytes(tiff.filehandle.read(tiff.tiff.offsetsize) or b"\1")
    cut = any(start + count > size for start, count in zip(last.dataoffsets, last.databytecounts))
    if (
        cut
        or (follows and not tiff.is_imagej)
        or (tiff.imagej_metadata or {}).get("images", 0) * page.size > found[0].size
    ):
        raise InputError("the TIFF file is truncated")
    return found


def layout(series: list[tifffile.TiffPageSeries]) -> tuple[tuple[int, ...], str]:
    """The shape and the axes of `image_series`, as one array."""
    first = series[0]
    return (first.shape, first.axes) if len(series) == 1 else ((len(series), *first.shape), "I" + first.axes)


def describe(file: BinaryIO, tiff: tifffile.TiffFile, data: Any, axes: str) -> Picture:
    """A picture of the stored samples, with the file's metadata."""
    page, tags = tiff.pages.first, tiff.pages.first.tags
    channel = next((axes.index(letter) for letter in "SC" if letter in axes), None)
    unit = int(page.resolutionunit)
    has_resolution = 282 in tags and min(page.resolution) > 0
    x, y = page.resolution
    nodata = tags.valueof(tiff_tags.NODATA)
    described = not tiff.is_shaped and not tiff.is_imagej
    native = {
        "axes": axes,
        "unsigned": data.dtype.kind in "ub",
        "tags": tiff_tags.kept(page),
        "geo": {code: tags[code].value for code in tiff_tags.GEO if code in tags},
        "description": tags.valueof(270) if described else None,
        "ome": tiff.is_ome,
        "imagej": tiff.imagej_metadata,
        "shaped": (tiff.shaped_metadata or [{}])[0],
        "photometric": page.photometric,
        "extrasamples": page.extrasamples,
        "colormap": page.colormap if tiff.is_imagej else None,
        "resolution": (tags.valueof(282), tags.valueof(283, tags.valueof(282)), unit) if has_resolution else None,
        "byteorder": tiff.byteorder,
        "bigtiff": tiff.is_bigtiff,
        "tile": (page.tilelength, page.tilewidth) if page.is_tiled else None,
        "compression": page.compression if page.compression in LOSSLESS else COMPRESSION.ADOBE_DEFLATE,
        "predictor": page.predictor != 1,
    }
    depth = page.bitspersample
    return Picture(
        data,
        "tiff",
        channel,
        guessed=channel is None and bool(set(axes) & set("QI")),
        nodata=None if nodata is None else float(nodata.replace(",", ".")),
        top=2**depth - 1 if data.dtype.kind == "u" and depth % 8 and depth > 1 else None,
        cmyk=page.photometric == PHOTOMETRIC.SEPARATED,
        spacing=tiff_tags.spacing(tiff, "".join(a for i, a in enumerate(axes) if i != channel)),
        icc=page.iccprofile,
        exif=tiff_tags.read_exif(file, page),
        xmp=xmp.encode() if isinstance(xmp := tags.valueof(700), str) else xmp and bytes(xmp),
        dpi=(x * PER_INCH[unit], y * PER_INCH[unit]) if has_resolution and unit in PER_INCH else None,
        georeferenced=any(code in tags for code in tiff_tags.GEO),
        native=native,
    )


def read(file: BinaryIO) -> Picture:
    with tifffile.TiffFile(file, name="input.tif") as tiff:
        series = image_series(tiff)
        page, (shape, axes) = series[0].keyframe, layout(series)
        check_size(shape, series[0].dtype.itemsize)
        parts = [one.asarray(maxworkers=cores()) for one in series]
        data = parts[0] if len(parts) == 1 else np.stack(parts)
        picture = describe(file, tiff, data.astype(data.dtype.newbyteorder("="), copy=False), axes)
        masks = [one for one in tiff.series if one.keyframe.subfiletype == 4 and one not in series]
        picture.native["mask"] = masks[0].asarray() if masks else None
        if page.photometric == PHOTOMETRIC.PALETTE and page.colormap is not None and not tiff.is_imagej:
            picture = _colours(picture, page.colormap)
        return upright(_as_displayed(picture), page.tags.valueof(274, 1))


def _colours(picture: Picture, colormap: ndarray) -> Picture:
    """A palette image as RGB, in 8 bits if the palette holds no more."""
    if colormap.max() < 256 or not (colormap % 257).any() or not (colormap % 256).any():
        colormap = (colormap >> (8 if colormap.max() > 255 else 0)).astype(np.uint8)
    data = colormap.T[picture.data.astype(np.intp)]
    native = {**picture.native, "axes": picture.native["axes"] + "S", "photometric": PHOTOMETRIC.RGB}
    return replace(picture, data=data, channel_axis=data.ndim - 1, top=None, nodata=None, native=native)


def _as_displayed(picture: Picture) -> Picture:
    """Split off alpha, stretch a bitmap, and make white the largest value."""
    if picture.data.dtype == bool:
        picture = replace(picture, data=picture.data * np.uint8(255), bits=1)
    if picture.channel_axis is not None and (band := stored_alpha(picture)) is not None:
        picture.native["alpha_at"] = band
        picture = split_alpha(picture, band)
    return _inverted(picture)


def _inverted(picture: Picture) -> Picture:
    """Swap black and white, if the file stores white as zero. Doing it twice changes nothing."""
    if picture.own("tiff").get("photometric") != PHOTOMETRIC.MINISWHITE or picture.data.dtype.kind != "u":
        return picture
    top = picture.top or np.iinfo(picture.data.dtype).max
    return replace(picture, data=top - picture.data, nodata=None if picture.nodata is None else top - picture.nodata)


def options(picture: Picture, shape: tuple[int, ...], dtype: np.dtype) -> tuple[dict, dict, dict]:
    """tifffile's arguments for the file and for the image, and the EXIF directories to append."""
    native = picture.own("tiff")
    axes = native.get("axes", "")
    if len(axes) != len(shape):
        axes = ("Q" * len(picture.space))[:-2] + "YX"[-len(picture.space) :]
        if len(shape) > len(axes):
            at = len(axes) if picture.channel_axis is None else picture.channel_axis
            axes = axes[:at] + ("S" if at in (len(axes), len(axes) - 2) else "C") + axes[at:]
    samples = shape[axes.index("S")] if "S" in axes else 1
    colours = samples - (picture.alpha is not None)
    usual = "separated" if picture.cmyk else "rgb" if colours == 3 else "minisblack"
    photometric = native.get("photometric", usual)
    if photometric in (PHOTOMETRIC.YCBCR, PHOTOMETRIC.PALETTE):
        photometric = usual
    tags, directories = tiff_tags.exif_tags(picture.exif) if picture.exif else ([], {})
    tags = list({tag[0]: tag for tag in tags + native.get("tags", [])}.values())
    if picture.nodata is not None:
        tags.append((tiff_tags.NODATA, 2, 0, repr(float(picture.nodata)).removesuffix(".0"), True))
    if picture.xmp:
        tags.append((700, 1, len(picture.xmp), picture.xmp, True))
    compression = native.get("compression", COMPRESSION.ADOBE_DEFLATE)
    packed = bool(picture.top and picture.format == "tiff")
    image: dict[str, Any] = {
        "photometric": photometric,
        "planarconfig": None if samples == 1 else "contig" if axes[-1] == "S" else "separate",
        "extrasamples": native.get("extrasamples") or (None if picture.alpha is None else ["unassalpha"]),
        "tile": native.get("tile"),
        "compression": None if packed else compression,
        "predictor": native.get("predictor", True) and compression not in (1, 32773) and not packed,
        "bitspersample": picture.top.bit_length() if picture.top and packed else None,
        "colormap": native.get("colormap") if dtype == np.uint8 else None,
        "iccprofile": picture.icc,
        "extratags": tags,
        "software": False,
        "metadata": None,
        "maxworkers": cores(),
    }
    if dtype.kind == "b" or (dtype.kind in "iu" and dtype.itemsize == 8):
        image["predictor"] = False
    if resolution := native.get("resolution"):
        x, y, unit = resolution
        swapped = picture.dpi and (picture.dpi[0] > picture.dpi[1]) != (x[0] * y[1] > y[0] * x[1])
        image |= {"resolution": (y, x) if swapped else (x, y), "resolutionunit": unit}
    elif picture.dpi:
        image |= {"resolution": picture.dpi, "resolutionunit": 2}
    big = native.get("bigtiff", False) or math.prod(shape) * dtype.itemsize > 3.9e9
    whole = {"byteorder": native.get("byteorder"), "bigtiff": big, "ome": False}
    imagej = native.get("imagej")
    if (
        not native and picture.spacing and len(picture.space) == 3 and picture.channel_axis is None
    ):  # ImageJ's way to keep it
        imagej, axes = {"spacing": picture.spacing[0], "unit": "mm"}, "ZYX"
        image |= {"resolution": (1 / picture.spacing[2], 1 / picture.spacing[1]), "resolutionunit": 1}
    if imagej and dtype.name in ("uint8", "uint16", "int16", "float32") and set(axes) <= set("TZCYXS"):
        whole["imagej"] = True
        counted = ("ImageJ", "images", "channels", "slices", "frames")
        image["metadata"] = {**{key: value for key, value in imagej.items() if key not in counted}, "axes": axes}
    elif description := native.get("description"):
        if native["ome"]:
            name = {"float32": "float", "float64": "double"}.get(dtype.name, dtype.name)
            description = re.sub(r'(<(?:\w+:)?Pixels\b[^>]*? Type=")\w+', rf"\g<1>{name}", description)
        image["description"] = description.encode() if isinstance(description, str) else description
    elif native.get("shaped") or imagej or len(axes.replace("S", "")) != 2:
        image["metadata"] = {key: value for key, value in native.get("shaped", {}).items() if key != "shape"}
        image["metadata"] |= {} if set(axes) & set("QI") else {"axes": axes}
    return whole, image, directories


def write(file: BinaryIO, picture: Picture, quality: int | None) -> None:
    native = picture.own("tiff")
    if native.get("photometric") == PHOTOMETRIC.MINISWHITE and (picture.data.dtype.kind == "u") != native["unsigned"]:
        picture = replace(picture, native={**native, "photometric": PHOTOMETRIC.MINISBLACK})
    picture = _inverted(picture)
    data = picture.data
    if picture.alpha is not None:
        planes = np.insert(picture.planes(), native.get("alpha_at", picture.channels), picture.alpha, axis=0)
        data = np.moveaxis(planes, 0, -1 if picture.channel_axis is None else picture.channel_axis)
    elif picture.bits == 1:
        data = data >= 128
    whole, image, directories = options(picture, data.shape, data.dtype)
    with tifffile.TiffWriter(file, **whole) as writer:
        writer.write(data, **image)
        if native.get("mask") is not None:
            writer.write(native["mask"], subfiletype=4, photometric="mask", tile=image["tile"], metadata=None)
    if directories:
        tiff_tags.append_directories(file, directories)
