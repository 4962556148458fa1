"""Put restored values back into samples that an output's format and type can hold."""

import logging
from dataclasses import dataclass, replace

import numpy as np
from numpy import ndarray

from ..errors import InputError
from ..operators.casting import cast
from ..operators.sampling import crops
from ..tiling.fill_values import MIN_BYTES
from . import formats
from .formats import FORMATS
from .picture import Coding, Picture, Planes, holds

DTYPES = ("uint8", "uint16", "uint32", "int8", "int16", "int32", "float16", "float32", "float64")
log = logging.getLogger("tvrestore")


def _is_measured(picture: Picture) -> bool:
    """Whether the numbers matter more than the look."""
    is_grey_scan = picture.format == "dicom" and picture.colours != "rgb"
    return bool(picture.place or picture.coding.unit or picture.colours == "codes" or is_grey_scan)


def stretch(picture: Picture, dtype: np.dtype) -> float:
    """The factor that keeps a picture's look in another type.

    Between 8 and 16 bits the whole range maps to the whole range, and so do floats that lie in about
    0 to 1. Every other conversion keeps the values.
    """
    source = picture.dtype
    if dtype == source or dtype.name not in ("uint8", "uint16") or _is_measured(picture):
        return 1.0
    if source.name in ("uint8", "uint16"):
        return np.iinfo(dtype).max / picture.white
    if source.kind == "f":
        values = crops(Planes(picture), 1 << 17)
        finite = values[np.isfinite(values)]
        if finite.size and np.percentile(np.abs(finite), 99) <= 1.5:
            return float(np.iinfo(dtype).max)
    return 1.0


def _can_mark(dtype: np.dtype, nodata: float) -> bool:
    if dtype.kind in "fc":
        return not np.isfinite(nodata) or abs(nodata) <= float(np.finfo(dtype).max) * 1.000001
    return dtype.kind in "iu" and nodata % 1 == 0 and np.iinfo(dtype).min <= nodata <= np.iinfo(dtype).max


def _share_clipped(exact: ndarray, stored: ndarray) -> float:
    """How many of the values lay beyond the range of the type that stores them."""
    if stored.dtype.kind == "f":
        return float(np.mean(np.isfinite(exact) & (np.abs(exact) > np.finfo(stored.dtype).max)))
    return float(np.mean(np.abs(exact - stored) > 1)) if stored.dtype.kind in "iu" else 0.0


