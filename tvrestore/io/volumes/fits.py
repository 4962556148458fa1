"""FITS. One image is restored. Its header, and every byte of the other extensions, come back."""

import io
import math
import re
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError, require
from .. import inventory
from ..axes import other
from ..limits import check_claim, check_count, check_size
from ..picture import Axis, Coding, Native, Picture
from ..source import How, Source, pick

BLOCK = 2880
CARD = 80
COUNT = re.compile(rb"(Z?NAXIS\d*|TFIELDS|[PG]COUNT) *= *([-+]?\d+)", re.IGNORECASE)
COUNTED = {b"NAXIS": "axes", b"ZNAXIS": "axes", b"TFIELDS": "fields"}
MAX_AXES = 999  # the standard's limit, for a table's fields too
# Values of CTYPE, from the FITS standard's sections on time and on spectral coordinates, and from AIPS.
TIMES = ("TIME", "UTC", "TAI", "TT", "TDB", "MJD", "JD")
OTHERS = {"FREQ": "frequency", "WAVN": "frequency", "ENER": "energy", "ENERGY": "energy", "PHASE": "phase"}
OTHERS |= dict.fromkeys(("WAVE", "AWAV", "LAMBDA", "WAVELENGTH"), "wavelength")
OTHERS |= dict.fromkeys(("VRAD", "VOPT", "ZOPT", "VELO", "BETA", "FELO", "VELOCITY"), "velocity")
OTHERS |= {"STOKES": "stokes", "COMPLEX": "component"}
STALE = ("CHECKSUM", "DATASUM", "DATAMIN", "DATAMAX")
# The cards that say how the samples are stored, or that are only filler.
HANDLED = re.compile(r"SIMPLE|BITPIX|NAXIS\d*|EXTEND|XTENSION|[PG]COUNT|EXTNAME|BSCALE|BZERO|BLANK|BUNIT|COMMENT|")
# FITS has only signed integers, and unsigned bytes. These offsets stand for the others.
ZEROS = {"int8": -128, "uint16": 2**15, "uint32": 2**31, "uint64": 2**63}


@dataclass(frozen=True)
class Units(Native):
    """The image's header, and the bytes of the file before and after it."""

    header: Any
    before: bytes
    after: bytes

    def subdivided(self, factors: tuple[int, ...]) -> "Units":
        """Every system of world coordinates follows, and so does SIP's distortion. Axis 1 is the last."""
        header = self.header.copy()
        by = dict(enumerate(factors[::-1], 1))
        for axis, factor in by.items():
            header[f"NAXIS{axis}"] *= factor
        for key in [key for key in header if isinstance(header[key], int | float)]:
            if found := re.fullmatch(r"CRPIX(\d)[A-Z]?", key):
                header[key] = (header[key] - 0.5) * by.get(int(found[1]), 1) + 0.5
            elif found := re.fullmatch(r"CDELT(\d)[A-Z]?|CD\d_(\d)[A-Z]?", key):
                header[key] /= by.get(int(found[1] or found[2]), 1)
            elif found := re.fullmatch(r"PC(\d)_(\d)[A-Z]?", key):
                header[key] *= by.get(int(found[1]), 1) / by.get(int(found[2]), 1)
            elif found := re.fullmatch(r"([AB])P?_(\d)_(\d)", key):
                header[key] *= by[1 if found[1] == "A" else 2] / by[1] ** int(found[2]) / by[2] ** int(found[3])
        lost = inventory.present({"match with its other extensions": "other extensions" in self.extras})
        return replace(self, header=header, dropped=(*self.dropped, *lost))


def _other_sign(data: Any) -> Any:
    """The same order of numbers in the type of the other sign: the top bit is flipped."""
    bits = data.view(f"u{data.itemsize}") ^ np.array(1 << 8 * data.itemsize - 1, f"u{data.itemsize}")
    return bits.view(f"{'u' if data.dtype.kind == 'i' else 'i'}{data.itemsize}")


def _axes(header: Any, ndim: int) -> tuple[Axis, ...]:
    names = [str(header.get(f"CTYPE{k}", "")).upper() for k in range(ndim, 2, -1)]
    if not any(names):
        return (Axis("unknown"),) * ndim
    types = [name.partition("-")[0].strip() for name in names]  # an algorithm's code follows the hyphen
    leading = [other(OTHERS[one]) if one in OTHERS else Axis("time" if one in TIMES else "index") for one in types]
    return (*leading, Axis(), Axis())


