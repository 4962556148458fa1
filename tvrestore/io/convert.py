"""Put restored values back into a file's number type."""

import logging
from dataclasses import replace

import numpy as np
from numpy import ndarray

from ..errors import InputError
from ..threads import slabs, spread
from .picture import Picture

DTYPES = ("uint8", "uint16", "uint32", "int8", "int16", "int32", "float16", "float32", "float64")
log = logging.getLogger("tvrestore")


def stretch(picture: Picture, dtype: np.dtype) -> float:
    """The factor that keeps a picture's look in another type.

    Between 8 and 16 bits the whole range maps to the whole range, and so do floats that lie in about
    0 to 1. Every other conversion keeps the values.
    """
    source = picture.data.dtype
    if dtype == source or dtype.name not in ("uint8", "uint16") or picture.georeferenced:
        return 1.0
    if source.name in ("uint8", "uint16"):
        return np.iinfo(dtype).max / (picture.top or np.iinfo(source).max)
    if source.kind == "f":
        values = picture.values()
        finite = values[np.isfinite(values)]
        if finite.size and np.percentile(np.abs(finite.flat[:: finite.size // 100_000 + 1]), 99) <= 1.5:
            return float(np.iinfo(dtype).max)
    return 1.0


def cast(values: ndarray, dtype: np.dtype, top: int | None = None) -> ndarray:
    """Values in another type, rounded and clipped if it is an integer type. NaN becomes 0 there."""
    if dtype.kind == "b":
        return values >= 0.5
    if dtype.kind == "f" or values.dtype == dtype:
        return values.astype(dtype, copy=False)
    limits, out = np.iinfo(dtype), np.empty_like(values, dtype)
    real = np.float32 if dtype.itemsize <= 2 and values.dtype == np.float32 else np.float64
    highest = float(top or limits.max) if dtype.itemsize < 8 else np.nextafter(float(limits.max), 0)

    def work(rows: slice) -> None:
        wide = np.clip(np.rint(values[rows], dtype=real), limits.min, highest)
        wide[np.isnan(wide)] = 0
        out[rows] = wide

    spread(work, slabs(values.shape))
    return out


def check_gaps(picture: Picture, dtype: np.dtype) -> None:
    """Refuse a type that cannot mark the picture's missing cells."""
    if dtype == picture.data.dtype or dtype.kind == "f" or picture.keyed:
        return
    limits, nodata = np.iinfo(dtype), picture.nodata
    if picture.missing() is not None and (nodata is None or nodata % 1 or not limits.min <= nodata <= limits.max):
        raise InputError(f"{dtype} cannot mark the NaN or nodata cells; choose another --dtype, or inpaint first")


def restored(picture: Picture, values: ndarray, dtype: np.dtype | None = None, factor: float | None = None) -> Picture:
    """The picture with new `values` (in its own units). Where they are not finite it keeps what it had."""
    source = picture.data.dtype
    dtype = source if dtype is None else dtype
    factor = stretch(picture, dtype) if factor is None else factor
    same = dtype == source
    scaled = values if factor == 1 else values * np.float64(factor)
    data = cast(scaled, dtype, picture.top if same else None)
    if source.kind == "f" and factor != 1:
        log.info(f"values from 0 to 1 were stretched to the range of {dtype}")
    if not same and dtype.kind in "iu" and (clipped := np.mean(np.abs(scaled - data) > 1)) > 0.01:
        log.warning(f"{clipped:.0%} of the values were clipped to fit {dtype}")
    gaps = ~np.isfinite(values)
    if source.kind in "iu" and source.itemsize == 8 and same:  # beyond 2⁵³ a float cannot carry them
        data = np.where(values == picture.data.astype(float), picture.data, data)
    if picture.nodata is not None:
        struck = picture.at_nodata(data) & ~gaps  # a valid cell must not turn into nodata
        if struck.any():
            data, marked = data.copy(), data[struck]
            if dtype.kind == "f":
                data[struck] = np.nextafter(marked, dtype.type(-1 if picture.nodata > 0 else 1))
            else:
                down = (scaled[struck] < picture.nodata) | (picture.nodata == np.iinfo(dtype).max)
                data[struck] = np.where(down & (picture.nodata > np.iinfo(dtype).min), marked - 1, marked + 1)
    if gaps.any():
        check_gaps(picture, dtype)
        kept = picture.data * factor if picture.keyed else picture.data
        if dtype.kind != "f" and picture.nodata is not None and not same:
            kept = np.full_like(values, picture.nodata)
        data = np.where(gaps, picture.data if same else cast(kept, dtype), data)
    return with_data(picture, data, factor)


def with_data(picture: Picture, data: ndarray, factor: float) -> Picture:
    """The picture with new data, and if that is of another type, with its alpha converted to match."""
    if data.dtype == picture.data.dtype:
        return replace(picture, data=data)
    alpha = None if picture.alpha is None else cast(picture.alpha * np.float64(factor), data.dtype)
    native = {key: value for key, value in picture.native.items() if key != "scaling"}
    return replace(picture, data=data, alpha=alpha, bits=None, top=None, keyed=False, native=native)
