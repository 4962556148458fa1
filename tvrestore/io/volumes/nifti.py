"""NIfTI volumes, as ([channels,] [time,] k, j, i). The affine, the scaling and the stored type come back."""

import gzip
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy import ndarray
from numpy.lib.recfunctions import structured_to_unstructured, unstructured_to_structured

from ...errors import InputError, require
from .. import inventory, units
from ..axes import other
from ..colours import split_alpha
from ..limits import DEFLATE, check_claim, check_count, check_size
from ..picture import Axis, Coding, Kind, Native, Picture, finer_pose
from ..source import How, Source

DESCRIPTIVE = ("descrip", "aux_file", "intent_code", "intent_name", "slice_code", "slice_duration", "toffset")
UNITS = {"m": "meter", "mm": "mm", "µm": "micron", "s": "sec", "ms": "msec", "µs": "usec"}
MIN_EXTENSION = 16  # bytes, by the standard
SPECTRAL = ("hz", "ppm", "rads")  # units of the fourth dimension that are no times


@dataclass(frozen=True)
class Header(Native):
    kind: type
    header: Any

    def subdivided(self, factors: tuple[int, ...]) -> "Header":
        """Both transforms follow, under their own codes."""
        header = self.header.copy()
        shape = header.get_data_shape()
        spatial = factors[-2:] if len(shape) > 4 and shape[2] == 1 else factors[-3:]  # an idle depth is no axis there
        by = [*spatial[::-1], *[1] * len(shape)][: len(shape)]
        zooms = np.divide(header.get_zooms(), by)
        header.set_data_shape(np.multiply(shape, by))
        if self.header["sform_code"]:
            header.set_sform(finer_pose(self.header.get_sform(), spatial), int(self.header["sform_code"]))
        if self.header["qform_code"]:
            header.set_qform(finer_pose(self.header.get_qform(), spatial), int(self.header["qform_code"]))
        header.set_zooms(zooms)
        slice_axis = header.get_dim_info()[2]
        if slice_axis is not None and by[slice_axis] > 1:  # the new slices were never acquired
            for name in ("slice_code", "slice_start", "slice_end", "slice_duration"):
                header[name] = 0
        return replace(self, header=header)


def _axes(header: Any) -> list[Axis]:
    """The axes in the file's order."""
    try:
        length, time = map(units.named, header.get_xyzt_units())
    except KeyError:  # a code that the standard lacks
        length = time = None
    steps = [abs(float(f"{size:.7g}")) or 1.0 for size in header.get_zooms()]
    kinds: list[Kind] = ["space", "space", "space", "time", "channel", "other", "other"]
    sized = [Axis(kind, step, length if kind == "space" else time) for kind, step in zip(kinds[:4], steps)]
    if time in SPECTRAL and len(sized) > 3:
        sized[3] = other("frequency")
    return [*sized, *map(Axis, kinds[4 : len(steps)])]


def _check_extensions(stream: Any, header_class: Any, stored: int) -> None:
    """nibabel asks for as many bytes as each extension claims. They lie between the header and the voxels."""
    header = header_class(stream.read(header_class.sizeof_hdr), check=False)
    end = int(header["vox_offset"])
    check_count(end, "bytes before the voxels", stored=stored)
    has_extensions = any(stream.read(4)[:1])
    while has_extensions and stream.tell() + MIN_EXTENSION <= end:
        length = int.from_bytes(stream.read(4), "little" if header.endianness == "<" else "big")
        check_count(length, "bytes in an extension", stored=stored)
        stream.seek(max(length, MIN_EXTENSION) - 4, 1)
        has_extensions = length > 0


def read(source: Source) -> Picture:
    nibabel = require("nibabel", "volume")
    zipped = source.format == "nifti-gz"
    stream: Any = gzip.GzipFile(fileobj=source.file) if zipped else source.file
    kind = nibabel.Nifti2Image if stream.read(8)[4:7] == b"n+2" else nibabel.Nifti1Image
    stream.seek(0)
    _check_extensions(stream, kind.header_class, source.size * (DEFLATE if zipped else 1))
    stream.seek(0)
    image = kind.from_file_map({"image": nibabel.FileHolder(fileobj=stream)}, mmap=False)
    stored = image.get_data_dtype()
    axes = _axes(image.header)
    if 3000 <= image.header["intent_code"] < 3100:
        raise InputError("it is a CIFTI matrix, whose rows are not neighbours in space")
    if stored.kind not in "iufc" and (not stored.names or len(axes) > 4):
        raise InputError(f"its voxels are {stored}, not numbers")
    check_claim(image.shape, stored.itemsize, source.size, DEFLATE if zipped else 1)
    check_size(image.shape, max(stored.itemsize, 4))
    data = np.asarray(image.dataobj.get_unscaled()).T
    if len(axes) > 4:  # depth and time may only be holding the channels' place
        idle = [k for k in (2, 3) if image.shape[k] == 1]
        data = data.squeeze(tuple(-1 - k for k in idle))
        axes = [a for k, a in enumerate(axes) if k not in idle]
    pose = image.affine if image.header["sform_code"] or image.header["qform_code"] else None
    filled = [name for name in DESCRIPTIVE if image.header[name].item()]
    extras = (*["header extensions"] * bool(image.header.extensions), *inventory.others("header field", filled))
    native = Header(kind, image.header, extras=extras)
    if stored.names:
        data = structured_to_unstructured(data)
        axes = [Axis("channel"), *axes]
        picture = Picture(data, source.format, tuple(axes[::-1]), colours="rgb", pose=pose, native=native)
        return split_alpha(picture, 3) if len(stored.names) == 4 else picture
    coding = Coding((float(image.dataobj.slope),), (float(image.dataobj.inter),))
    data = data.astype(stored.newbyteorder("="), copy=False)
    return Picture(data, source.format, tuple(axes[::-1]), coding, pose=pose, native=native)