def _check_counts(content: bytes) -> None:
    """astropy loops over the axes and fields of every header, and steps backwards if a size is negative."""
    blocks = np.frombuffer(content, np.uint8, len(content) // BLOCK * BLOCK).reshape(-1, BLOCK)
    starts = blocks[:, :8]
    may_be_header = ((starts >= ord(" ")) & (starts <= ord("~"))).all(axis=1)
    for start in (np.flatnonzero(may_be_header) * BLOCK).tolist():
        for card in COUNT.finditer(content, start, start + BLOCK):
            if card.start() % CARD == 0:
                things = COUNTED.get(card[1].upper())
                check_count(int(card[2]), things or "values", limit=MAX_AXES if things else math.inf)


def read(source: Source) -> Picture:
    fits = require("astropy.io.fits", "instrument")
    content = source.file.read()
    _check_counts(content)
    with (
        warnings.catch_warnings(action="ignore"),
        fits.open(io.BytesIO(content), do_not_scale_image_data=True) as units,
    ):
        images = {}
        for k, one in enumerate(units):
            if one.is_image and one.header.get("NAXIS") and all(one.shape):
                images[str(k) if not one.name or one.name in images else one.name] = k
        if not images:
            raise InputError("it holds tables or headers, and no image")
        usual = next((name for name in ("SCI", "PRIMARY") if name in images), next(iter(images)))
        if len(images) > 1 and not source.variable:
            source.warn(f"of its {len(images)} images, only {usual} is restored; --variable names another")
        index = images[pick(source.variable or usual, images)]
        unit = units[index]
        place = units.fileinfo(index)
        header = unit.header.copy()
        packed = isinstance(unit, fits.CompImageHDU)
        check_claim(unit.shape, abs(header["BITPIX"]) / 8, len(content) - place["datLoc"], 1e5 if packed else 1)
        check_size(unit.shape, 4)
        data = unit.data.astype(unit.data.dtype.newbyteorder("="))
        if packed:  # it is written as a plain extension, since packing floats would round them again
            header = fits.ImageHDU(unit.data, header).header
            header.update({key: unit.header[key] for key in ("BSCALE", "BZERO", "BLANK") if key in unit.header})
        extras: dict[str, object] = {"world coordinates": "CTYPE1" in header, "other extensions": len(units) > 1}
    scale = header.get("BSCALE", 1)
    zero = header.get("BZERO", 0)
    blank = header.get("BLANK")
    if data.dtype.kind in "iu" and scale == 1 and ZEROS.get(_other_sign(data.flat[:1]).dtype.name) == zero:
        data, zero, blank = _other_sign(data), 0, None if blank is None else blank + zero
    cards = [key for key in header if not HANDLED.fullmatch(key) and key not in STALE]
    remarks = [text for text in header.get("COMMENT", ()) if not re.search("FITS|Astrophysics", text)]
    lost = (*inventory.present(extras), *inventory.others("header card", cards + ["COMMENT"] * bool(remarks)))
    around = content[: place["hdrLoc"]], content[place["datLoc"] + place["datSpan"] :]
    return Picture(
        data,
        "fits",
        _axes(header, data.ndim),
        Coding((float(scale),), (float(zero),), header.get("BUNIT") or None),
        nodata=None if data.dtype.kind == "f" else blank,
        native=Units(header, *around, extras=lost),
    )


def write(path: Path, picture: Picture, how: How) -> None:
    fits = require("astropy.io.fits", "instrument")
    own = picture.own(Units)
    coding = picture.coding
    data = picture.data if own or picture.channel_axis is None else picture.planes()
    header = own.header.copy() if own else fits.PrimaryHDU(data).header
    shift = ZEROS.get(data.dtype.name, 0)
    nodata = picture.nodata
    if data.dtype.kind == "f" and nodata is not None:
        data = np.where(data == data.dtype.type(nodata), np.nan, data)
        nodata = None
    data = _other_sign(np.ascontiguousarray(data)) if shift else data
    header["BITPIX"] = (-8 if data.dtype.kind == "f" else 8) * data.itemsize
    zero = shift + coding.offset[0] if coding.scaled else shift
    facts = {"BSCALE": coding.scale[0], "BZERO": zero} if coding.scaled or shift else {}
    facts |= {} if nodata is None else {"BLANK": int(nodata) - shift}
    for key in {*STALE, "BSCALE", "BZERO", "BLANK"} - facts.keys():
        header.remove(key, ignore_missing=True)
    header.update(facts | ({"BUNIT": coding.unit} if coding.unit and coding.unit.isascii() else {}))
    with path.open("wb") as file:
        file.write((own.before if own else b"") + header.tostring().encode("latin-1"))
        file.write(data.astype(data.dtype.newbyteorder(">")).tobytes() + bytes(-data.nbytes % BLOCK))
        file.write(own.after if own else b"")