@dataclass(frozen=True)
class Target:
    """How an output stores values. They are multiplied by `factor`. `same` says that samples keep their meaning."""

    format: str
    dtype: np.dtype
    coding: Coding
    nodata: float | None
    factor: float = 1.0
    same: bool = True

    @classmethod
    def like(cls, picture: Picture) -> "Target":
        """The picture's own way."""
        return cls(picture.format, picture.data.dtype, picture.coding, picture.nodata)

    @classmethod
    def of(cls, picture: Picture, format: str, asked: str | None = None) -> "Target":
        """The way of `format`, in the type that was `asked` for. It refuses, or warns of, what would be lost.

        A scale stays only within its own format. Elsewhere, or in another type, the values themselves are written.
        """
        able = FORMATS[format]
        coding = picture.coding
        at_home = able.family == FORMATS[picture.format].family
        if picture.native.binding and (asked or not at_home):
            raise InputError(f"it has {picture.native.binding}, which only its own format and type can keep")
        if asked and picture.dtype.kind == "c":
            raise InputError(f"its values are complex, and {asked} would lose their phase; leave out --dtype")
        dtype = np.dtype(asked or (picture.data.dtype if at_home else picture.dtype))
        same = dtype == picture.data.dtype and not (coding.scaled and (asked or not at_home))
        factor = 1.0 if same else stretch(picture, dtype)
        if format in ("heif", "avif") and dtype == np.uint16 and not (same and coding.top):
            log.warning(f"{format.upper()} holds 12 bits, so the finest steps are lost")
        if same and coding.top and "top" not in able.keeps and not at_home:
            is_shown = format == "tiff" or (able.channels and format != "asc")
            factor = np.iinfo(dtype).max / coding.top if is_shown and not _is_measured(picture) else 1.0
            coding = replace(coding, top=None)
            same = factor == 1
            depth = (f"white level of {picture.coding.top}",) * same
            picture = replace(picture, native=replace(picture.native, dropped=(*picture.native.dropped, *depth)))
        if not same or (coding.premultiplied and not at_home):
            coding = Coding(unit=coding.unit, premultiplied=coding.premultiplied and at_home)
            same = False
        nodata = picture.nodata
        if nodata is not None and not same:
            stands_out = "nodata" in able.keeps or not picture.coding.scaled or dtype.kind != "f"
            nodata = nodata if _can_mark(dtype, nodata) and stands_out else None
        target = cls(format, dtype, coding, nodata, factor, same)
        if picture.in_memory and not same:
            target._check_gaps(picture)
        formats.check(target.encode(picture.blank()), picture.space, format)
        if picture.dtype.kind == "f" and factor != 1:
            log.info(f"values from 0 to 1 were stretched to the range of {dtype}")
        return target

    def _keeps_fills(self, part: Picture) -> bool:
        """Whether undeclared fill values would still be known as such. Otherwise they go the way of nodata."""
        if self.same or not part.fills:
            return True
        largest = part.fills.magnitudes[-1]
        return self.dtype.itemsize >= MIN_BYTES and _can_mark(self.dtype, largest) and _can_mark(self.dtype, -largest)

    def _check_gaps(self, part: Picture) -> None:
        unmarked = self.dtype.kind not in "fc" and self.nodata is None
        if unmarked and part.fills and not self._keeps_fills(part) and part.at_fills().any():
            cells = f"the cells that hold the fill value {part.fills.magnitudes[-1]:.3g}"
            raise InputError(f"{self.dtype} cannot mark {cells}; choose another --dtype, or inpaint first")
        if unmarked and (part.at_nodata() | ~np.isfinite(part.data)).any():
            raise InputError(
                f"{self.dtype} cannot mark the NaN or nodata cells; choose another --dtype, or inpaint first"
            )

    def _samples(self, part: Picture, values: ndarray) -> ndarray:
        """Values as this target's samples, not yet rounded."""
        if self.coding.scaled:
            values = (values - part.per_channel(self.coding.offset)) / part.per_channel(self.coding.scale)
        if self.coding.premultiplied:
            values = values * part.coverage()
        return values if self.factor == 1 else values * np.float64(self.factor)

    def _off_nodata(self, data: ndarray, exact: ndarray, gaps: ndarray) -> ndarray:
        """The samples, with valid cells that have rounded to the nodata value moved by one step."""
        if self.nodata is None or self.dtype.kind == "c" or not (struck := holds(data, self.nodata) & ~gaps).any():
            return data
        data, marked = data.copy(), data[struck]
        if self.dtype.kind == "f":
            data[struck] = np.nextafter(marked, self.dtype.type(-1 if self.nodata > 0 else 1))
        else:
            down = (exact[struck] < self.nodata) | (self.nodata == np.iinfo(self.dtype).max)
            data[struck] = np.where(down & (self.nodata > np.iinfo(self.dtype).min), marked - 1, marked + 1)
        return data

    def _untouched(self, part: Picture, gaps: ndarray) -> ndarray:
        """The samples for cells that were not restored."""
        if self.same:
            return part.data
        self._check_gaps(replace(part, data=np.where(gaps, part.data, part.data.dtype.type(part.nodata != 1))))
        with np.errstate(over="ignore", invalid="ignore"):
            kept = cast(self._samples(part, part.decoded()), self.dtype)
        marked = part.at_nodata() if self.dtype.kind in "fc" else part.at_nodata() | ~np.isfinite(part.data)
        if not self._keeps_fills(part):
            marked |= part.at_fills()
        return (
            np.where(marked, self.dtype.type(np.nan if self.nodata is None else self.nodata), kept)
            if marked.any()
            else kept
        )

    def encode(self, part: Picture, values: ndarray | None = None) -> Picture:
        """A picture in memory, with new `values`. Where they are not finite it keeps what it had."""
        exact = self._samples(part, part.values() if values is None else values)
        data = cast(exact, self.dtype, self.coding.top)
        gaps = ~np.isfinite(exact)
        if values is not None and not self.same and (clipped := _share_clipped(exact, data)) > 0.01:
            log.warning(f"{clipped:.0%} of the values were clipped to fit {self.dtype}")
        if self.same and self.dtype.kind in "iu" and self.dtype.itemsize == 8:  # beyond 2⁵³ floats cannot carry them
            data = np.where(exact == part.data.astype(float), part.data, data)
        data = self._off_nodata(data, exact, gaps)
        if gaps.any():
            data = np.where(gaps, self._untouched(part, gaps), data)
        out = replace(part, data=data, coding=self.coding, nodata=self.nodata, keyed=part.keyed and self.same)
        if not self._keeps_fills(part):
            out = replace(out, fills=None)
        if part.alpha is not None and not self.same:  # opaque stays opaque, whatever happens to the colours
            out = replace(out, alpha=cast(part.alpha * (out.white / part.white), self.dtype))
        return self._with_mask(out)

    def _with_mask(self, out: Picture) -> Picture:
        """Where the format has no mask, NaN or transparency takes its place."""
        able = FORMATS[self.format]
        if out.valid is None or "mask" in able.keeps:
            return out
        if self.dtype.kind in "fc":
            return replace(out, data=np.where(out.unplanes(out.valid[None]), out.data, np.nan), valid=None)
        if able.channels and able.alpha and out.colours != "codes":
            alpha = np.where(out.valid, out.white if out.alpha is None else out.alpha, 0).astype(self.dtype)
            return replace(out, alpha=alpha, valid=None)
        return out