def _is_packed_rgb(picture: Picture) -> bool:
    """8-bit RGB has a type of its own, and takes no dimension."""
    return picture.colours == "rgb" and picture.channels == 3 and picture.data.dtype == np.uint8


def _dimensions(picture: Picture) -> list[int | None]:
    """The axis in each of NIfTI's dimensions, if any: i, j and k, then time, then channels, then the other axes.

    Diffusion volumes take the place of time, where the programs that read `.bval` expect them.
    """
    axes = dict(enumerate(picture.axes))
    series = [k for k, axis in axes.items() if axis.kind == "time" or axis.name == "diffusion"]
    others = [k for k, axis in axes.items() if axis.kind == "other" and k not in series]
    space = [k for k in reversed(axes) if k not in (*series, *others, picture.channel_axis)]
    later = [*series, *space[3:]]
    channels = [picture.channel_axis] if picture.channels > 1 and not _is_packed_rgb(picture) else []
    fifth = channels or ([] if others else [None])
    return [*(*space, None, None, None)[:3], *(*later, None)[:1], *fifth, *others, *later[1:]]


def _voxels(picture: Picture) -> ndarray:
    """The samples in NIfTI's order."""
    data = picture.data
    if _is_packed_rgb(picture):
        pixels = picture.interleaved()
        data = picture.unplanes(unstructured_to_structured(pixels, names=list("RGBA"[: pixels.shape[-1]]))[None])
    dimensions = _dimensions(picture)
    while dimensions[-1] is None:
        dimensions.pop()
    used = [k for k in dimensions if k is not None]
    idle = [k for k in range(data.ndim) if k not in used]
    return data.transpose(used + idle).reshape([1 if k is None else data.shape[k] for k in dimensions])


def _fresh(nibabel: Any, picture: Picture, voxels: ndarray) -> Any:
    """An image for a picture from another format."""
    dimensions = [Axis() if k is None else picture.axes[k] for k in _dimensions(picture)]
    space, time = dimensions[:3], dimensions[3]
    length = space[0].unit if space[0].unit in UNITS else None
    if space[0].unit in units.METRES and not length:
        length = "µm" if units.METRES[space[0].unit] < 1e-6 else "mm"
    tick = time.unit if time.unit in UNITS else "s" if time.unit in units.SECONDS else None
    sides = [axis.step_in(length) or 1.0 for axis in space]
    affine = np.diag([*sides, 1.0])
    if picture.pose is not None:
        affine[:3] = picture.pose[:3] * units.ratio(space[0].unit, length)
    image = nibabel.Nifti1Image(voxels, affine, dtype=voxels.dtype)
    image.header.set_xyzt_units(UNITS.get(length or ""), UNITS.get(tick or ""))
    if voxels.ndim > 3:
        image.header["pixdim"][4] = time.step_in(tick) or 1.0
    if voxels.ndim > 4 and dimensions[4].kind == "channel":
        image.header.set_intent("vector")
    return image


def write(path: Path, picture: Picture, how: How) -> None:
    nibabel = require("nibabel", "volume")
    if own := picture.own(Header):
        voxels = _voxels(picture) if picture.colours == "rgb" else picture.data.T.reshape(own.header.get_data_shape())
        image = own.kind(voxels, picture.pose, own.header, dtype=voxels.dtype)
    else:
        image = _fresh(nibabel, picture, _voxels(picture))
    if not image.get_data_dtype().names:
        image.header.set_slope_inter(picture.coding.scale[0], picture.coding.offset[0])
    content = image.to_bytes()
    path.write_bytes(gzip.compress(content, 1, mtime=0) if how.format == "nifti-gz" else content)
