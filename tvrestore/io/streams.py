"""Pictures whose data stays on disk: TIFF, .npy and Zarr, read and written piece by piece."""

import io as memory
import math
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy import ndarray

from .. import io
from ..errors import InputError
from . import formats, limits, npy, zarrs
from .atomic import replacing
from .mapped import Box, Mapped, Reversed, whole
from .picture import Picture, split_alpha, stored_alpha

TILE = 512
PAGE_BYTES = 1 << 25  # larger pages are written in tiles


class _Spooled:
    """A compressed TIFF's samples. On first use they are decoded, a strip or tile at a time, into a raw file."""

    def __init__(self, path: Path, shape: tuple[int, ...], dtype: np.dtype, scratch: Callable[[], Path]) -> None:
        self.path = path
        self.shape = shape
        self.dtype = dtype
        self.ndim = len(shape)
        self.scratch = scratch
        self.raw: Mapped | None = None
        self.lock = threading.Lock()

    def __getitem__(self, box: Box) -> ndarray:
        with self.lock:
            self.raw = self.raw or self._decode()
        return self.raw[box]

    def _decode(self) -> Mapped:
        import tifffile

        from .tiff import image_series

        with tifffile.TiffFile(self.path) as tiff:
            pages: list[Any] = [page for series in image_series(tiff) for page in series]
            raw = Mapped.create(self.scratch(), (len(pages), *pages[0].keyframe.shaped), self.dtype)
            for k, page in enumerate(pages):
                key = page.keyframe
                limits.check_size(key.chunks, self.dtype.itemsize)
                try:
                    for segment, start, size in page.segments(maxworkers=1, buffersize=1 << 24):
                        box = whole(raw.shape, tuple(slice(a, a + n) for a, n in zip((k, *start), (1, 1, *size))))
                        values = np.full(size, key.nodata, self.dtype) if segment is None else segment
                        raw[box] = values[None, None][tuple(slice(part.stop - part.start) for part in box)]
                except (ValueError, RuntimeError) as error:
                    raise InputError(f"the TIFF file is damaged or truncated ({error})") from error
        return replace(raw, shape=self.shape)


def _tiff(path: Path, scratch: Callable[[], Path]) -> Picture | None:
    import tifffile

    from . import tiff as format

    with path.open("rb") as file, tifffile.TiffFile(file, name="input.tif") as tiff:
        series = format.image_series(tiff)
        first, page = series[0], series[0].keyframe
        masked = any(one.keyframe.subfiletype == 4 for one in tiff.series)
        if masked or page.photometric == 3 or page.bitspersample % 8 or page.tags.valueof(274, 1) != 1:
            return None  # these are only understood whole
        shape, axes = format.layout(series)
        limits.check_streamed(shape)
        data: Any = _Spooled(path, shape, first.dtype, scratch)
        if len(series) == 1 and first.dataoffset is not None:
            data = Mapped(path, shape, first.dtype.newbyteorder(tiff.byteorder), first.dataoffset)
        return format.describe(file, tiff, data, axes)


def peek(path: Path, scratch: Callable[[], Path]) -> Picture | None:
    """A picture whose data is read on slicing, if the file allows that. `scratch()` names a spare file.

    A TIFF's samples are as stored: alpha is still among the channels, and white may be zero.
    """
    if zarrs.is_store(path):
        return zarrs.picture(path)
    if path == io.STREAM or not path.is_file():
        return None
    with io.opened(path) as file:
        format = formats.sniff(file.read(2048))
        file.seek(0)
        with io.decoding(str(format)):
            if format == "npy":
                shape, fortran, dtype = npy.header(file)
                data: Any = Mapped(path, shape[:: -1 if fortran else 1], dtype, file.tell())
                data = Reversed(data) if fortran else data
                return Picture(data, "npy", guessed=len(shape) > 2) if math.prod(shape) else None
            return _tiff(path, scratch) if format == "tiff" else None


def alpha_band(picture: Picture) -> int | None:
    """Which channel of a streamed picture is alpha."""
    return None if isinstance(picture.data, ndarray) else stored_alpha(picture)


def data_box(picture: Picture, box: Box) -> Box:
    """A box of space, as an index into the picture's data."""
    axis = picture.channel_axis
    return box if axis is None else (*box[:axis], slice(None), *box[axis:])


def piece(picture: Picture, box: Box) -> Picture:
    """A box of space, as a picture in memory."""
    part = replace(picture, data=np.asarray(picture.data[data_box(picture, box)]))
    if (band := alpha_band(picture)) is not None:
        return split_alpha(part, band)
    return part if picture.alpha is None else replace(part, alpha=picture.alpha[box])


def samples(part: Picture, source: Picture) -> ndarray:
    """A piece's data in the layout of its source."""
    band = alpha_band(source)
    return (
        part.data
        if band is None or part.alpha is None
        else part.unplanes(np.insert(part.planes(), band, part.alpha, axis=0))
    )


@contextmanager
def sink(path: Path, picture: Picture, format: str, dtype: np.dtype, scratch: Path) -> Iterator[Mapped]:
    """An array to fill, which becomes a TIFF or .npy file at `path` if the block ends well."""
    shape = picture.data.shape
    with replacing(path) as temporary:
        if format == "npy":
            header = memory.BytesIO()
            np.lib.format.write_array_header_1_0(header, {"descr": dtype.str, "fortran_order": False, "shape": shape})
            yield Mapped.create(temporary, shape, dtype, header.getvalue())
        else:
            yield (raw := Mapped.create(scratch, shape, dtype))
            _write_tiff(temporary, raw, picture)


def _write_tiff(path: Path, raw: Mapped, picture: Picture) -> None:
    import tifffile

    from . import tiff, tiff_tags

    whole_file, image, directories = tiff.options(picture, raw.shape, raw.dtype)
    page = raw.shape[-3:] if image["planarconfig"] == "contig" else (*(1, *raw.shape)[-2:], 1)
    planes = replace(raw, shape=(math.prod(raw.shape) // math.prod(page), *page))
    if math.prod(page) * raw.dtype.itemsize > PAGE_BYTES or image["planarconfig"] == "separate":
        image["tile"] = image["tile"] or (None if whole_file.get("imagej") else (TILE, TILE))
    tall, wide = image["tile"] or page[:2]

    def pieces() -> Iterator[ndarray]:
        for k, top in np.ndindex(planes.shape[0], math.ceil(page[0] / tall)):
            band = planes[slice(k, k + 1), slice(top * tall, (top + 1) * tall)][0]
            yield from (band[:, left : left + wide] for left in range(0, page[1], wide))

    with path.open("w+b") as file:
        with tifffile.TiffWriter(file, **whole_file) as writer:
            writer.write(pieces(), shape=raw.shape, dtype=raw.dtype, buffersize=PAGE_BYTES, **image)
        if directories:
            tiff_tags.append_directories(file, directories)
