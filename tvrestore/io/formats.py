"""The table of file formats: how each is known, the module that codes it, and what it can hold."""

import logging
import math
import re
import zlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, listed
from . import inventory
from .picture import Picture, describe

ANY = ("*",)
NEVER = rb"(?!)"
WHOLE = tuple(f"{sign}int{bits}" for bits in (8, 16, 32, 64) for sign in ("u", ""))
NIFTI = (*WHOLE, "complex64", "complex128", "float64", "float32")
# The most metadata of each kind that JPEG takes: the 65,533 bytes of a segment, less what announces the kind.
SEGMENTS = {"exif": 65_527, "xmp": 65_504, "iptc": 65_506}


@dataclass(frozen=True)
class Format:
    """A row of the table. Its `module` has `read(source)` and, unless `dtypes` is empty, `write(path, picture, how)`.

    `channels` lists the numbers that a format for display takes; one for measurements takes any. `frames` says that
    it holds stacks, and `streams` that it is read and written in pieces. `keeps` has words of `MEANINGS`. A format
    whose files may lack a `magic` start is `unmarked`, and is then known by its name. One that is only read has
    the suffix that it is `written_as`. A `zipped` one is the named format inside gzip.
    """

    suffixes: tuple[str, ...]
    magic: bytes
    module: str
    keeps: str = ""
    dtypes: tuple[str, ...] = ("uint8",)
    channels: tuple[int, ...] | None = (1, 3)
    alpha: bool = True
    frames: bool = False
    side: float = 2**31 - 1
    streams: bool = False
    unmarked: bool = False
    written_as: str | None = None
    zipped: str | None = None

    @property
    def family(self) -> str:
        """Formats of one family differ only in their wrapping."""
        return self.suffixes[0] if self.channels else self.module


