"""What only a TIFF can write back, and GDAL's metadata."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from html import escape, unescape
from typing import Any

import tifffile
from numpy import ndarray
from tifffile import COMPRESSION

from ...geo.grids import Grid
from ...picture import Coding, Native
from .directories import SHARED

XMP = 700
IPTC = 33723
NODATA = 42113
GDAL = 42112
RPC = 50844
GEO = {33550, 33922, 34264, 34735, 34736, 34737}
KEPT = GEO | SHARED | {286, 287, 301, 318, 319, 332, 333, 334, 34377, RPC, 50909}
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
    predictor: bool = True


def kept(page: tifffile.TiffPage) -> list[tuple]:
    """The tags that stay true of a restored image, as tifffile's `extratags`."""
    # `astuple` gives packed bytes, of which tifffile would count each rational twice.
    return [
        (tag.code, tag.dtype, tag.count, tuple(map(int, tag.value)), True) if tag.dtype in (5, 10) else tag.astuple()
        for tag in page.tags
        if tag.code in KEPT
    ]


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
