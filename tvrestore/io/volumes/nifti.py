"""NIfTI volumes, as ([channels,] [time,] k, j, i). The affine, the scaling and the stored type come back."""

import gzip
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy import ndarray
from numpy.lib.recfunctions import structured_to_unstructured, unstructured_to_structured

from ...errors import InputError, require
from .. import inventory, units
from ..colours import split_alpha
from ..limits import DEFLATE, check_claim, check_size
from ..picture import Axis, Coding, Kind, Native, Picture
from ..source import How, Source

DESCRIPTIVE = ("descrip", "aux_file", "intent_code", "intent_name", "slice_code", "slice_duration", "toffset")
UNITS = {"m": "meter", "mm": "mm", "µm": "micron", "s": "sec", "ms": "msec", "µs": "usec"}


@dataclass(frozen=True)
class Header(Native):
    kind: type
    header: Any


def _axes(header: Any) -> list[Axis]:
    """The axes in the file's order."""
    try:
        length, time = map(units.named, header.get_xyzt_units())
    except KeyError:  # a code that the standard lacks
        length = time = None
    steps = [abs(float(f"{size:.7g}")) or 1.0 for size in header.get_zooms()]
    kinds: list[Kind] = ["space", "space", "space", "time", "channel", "index", "index"]
    sized = [Axis(kind, step, length if kind == "space" else time) for kind, step in zip(kinds[:4], steps)]
    return [*sized, *map(Axis, kinds[4 : len(steps)])]


def read(source: Source) -> Picture:
    nibabel = require("nibabel", "volume")
    zipped = source.format == "nifti-gz"
    stream: Any = gzip.GzipFile(fileobj=source.file) if zipped else source.file
    kind = nibabel.Nifti2Image if stream.read(8)[4:7] == b"n+2" else nibabel.Nifti1Image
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


def _voxels(picture: Picture) -> ndarray:
    """The samples in NIfTI's order: i, j and k, then time, then channels. 8-bit RGB has its own type instead."""
    axes = [axis for axis in picture.axes if axis.kind != "channel"]
    rgb = picture.colours == "rgb" and picture.channels == 3 and picture.data.dtype == np.uint8
    if rgb:
        pixels = picture.interleaved()
        planes = unstructured_to_structured(pixels, names=list("RGBA"[: pixels.shape[-1]]))[None]
    else:
        planes = picture.planes()
    space = [k for k, axis in enumerate(axes, 1) if axis.kind != "time"][::-1]
    later = [*(k for k, axis in enumerate(axes, 1) if axis.kind == "time"), *space[3:]]
    places: list[int | None] = [*(*space, None, None)[:3], *(*later, None)[:1], 0, *later[1:]]
    sizes = [1 if k is None else planes.shape[k] for k in places]
    used = len(sizes) if len(planes) > 1 or len(later) > 1 else 4 if later else len(space)
    return planes.transpose([k for k in places if k is not None]).reshape(sizes[:used])


def _fresh(nibabel: Any, picture: Picture, voxels: ndarray) -> Any:
    """An image for a picture from another format."""
    space = [axis for axis in picture.axes if axis.kind not in ("channel", "time")][::-1][:3]
    time = next((axis for axis in picture.axes if axis.kind == "time"), Axis())
    length = space[0].unit if space[0].unit in UNITS else None
    if space[0].unit in units.METRES and not length:
        length = "µm" if units.METRES[space[0].unit] < 1e-6 else "mm"
    tick = time.unit if time.unit in UNITS else "s" if time.unit in units.SECONDS else None
    sides = [*(axis.step_in(length) or 1.0 for axis in space), 1.0, 1.0][:3]
    affine = np.diag([*sides, 1.0])
    if picture.pose is not None:
        affine[:3] = picture.pose[:3] * units.ratio(space[0].unit, length)
    image = nibabel.Nifti1Image(voxels, affine, dtype=voxels.dtype)
    image.header.set_xyzt_units(UNITS.get(length or ""), UNITS.get(tick or ""))
    if voxels.ndim > 3:
        image.header["pixdim"][4] = time.step_in(tick) or 1.0
    if voxels.ndim > 4 and voxels.shape[4] > 1:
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
