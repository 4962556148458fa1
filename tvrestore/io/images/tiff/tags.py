"""What only a TIFF can write back, and GDAL's metadata."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from html import escape, unescape
from typing import Any

import numpy as np
import tifffile
from numpy import ndarray
from tifffile import COMPRESSION

from ... import inventory
from ...geo.grids import Grid
from ...picture import Coding, Native
from .directories import SHARED

COLORMAP = 320
XMP = 700
IPTC = 33723
NODATA = 42113
GDAL = 42112
RPC = 50844
GEO = {33550, 33922, 34264, 34735, 34736, 34737}
KEPT = GEO | SHARED | {286, 287, 301, 318, 319, 332, 333, 334, 34377, RPC, 50909}
# How the samples are stored, and what the reader turns into fields of the picture.
UNDERSTOOD = {*range(254, 260), 262, 266, 270, 273, 274, 277, 278, 279, 282, 283, 284, 292, 293, 296, 317, 320}
UNDERSTOOD |= {*range(322, 326), 338, 339, 347, *range(512, 522), *range(529, 533), 32995, 32996, 32997, 32998}
UNDERSTOOD |= {XMP, IPTC, NODATA, GDAL, 34665, 34675, 34853, 50674, 50838, 50839}
# The range of the old values, free space, page numbers, hints on halftones, and overviews.
IMMATERIAL = {263, 264, 265, 280, 281, 288, 289, 290, 297, 321, 330, 340, 341}
# Those that hold offsets into the old file, or the old pixels: MetaMorph's, Zeiss's, Olympus's, Photoshop's layers.
STALE = {400, *range(33628, 33632), 33560, 33471, 34412, 37724, 40965, 50740, 65420, 65426}
IN_PIXELS = {"ROI", "Overlays", "xorigin", "yorigin", "zorigin"}  # among ImageJ's items
POINTER_TYPES = (13, 18)
IDLE_ITEMS = ("STATISTICS_", "AREA_OR_POINT", "OVR_", "SCALE", "OFFSET", "UNITTYPE", "COLORINTERP")
LOSSLESS = {COMPRESSION.NONE, COMPRESSION.LZW, COMPRESSION.ADOBE_DEFLATE, COMPRESSION.DEFLATE}
LOSSLESS |= {COMPRESSION.PACKBITS, COMPRESSION.ZSTD, COMPRESSION.LZMA}
_CODING = r'\s*<Item\b[^>]*role="(scale|offset|unittype)"[^>]*>(.*?)</Item>'


@dataclass(frozen=True)
class Layout(Native):
    """`letters` name the stored axes, and `place` is what the GeoTIFF tags among `tags` say.

    `inverted` samples were stored with white as zero. `alpha_at` is alpha's place among them.
    """

    letters: str = ""
    tags: Sequence[tuple] = ()
    place: Grid | None = None
    gdal: str = ""
    description: str | None = None
    ome: bool = False
    imagej: Mapping[str, Any] | None = None
    shaped: Mapping[str, Any] = field(default_factory=dict)
    photometric: int | None = None
    inverted: bool = False
    extrasamples: tuple[int, ...] = ()
    alpha_at: int | None = None
    colormap: ndarray | None = None
    resolution: tuple[Any, Any, int] | None = None
    byteorder: str | None = None
    bigtiff: bool = False
    tile: tuple[int, int] | None = None
    compression: int = COMPRESSION.ADOBE_DEFLATE
    is_fax: bool = False
    predictor: bool = True

    def subdivided(self, factors: tuple[int, ...]) -> "Layout | None":
        """OME-XML lists every plane, and is written anew. So is a place. Control points and drawn regions are lost."""
        if self.ome:
            return None
        depth, down, across = (1, *factors)[-3:]
        resolution = self.resolution
        if resolution:
            resolution = (_finer(resolution[0], across), _finer(resolution[1], down), resolution[2])
        imagej = {key: value for key, value in (self.imagej or {}).items() if key not in IN_PIXELS}
        if imagej and depth > 1:
            imagej["spacing"] = imagej.get("spacing", 1.0) / depth
            imagej.pop("Labels", None)  # of the old slices
        points = {RPC} if self.place else {RPC, *GEO}
        lost = {
            "control points": any(tag[0] in points for tag in self.tags),
            "ImageJ regions and origin": IN_PIXELS & set(self.imagej or ()),
            "description of the old cells": self.shaped.keys() - {"shape", "axes"},
        }
        return replace(
            self,
            tags=[tag for tag in self.tags if tag[0] not in points],
            resolution=resolution,
            imagej=imagej or None,
            shaped={key: value for key, value in self.shaped.items() if key in ("shape", "axes")},
            dropped=(*self.dropped, *inventory.present(lost)),
        )


def _finer(resolution: tuple[int, int], factor: int) -> tuple[int, int]:
    """A rational times a factor, within 32 bits."""
    top, bottom = resolution
    return (top * factor, bottom) if top * factor < 1 << 32 else (top, max(round(bottom / factor), 1))


def _is_foreign(tag: tifffile.TiffTag) -> bool:
    return tag.code not in KEPT | UNDERSTOOD | IMMATERIAL


def _is_carried(tag: tifffile.TiffTag) -> bool:
    return _is_foreign(tag) and tag.code not in STALE and tag.dtype not in POINTER_TYPES and tag.count > 0


def extras(page: tifffile.TiffPage) -> tuple[str, ...]:
    """The tags of makers and programs that pass through, and GDAL's notes."""
    items = re.findall(r'<Item\b[^>]*name="([^"]*)"', str(page.tags.valueof(GDAL, "")))
    codes = [tag.code for tag in page.tags if _is_carried(tag) or tag.code in (269, 285, 301, 318, 319, 333)]
    return (
        *inventory.others("TIFF tag", codes),
        *inventory.others("GDAL item", [name for name in items if not name.startswith(IDLE_ITEMS)]),
    )