_PILLOW = "images.pillow"
_OTHER = "images.others"
_DEEP = ("uint8", "uint16")
_PHONE = "icc exif xmp top"
_REAL = (*WHOLE, "float64", "float32")
_VOLUME: dict[str, Any] = {"channels": None, "alpha": False, "frames": True}
_NIFTI: dict[str, Any] = {"keeps": "spacing time pose gradients", "dtypes": NIFTI, "side": 32_767, **_VOLUME}
_MICROSCOPE: dict[str, Any] = {"dtypes": (), "written_as": ".ome.tif", **_VOLUME}
FORMATS = {
    "png": Format((".png", ".apng"), rb"\x89PNG", "images.png", "icc exif xmp palette world", _DEEP, side=1e6),
    "jpeg": Format(
        (".jpg", ".jpeg", ".jpe", ".jfif"),
        rb"\xff\xd8\xff",
        _PILLOW,
        "icc exif xmp iptc world",
        alpha=False,
        side=65_500,
    ),
    "tiff": Format(
        (".tif", ".tiff", ".btf"),
        rb"II[*+]\0|MM\0[*+]",
        "images.tiff",
        "icc exif xmp iptc palette place spacing time unit nodata mask channel_names axes",
        ANY,
        None,
        frames=True,
        streams=True,
    ),
    "webp": Format((".webp",), rb"RIFF....WEBP", _PILLOW, "icc exif xmp world", side=16_383),
    "bmp": Format((".bmp",), rb"BM....\0\0\0\0", _PILLOW, "palette world", alpha=False),
    "gif": Format((".gif",), rb"GIF8[79]a", _PILLOW, "palette world", side=65_535),
    "pnm": Format((".pnm", ".pgm", ".ppm", ".pbm"), rb"P[1-6]\s", "images.pnm", "top", _DEEP, alpha=False),
    "heif": Format((".heic", ".heif", ".hif"), rb"....ftyp(he[iv][cxms]|m[is]f1)", "images.heif", _PHONE, _DEEP),
    "avif": Format((".avif",), rb"....ftyp(avi[fs]|mif1.{4,24}avif)", "images.avif", _PHONE, _DEEP, side=32_768),
    "jpeg2000": Format(
        (".jp2", ".j2k", ".j2c"), rb"\0\0\0\x0cjP  |\xff\x4f\xff\x51", "images.jpeg2000", "world", _DEEP
    ),
    "tga": Format((".tga",), NEVER, _OTHER, side=65_535, unmarked=True),
    "pcx": Format((".pcx",), NEVER, _OTHER, alpha=False, side=65_535, unmarked=True),
    "sgi": Format((".sgi", ".rgb", ".bw"), rb"\x01\xda[\0\x01][\x01\x02]", _OTHER, side=65_535),
    "qoi": Format((".qoi",), rb"qoif", _OTHER, channels=(3,)),
    "dds": Format((".dds",), rb"DDS \x7c", _OTHER),
    "pfm": Format((".pfm",), rb"P[fF]\s", "images.pfm", dtypes=("float32",), alpha=False),
    "psd": Format((".psd",), rb"8BPS", _OTHER, dtypes=()),
    "sun": Format((".ras",), rb"\x59\xa6\x6a\x95", _OTHER, dtypes=()),
    "npy": Format((".npy",), rb"\x93NUMPY", "volumes.npy", "", ANY, None, frames=True, streams=True),
    "nifti": Format((".nii",), rb".{344}n\+1\0|.{4}n\+2\0", "volumes.nifti", **_NIFTI),
    "nifti-gz": Format((".nii.gz",), NEVER, "volumes.nifti", **_NIFTI),
    "zarr": Format((".zarr",), NEVER, "volumes.stores", "place nodata unit", ANY, side=1e18, streams=True, **_VOLUME),
    "ome-zarr": Format(
        (".ome.zarr",),
        NEVER,
        "volumes.stores",
        "spacing time nodata unit channel_names",
        ANY,
        side=math.inf,
        streams=True,
        **_VOLUME,
    ),
    "fits": Format((".fits", ".fit", ".fts", ".fz"), rb"SIMPLE  =", "volumes.fits", "nodata unit", _REAL, **_VOLUME),
    "mrc": Format(
        (".mrc", ".mrcs", ".ccp4", ".map"),
        rb".{208}MAP[ \0]",
        "volumes.mrc",
        "spacing",
        ("int8", "uint8", "int16", "uint16", "complex64", "float16", "float32"),
        unmarked=True,
        **_VOLUME,
    ),
    "netcdf": Format(
        (".nc", ".nc4", ".cdf"),
        rb"CDF[\x01\x02\x05]|\x89HDF",
        "geo.netcdf",
        "place spacing time nodata unit",
        _REAL,
        **_VOLUME,
    ),
    "asc": Format(
        (".asc",), rb"(?i)(\xef\xbb\xbf)?\s*n(cols|rows)\s", "geo.ascii_grid", "place nodata", _REAL, (1,), False
    ),
    "czi": Format((".czi",), rb"ZISRAWFILE", "microscopes.czi", **_MICROSCOPE),
    "nd2": Format((".nd2",), rb"\xda\xce\xbe\x0a", "microscopes.nd2", **_MICROSCOPE),
    "lif": Format((".lif",), rb"\x70\0\0\0....\x2a....<\0", "microscopes.lif", **_MICROSCOPE),
    "dicom": Format((".dcm",), rb".{128}DICM", "volumes.dicom", dtypes=(), unmarked=True, **_VOLUME),
}
FORMATS |= {
    f"{name}-gz": replace(FORMATS[name], suffixes=suffixes, magic=NEVER, unmarked=False, zipped=name)
    for name, suffixes in (("fits", (".fits.gz", ".fit.gz")), ("mrc", (".mrc.gz", ".map.gz", ".ccp4.gz")))
}
MEANINGS = {
    "icc": "ICC profile",
    "exif": "EXIF data",
    "xmp": "XMP data",
    "iptc": "IPTC record",
    "palette": "palette",
    "cmyk": "meaning of the bands as CMYK",
    "place": "georeferencing",
    "pose": "position in the scanner (origin and orientation)",
    "channel_names": "names of the channels",
    "gradients": "b-values and directions of diffusion",
    "spacing": "size of the pixels",
    "time": "time between frames",
    "unit": "unit of the values",
    "nodata": "nodata value",
    "mask": "validity mask",
}
# Overviews and camera raw files are TIFF inside, but are not images to restore.
RAW = (".dng", ".nef", ".nrw", ".cr2", ".cr3", ".arw", ".pef", ".orf", ".rw2", ".raf", ".srw", ".3fr", ".iiq")
MOVING = ("gif", "webp", "png")
OME_TIFF = (".ome.tif", ".ome.tiff", ".ome.btf")
_NOT_IMAGES = (".ovr", ".msk", *RAW)


