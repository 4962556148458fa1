"""The metadata of a TIFF file: tags to pass on, voxel spacing, and EXIF directories."""

import re
import struct
from typing import Any, BinaryIO

import tifffile

EXIF, GPS, NODATA, GDAL_METADATA = 34665, 34853, 42113, 42112
GEO = {33550, 33922, 34264, 34735, 34736, 34737}
# Descriptive tags that EXIF shares with TIFF: make, model, date, artist and copyright, among others.
IN_EXIF = {269, 271, 272, 285, 305, 306, 315, 316, 33432}
KEPT = GEO | IN_EXIF | {286, 287, 301, 318, 319, 332, 33723, 34377, GDAL_METADATA, 50844, 50909}


def kept(page: tifffile.TiffPage) -> list[tuple]:
    """The tags that stay true of a restored image, as tifffile's `extratags`."""
    tags: list[tuple] = []
    for tag in page.tags:
        if tag.code == GDAL_METADATA:
            text = re.sub(r'\s*<Item name="STATISTICS_.*?</Item>', "", tag.value)
            tags.append((tag.code, 2, 0, text.encode(), True))
        elif tag.code in KEPT:
            tags.append(tag.astuple())
    return tags


def spacing(tiff: tifffile.TiffFile, axes: str) -> tuple[float, ...] | None:
    """The size of a cell along each of `axes`, where an ImageJ or OME volume gives it."""
    sizes: dict[str, float] = {}
    if tiff.is_ome:
        units = {"nm": 1e-3, "mm": 1e3, "cm": 1e4, "m": 1e6, "Å": 1e-4}
        for axis, size in re.findall(r'PhysicalSize([XYZ])="([^"]+)"', tiff.ome_metadata or "")[:3]:
            unit = re.search(f'PhysicalSize{axis}Unit="([^"]+)"', tiff.ome_metadata or "")
            sizes[axis] = float(size) * units.get(unit[1] if unit else "", 1)
    elif "spacing" in (imagej := tiff.imagej_metadata or {}):
        x, y = tiff.pages.first.resolution
        sizes = {"Z": abs(float(imagej["spacing"])), "Y": 1 / (y or 1), "X": 1 / (x or 1)}
    if "Z" not in axes or not all(sizes.get(axis, 0) > 0 for axis in "ZYX"):
        return None
    return tuple(sizes.get(axis, sizes["X"]) for axis in axes)


def read_exif(file: BinaryIO, page: tifffile.TiffPage) -> bytes | None:
    """The file's EXIF and GPS directories with its descriptive tags, as one EXIF block."""
    if not any(code in page.tags for code in (EXIF, GPS, 271, 272, 315, 33432)):
        return None
    from PIL import Image

    source, block = Image.Exif(), Image.Exif()
    file.seek(0)
    if page.parent.is_bigtiff:
        source.endian, source.bigtiff = page.parent.byteorder, True
    source.load_from_fp(file, page.offset if page.parent.is_bigtiff else None)
    for code in source:
        if code in (EXIF, GPS):
            block[code] = {key: value for key, value in source.get_ifd(code).items() if key != 40965}
        elif code in IN_EXIF:
            block[code] = source[code]
    return block.tobytes().removeprefix(b"Exif\0\0")


def exif_tags(block: bytes) -> tuple[list[tuple], dict[int, dict[int, Any]]]:
    """An EXIF block as `extratags`, and the directories that `append_directories` must add.

    tifffile writes no subdirectories, so each gets a placeholder tag whose code is one less.
    """
    from PIL import Image

    exif = Image.Exif()
    exif.load(block)
    tags: list[tuple] = [(c, 2, 0, exif[c].encode(), True) for c in IN_EXIF if isinstance(exif.get(c), str)]
    directories = {code: found for code in (EXIF, GPS) if (found := exif.get_ifd(code))}
    return tags + [(code - 1, 4, 1, 0, True) for code in directories], directories


def append_directories(file: BinaryIO, directories: dict[int, dict[int, Any]]) -> None:
    """Add EXIF directories to the end of a finished file, and point their placeholders at them."""
    from PIL.TiffImagePlugin import ImageFileDirectory_v2

    file.seek(0)
    with tifffile.TiffFile(file, name="output.tif") as tiff:
        places = {code: tiff.pages.first.tags[code - 1].offset for code in directories}
        order, big = tiff.byteorder, tiff.is_bigtiff
    file.seek(0)
    head = file.read(16 if big else 8)
    for code, entries in directories.items():
        directory = ImageFileDirectory_v2(head, group=code)
        for key, value in entries.items():
            if key != 40965:  # an offset into the old file
                directory[key] = value
        file.write(bytes(file.seek(0, 2) % 2))
        start = file.tell()
        file.write(directory.tobytes(start))
        file.seek(places[code])
        file.write(struct.pack(order + ("HHQQ" if big else "HHII"), code, 16 if big else 4, 1, start))
