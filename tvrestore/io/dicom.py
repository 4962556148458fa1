"""A DICOM file or series, ordered by position and in real units. It is read, never written."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ..errors import InputError, require
from .limits import check_size
from .picture import Picture


def slices_in(folder: Path) -> list[Path]:
    """The DICOM files in a folder."""

    def marked(path: Path) -> bool:
        try:
            with path.open("rb") as file:
                return file.read(132)[128:] == b"DICM"
        except OSError:
            return False

    return [
        path for path in sorted(folder.iterdir()) if path.is_file() and path.name.upper() != "DICOMDIR" and marked(path)
    ]


def _field(dataset: Any, frame: int, group: str, name: str, default: Any) -> Any:
    """An attribute, which an enhanced file keeps per frame, or once for all its frames."""
    for groups, index in (("PerFrameFunctionalGroupsSequence", frame), ("SharedFunctionalGroupsSequence", 0)):
        if (
            dataset.get(groups)
            and dataset.get(groups)[index].get(group)
            and name in dataset.get(groups)[index].get(group)[0]
        ):
            return dataset.get(groups)[index].get(group)[0].get(name)
    return default if dataset.get(name) in (None, "") else dataset.get(name)


def read_series(files: Sequence[Any]) -> Picture:
    """One volume, from paths or open files."""
    datasets = [one for one in map(require("pydicom", "volume").dcmread, files) if "Rows" in one]
    if len(kinds := {(one.get("SeriesInstanceUID"), one.Rows, one.Columns) for one in datasets}) != 1:
        raise InputError(f"it holds {len(kinds)} DICOM series of images; put each in a folder of its own")
    first = datasets[0]
    frames = [(one, k) for one in datasets for k in range(int(one.get("NumberOfFrames") or 1))]
    shape = (first.Rows, first.Columns, *(3,) * (first.get("SamplesPerPixel", 1) == 3))
    check_size((len(frames), *shape), 4)
    across, down = np.reshape(
        _field(first, 0, "PlaneOrientationSequence", "ImageOrientationPatient", [1, 0, 0, 0, 1, 0]), (2, 3)
    )
    normal = np.cross(across, down)
    gap = float(_field(first, 0, "PixelMeasuresSequence", "SliceThickness", 1)) or 1
    frames.sort(key=lambda frame: (int(frame[0].get("InstanceNumber") or 0), frame[1]))
    places = [
        _field(*frame, "PlanePositionSequence", "ImagePositionPatient", normal * gap * n)
        for n, frame in enumerate(frames)
    ]
    order = np.argsort(np.array(places, float) @ normal, kind="stable")
    positions = np.array(places, float)[order]
    gaps = np.diff(positions @ normal)
    if len(datasets) > 1 and gaps.min() < 1e-4:
        raise InputError("several slices share a position, as in a time series; put each volume in a folder of its own")
    if gaps.size and np.ptp(gaps) > 0.05 * gaps.mean():
        logging.getLogger("tvrestore").warning(
            f"the slices are {gaps.min():g} to {gaps.max():g} mm apart, and are taken as even"
        )
    data = np.empty((len(frames), *shape), np.float32)
    for plane, index in zip(data, order):
        one, k = frames[index]
        slope, shift = (
            float(_field(one, k, "PixelValueTransformationSequence", *item))
            for item in (("RescaleSlope", 1), ("RescaleIntercept", 0))
        )
        plane[...] = one.pixel_array.reshape(-1, *shape)[k] * slope + shift
    height, width = map(float, _field(first, 0, "PixelMeasuresSequence", "PixelSpacing", (1, 1)))
    advance = (positions[-1] - positions[0]) / len(gaps) if gaps.any() else normal * gap
    affine = np.vstack([np.column_stack([across * width, down * height, advance, positions[0]]), [0, 0, 0, 1]])
    spacing = (float(advance @ normal), height, width)[len(data) == 1 :]
    data = data[0] if len(data) == 1 else data
    # DICOM's axes point left and back, and NIfTI's right and forward.
    native = {"affine": np.diag([-1, -1, 1, 1]) @ affine}
    return Picture(data, "dicom", data.ndim - 1 if len(shape) == 3 else None, spacing=spacing, native=native)


def read(file: BinaryIO) -> Picture:
    return read_series([file])