def named(path: Path) -> str | None:
    """The format that a name's extension stands for. The longest extension wins."""
    name = path.name.lower()
    fits = [(len(end), key) for key, format in FORMATS.items() for end in format.suffixes if name.endswith(end)]
    return max(fits)[1] if fits else None


def sniff(head: bytes, path: Path | None = None) -> str | None:
    """The format that a file's first bytes announce, or else an unmarked one that its name does."""
    if head.startswith(b"\x1f\x8b"):
        with suppress(zlib.error):
            inner = sniff(zlib.decompressobj(31).decompress(head, 400), path and Path(path.stem))
            return f"{inner}-gz" if f"{inner}-gz" in FORMATS else None
    # DICOM comes first, since its preamble may be a TIFF header.
    found = next((key for key, format in reversed(FORMATS.items()) if re.match(format.magic, head, re.DOTALL)), None)
    by_name = named(path) if path and head and not found else None
    if found == "jpeg2000" and path and named(path) == "nd2":  # the first ND2 files were JPEG 2000 inside
        return "nd2"
    return by_name if by_name and FORMATS[by_name].unmarked else found


def format_of(path: Path) -> str | None:
    """The format of a file's content, if it can be read."""
    with suppress(OSError), path.open("rb") as file:
        return sniff(file.read(2048), path)
    return None


def is_image(path: Path) -> bool:
    """Whether a file in a folder is ours to restore. A damaged image counts, so that it gets reported."""
    return bool(named(path) or (path.is_file() and path.suffix.lower() not in _NOT_IMAGES and format_of(path)))


def split_name(path: Path) -> tuple[str, str]:
    """A file's name without its extension, and the extension, which may be double."""
    name = path.name
    doubles = [*OME_TIFF, *(end for format in FORMATS.values() for end in format.suffixes if end.count(".") > 1)]
    cut = next((len(end) for end in doubles if name.lower().endswith(end)), len(path.suffix))
    return name[: len(name) - cut], name[len(name) - cut :]


def _has_room_for_other_axes(picture: Picture, space: tuple[int, ...], format: str) -> bool:
    """Whether a format has a place besides depth for each axis that is neither space nor time."""
    kinds = [axis.kind for axis in picture.axes]
    leading = [kind for kind in kinds if kind != "channel"][:-2]
    further = kinds.count("other") + kinds.count("channel")
    if format == "ome-zarr":  # time, then one axis of channels or of a custom type, then space
        return further == 1 and leading[leading[:1] == ["time"] :][:1] == ["other"]
    if FORMATS[format].module == "volumes.mrc":  # a stack of images, or one of volumes
        return len(kinds) < 4 or space[-3] == 1 or leading[-1:] in (["space"], ["index"])
    return "nifti" not in format or further <= 3  # dimensions 5 to 7


def _axis_meanings(picture: Picture) -> list[str]:
    """What varies along each axis that is neither space nor time. The gradients speak for an axis of diffusion."""
    named = [axis for axis in picture.other_axes if axis.name and not (axis.name == "diffusion" and picture.gradients)]
    entries = [f" ({listed(axis.labels, inventory.MAX_NAMED)})" if axis.labels else "" for axis in named]
    return [f"meaning of the {axis.name} axis{text}" for axis, text in zip(named, entries)]


