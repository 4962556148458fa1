"""NIfTI volumes, in real units, as (time, k, j, i). The affine, the scaling and the stored type come back."""

import gzip
from typing import Any, BinaryIO

import numpy as np

from ..errors import InputError, require
from .convert import cast
from .limits import check_size
from .picture import Picture


def read(file: BinaryIO) -> Picture:
    nibabel = require("nibabel", "volume")
    zipped = file.read(2) == b"\x1f\x8b"
    file.seek(0)
    stream: Any = gzip.GzipFile(fileobj=file) if zipped else file
    kind = nibabel.Nifti2Image if stream.read(8)[4:7] == b"n+2" else nibabel.Nifti1Image
    stream.seek(0)
    image = kind.from_file_map({"image": nibabel.FileHolder(fileobj=stream)}, mmap=False)
    stored = image.get_data_dtype()
    slope, intercept = (image.dataobj.slope, image.dataobj.inter)
    if stored.kind not in "iuf":
        raise InputError(f"its voxels are {stored}, not real numbers")
    scaled = (slope, intercept) != (1, 0)
    check_size(image.shape, max(stored.itemsize, 4 * scaled))
    data = np.asarray(image.dataobj.get_unscaled()).T.astype(stored.newbyteorder("="), copy=False)
    native = {"kind": kind, "header": image.header, "affine": image.affine}
    if scaled:
        real = np.promote_types(data.dtype, np.float32).type
        data, native["scaling"] = data * real(slope) + real(intercept), (slope, intercept, data.dtype)
    sizes = [float(size) or 1.0 for size in image.header.get_zooms()[:3]]
    spacing = (*(1.0,) * (data.ndim - len(sizes)), *np.abs(sizes[::-1]).tolist())
    return Picture(data, "nifti-gz" if zipped else "nifti", spacing=spacing, native=native)


def encode(picture: Picture) -> bytes:
    """The uncompressed file."""
    nibabel, native = require("nibabel", "volume"), picture.native
    data = picture.data if picture.channel_axis is None else picture.planes()
    slope, intercept, stored = native.get("scaling", (1, 0, data.dtype))
    data = cast((data - intercept) / slope, stored) if "scaling" in native else data
    affine = native.get("affine", np.diag([*(*(picture.spacing or ())[::-1], 1, 1, 1)[:3], 1.0]))
    image = native.get("kind", nibabel.Nifti1Image)(data.T, affine, native.get("header"), dtype=data.dtype)
    image.header.set_slope_inter(slope, intercept)
    if picture.format == "dicom":
        image.header.set_xyzt_units("mm")
    return image.to_bytes()


def write(file: BinaryIO, picture: Picture, quality: int | None) -> None:
    file.write(encode(picture))


def write_zipped(file: BinaryIO, picture: Picture, quality: int | None) -> None:
    file.write(gzip.compress(encode(picture), 1, mtime=0))