def dropped(tiff: tifffile.TiffFile, page: tifffile.TiffPage) -> tuple[str, ...]:
    """Only the first page's tags are written back. The last page stands for all the later ones."""
    stale = [tag.code for tag in page.tags if _is_foreign(tag) and not _is_carried(tag)]
    last = tiff.pages[-1].aspage()
    later = [
        tag.code
        for tag in (() if last.is_reduced or last.is_mask else last.tags)
        if (_is_foreign(tag) or tag.code in (270, 285, 306)) and str(tag.value) != str(page.tags.valueof(tag.code))
        if tag.code != 270 or not (tiff.is_shaped or tiff.is_ome)
    ]
    return (*inventory.others("TIFF tag", stale), *inventory.others("later pages' tag", later))


def _packed(tag: Any) -> tuple:
    code, kind, count, content, _ = tag.astuple()
    if kind in (5, 10):  # tifffile would count each packed rational twice
        numbers = np.frombuffer(content, f"{tag.parent.byteorder}{'u' if kind == 5 else 'i'}4")
        return code, kind, count, tuple(numbers.tolist()), True
    return code, kind, count, content, True


def kept(page: tifffile.TiffPage) -> list[tuple]:
    """The tags that stay true of a restored image, as tifffile's `extratags`."""
    return [_packed(tag) for tag in page.tags if tag.code in KEPT or _is_carried(tag)]


def band_facts(gdal: str, count: int) -> list[dict[str, str]]:
    """Each stored band's scale, offset and unit, from GDAL's metadata."""
    bands: list[dict[str, str]] = [{} for _ in range(count)]
    for item in re.finditer(_CODING, gdal):
        if (sample := re.search(r'sample="(\d+)"', item[0])) and int(sample[1]) < count:
            bands[int(sample[1])][item[1]] = unescape(item[2])
    return bands


def gdal_text(gdal: str, coding: Coding, samples: Sequence[int], changed: bool) -> str:
    """GDAL's metadata without the old statistics. If the coding has `changed`, the listed `samples` get the new one."""
    text = re.sub(r'\s*<Item name="STATISTICS_.*?</Item>', "", gdal)
    if not changed:
        return text
    facts: dict[str, Sequence[object]] = {"offset": coding.offset, "scale": coding.scale} if coding.scaled else {}
    facts |= {"unittype": [coding.unit]} if coding.unit else {}
    items = "".join(
        f'  <Item name="{role.upper()}" sample="{sample}" role="{role}">{escape(str(values[k % len(values)]))}</Item>\n'
        for k, sample in enumerate(samples)
        for role, values in facts.items()
    )
    text = re.sub(_CODING, "", text) or "<GDALMetadata>\n</GDALMetadata>" * bool(items)
    return text.replace("</GDALMetadata>", items + "</GDALMetadata>")