def _lack(picture: Picture, space: tuple[int, ...], format: str) -> str | None:
    """What a format cannot hold at all."""
    able = FORMATS[format]
    is_plane = len(space) >= 2 and math.prod(space[:-2]) == 1
    if not able.frames and not is_plane and not (format in MOVING and picture.format in MOVING):
        return f"data of shape {describe(picture.shape_in(space))}"
    axes = len(picture.data.shape)
    if (able.module == "volumes.mrc" and not 2 <= axes <= 4) or (format == "tiff" and len(space) < 2):
        return f"data of shape {describe(picture.shape_in(space))}"
    if picture.other_axes and format != picture.format and not _has_room_for_other_axes(picture, space, format):
        return f"its further axes ({', '.join(axis.name or 'image' for axis in picture.other_axes)}) beside the rest"
    cmyk = picture.colours == "cmyk"
    if able.channels and picture.channels not in able.channels and not (cmyk and format == "jpeg"):
        return "CMYK" if cmyk else f"{picture.channels} band{'s' * (picture.channels > 1)}"
    voxels = "nifti" in format and picture.colours == "rgb" and picture.data.dtype == np.uint8
    if picture.alpha is not None and not able.alpha and format != picture.format and not voxels:
        return "transparency"
    return f"more than {able.side:.0f} pixels a side" if max(space) > able.side else None


def _meanings(picture: Picture) -> Iterator[str]:
    """The words of `MEANINGS` that apply to a picture."""
    sized = [axis for axis in picture.axes if axis.step and (axis.unit or axis.step != 1)]
    pose = None if picture.pose is None else picture.pose[:3]
    found = {
        "pose": pose is not None and ((pose < 0).any() or np.count_nonzero(pose) > 3),
        "spacing": not picture.dpi and any(axis.kind == "space" for axis in sized),
        "time": any(axis.kind == "time" for axis in sized),
        "unit": picture.coding.unit,
        "nodata": picture.nodata is not None and not math.isnan(picture.nodata),
        "cmyk": picture.colours == "cmyk",
        "mask": picture.valid is not None,
        "palette": picture.palette is not None,
    }
    return (word for word in MEANINGS if (found[word] if word in found else getattr(picture, word)))


def keeps_place(picture: Picture, format: str) -> bool:
    """Whether a format stores a picture's place: inside, or in side files if that is where it came from."""
    keeps = FORMATS[format].keeps.split()
    return "place" in keeps or ("world" in keeps and "world" in FORMATS[picture.format].keeps)


def check(picture: Picture, space: tuple[int, ...], format: str) -> None:
    """Refuse a format that cannot hold such a picture over `space`, and warn of any meaning that it drops."""
    able = FORMATS[format]
    name = format.upper()
    dtype = picture.data.dtype
    if not able.dtypes:
        others = ".tif or .nii.gz" if able.frames else ".tif"
        raise InputError(f"{name} is read but not written; name the output {able.written_as or others}")
    if lack := _lack(picture, space, format):
        raise InputError(f"{name} cannot hold {lack}; write {'.tif or ' * (len(space) > 1)}.npy instead")
    if able.dtypes != ANY and dtype.name not in able.dtypes:
        raise InputError(f"{name} cannot hold {dtype}; write .tif or .npy, or convert with --dtype {able.dtypes[-1]}")
    keeps = {*able.keeps.split(), *["place"] * keeps_place(picture, format)}
    if "world" in keeps and "place" in keeps:  # in side files
        keeps |= {"nodata", "unit"}
    if format == "jpeg":
        keeps -= {word for word, limit in SEGMENTS.items() if len(getattr(picture, word) or b"") > limit}
    keeps |= {"time"} if format in MOVING else {"cmyk"} if format in ("tiff", "jpeg") else set()
    source = FORMATS[picture.format]
    is_at_home = able.family == source.family or (source.written_as and format == "tiff")
    keeps |= {"pose", "axes"} if able.family == source.family else set()
    lost = [MEANINGS[word] for word in _meanings(picture) if word not in keeps]
    lost += [] if "axes" in keeps else _axis_meanings(picture)
    lost += [*(() if is_at_home else picture.native.extras), *picture.native.dropped]
    if lost := lost + list(inventory.others("side file", picture.unread)):
        logging.getLogger("tvrestore").warning(f"{name} does not keep the {' or the '.join(lost)}")
