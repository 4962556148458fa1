"""Find a TIFF file's images, check that it holds them, and read their samples whole or on slicing."""

import io
import logging
import math
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from numpy import ndarray
from tifffile import COMPRESSION

from ....errors import InputError
from ....threads import cores
from ....tiling.tiles import Box, whole
from ... import limits
from ...mapped import Mapped
from ...source import decoding
from . import microscopy

Series = Sequence[tifffile.TiffPageSeries]
# More than each compression can expand its bytes by.
RATIOS = {COMPRESSION.NONE: 1, COMPRESSION.PACKBITS: 130, COMPRESSION.LZW: 3000, COMPRESSION.LZMA: 8000}
RATIOS |= {COMPRESSION.ADOBE_DEFLATE: limits.DEFLATE, COMPRESSION.DEFLATE: limits.DEFLATE, COMPRESSION.JPEG: 12_000}
RATIOS |= {COMPRESSION.ZSTD: 40_000}
logging.getLogger("tifffile").setLevel(logging.CRITICAL)  # damage is reported once, as an error


def _check_page(page: Any, size: int) -> None:
    """Refuse a page whose strips or tiles are too few or too short for its size. Empty ones are gaps."""
    counts = np.array(page.databytecounts, float)
    needed = math.prod(page.chunked)
    share = np.count_nonzero(counts) / max(len(counts), 1) if len(counts) >= needed else np.inf
    itemsize = np.mean(page.bitspersample) / 8 / (3 if page.is_subsampled else 1) * share
    # The last strip may be the only one that is present, and it may be short.
    ratio = RATIOS.get(page.compression, 1e7) * (1 if share == 1 else max(page.chunks[0], 1))
    limits.check_claim(page.shape, itemsize, min(int(counts.sum()), size), ratio)


def images(tiff: tifffile.TiffFile) -> Series:
    """The file's images, without thumbnails and masks. Several must be pages of one stack."""
    size = tiff.filehandle.size
    if len(tiff.pages) and tiff.is_ome:
        microscopy.check_alone(tiff.ome_metadata or "")
        microscopy.check_counts(tiff)
    found = [one for one in tiff.series if not one.keyframe.subfiletype & 5] or tiff.series[:1]
    if not found:
        raise InputError("the TIFF file is truncated, or holds no image")
    kinds = {(one.shape, one.dtype, one.keyframe.photometric) for one in found}
    if len(kinds) > 1 or (len(found) > 1 and tiff.is_ome):
        raise InputError(f"it holds {len(found)} separate images; split it, so that none is lost")
    page = found[0].keyframe
    last = tiff.pages[-1]
    if page.dtype is None or page.dtype.kind not in "biufc":
        raise InputError(f"its samples are {page.dtype or 'of an unknown type'}, not numbers")
    tiff.filehandle.seek(tiff.pages.next_page_offset or 0)
    follows = int.from_bytes(tiff.filehandle.read(tiff.tiff.offsetsize) or b"\1")
    cut = any(start + count > size for start, count in zip(last.dataoffsets, last.databytecounts))
    claimed = (tiff.imagej_metadata or {}).get("images", 0) * page.size
    if cut or (follows and not tiff.is_imagej) or claimed > found[0].size:
        raise InputError("the TIFF file is truncated")
    _check_page(page, size)
    if found[0].dataoffset is not None:
        limits.check_claim(found[0].shape, page.dtype.itemsize, size - found[0].dataoffset)
    elif any(one is None for one in found[0]):
        raise InputError("some of its planes are missing; save it as one whole file first")
    return found


def masks(tiff: tifffile.TiffFile) -> Series:
    """The mask of valid cells at full size, if there is one."""
    return [one for one in tiff.series[1:] if one.keyframe.subfiletype == 4][:1]


def layout(series: Series) -> tuple[tuple[int, ...], str]:
    """The shape and the axes of some series, as one array."""
    first = series[0]
    return (first.shape, first.axes) if len(series) == 1 else ((len(series), *first.shape), "I" + first.axes)


def _subsampled(tiff: tifffile.TiffFile, count: int) -> ndarray:
    """YCbCr with subsampled chroma, which tifffile decodes only from JPEG, as RGB from libtiff."""
    from PIL import TiffImagePlugin

    tiff.filehandle.seek(0)
    image = TiffImagePlugin.TiffImageFile(io.BytesIO(tiff.filehandle.read()))
    if count > 1 or image.tile[0][0] != "libtiff":
        raise NotImplementedError("YCbCr with subsampled chroma")
    return np.asarray(image.convert("RGB"))


def is_subsampled(page: Any) -> bool:
    """Whether a page's chroma is subsampled outside JPEG."""
    return page.photometric == 6 and page.is_subsampled and page.compression not in (6, 7, 33007, 34892)


def loaded(tiff: tifffile.TiffFile, series: Series) -> ndarray:
    """The samples, in memory."""
    limits.check_size(layout(series)[0], series[0].dtype.itemsize)
    if is_subsampled(series[0].keyframe):
        return _subsampled(tiff, sum(map(len, series)))
    parts = [one.asarray(maxworkers=cores()) for one in series]
    data = parts[0] if len(parts) == 1 else np.stack(parts)
    return data.astype(data.dtype.newbyteorder("="), copy=False)


class _Spooled:
    """Compressed samples. On first use they are decoded, a strip or tile at a time, into a raw file."""

    def __init__(self, path: Path, series: Series, find: Callable[[Any], Series], scratch: Callable[[], Path]) -> None:
        self.path = path
        self.find = find
        self.scratch = scratch
        self.shape = layout(series)[0]
        self.dtype = series[0].dtype
        self.raw: Mapped | None = None
        self.lock = threading.Lock()

    def __getitem__(self, box: Box) -> ndarray:
        with self.lock:
            self.raw = self.raw or self._decode()
        return self.raw[box]

    def _segments(self, pages: list[Any]) -> Iterator[tuple[tuple[int, ...], ndarray]]:
        with decoding("tiff"):
            for k, page in enumerate(pages):
                limits.check_size(page.keyframe.chunks, self.dtype.itemsize)
                for segment, start, size in page.segments(maxworkers=1, buffersize=1 << 24):
                    values = np.full(size, page.keyframe.nodata, self.dtype) if segment is None else segment
                    yield (k, *start), values[None, None]

    def _decode(self) -> Mapped:
        raw = None
        with self.path.open("rb") as file, tifffile.TiffFile(file, name="input.tif") as tiff:
            pages: list[Any] = [page for series in self.find(tiff) for page in series]
            for start, values in self._segments(pages):  # the first is decoded before any space is claimed
                raw = raw or Mapped.create(self.scratch(), (len(pages), *pages[0].keyframe.shaped), self.dtype)
                box = whole(raw.shape, tuple(slice(a, a + n) for a, n in zip(start, values.shape)))
                raw[box] = values[tuple(slice(part.stop - part.start) for part in box)]
        assert raw
        return replace(raw, shape=self.shape)


def streamed(path: Path, tiff: tifffile.TiffFile, find: Callable[[Any], Series], scratch: Callable[[], Path]) -> Any:
    """The samples of the series that `find` picks, read on slicing."""
    series = find(tiff)
    shape = layout(series)[0]
    first = series[0]
    limits.check_streamed(shape)
    if len(series) == 1 and first.dataoffset is not None and first.keyframe.bitspersample % 8 == 0:
        return Mapped(path, shape, first.dtype.newbyteorder(tiff.byteorder), first.dataoffset)
    return _Spooled(path, series, find, scratch)
