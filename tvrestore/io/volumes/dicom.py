"""A DICOM file or series: grey frames in real units, and colour frames as RGB. It is read, never written."""

import logging
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy import ndarray

from ...errors import InputError, require
from .. import inventory
from ..limits import check_claim, check_count, check_size
from ..picture import Axis, Coding, Native, Picture
from ..source import Source
from . import dicom_codecs, folders
from .dicom_frame import Frame
from .dicom_frames import layout

GREY = ("MONOCHROME1", "MONOCHROME2")
COLOUR = ("RGB", "YBR_FULL", "YBR_FULL_422", "YBR_ICT", "YBR_RCT", "PALETTE COLOR")
PIXELS = ("PixelData", "FloatPixelData", "DoubleFloatPixelData")
FRAGMENT_BYTES = 8  # of the item that each compressed frame starts with
MAX_FRAMES = 1_000_000  # in one file; hours of fMRI have a tenth of that
logging.getLogger("pydicom").setLevel(logging.CRITICAL)  # a failure is reported once, as an error


def _frames(pydicom: Any, dataset: Any) -> list[Frame]:
    """A dataset's frames, once it is found to be of a kind that can be restored."""
    photometric = dataset.get("PhotometricInterpretation")
    syntax = dataset.file_meta.get("TransferSyntaxUID")
    if photometric not in (*GREY, *COLOUR):
        raise InputError(f"its photometric interpretation is {photometric or 'missing'}, which cannot be read")
    if "MOSAIC" in (dataset.get("ImageType") or ()):
        raise InputError("it is a Siemens mosaic, with many slices in one frame; convert it with dcm2niix first")
    if syntax is None:  # a bare dataset, whose coding was found while reading
        implicit, little = dataset.original_encoding
        syntax = pydicom.uid.UID("1.2.840.10008.1.2" + ("" if implicit else ".1" if little else ".2"))
        dataset.file_meta.TransferSyntaxUID = syntax
    count = int(dataset.get("NumberOfFrames") or 1)
    stored = len(next(dataset.get(name) for name in PIXELS if name in dataset) or b"")
    ratio = 1e6 if syntax.is_compressed else 8 / dataset.BitsAllocated
    check_count(count, "frames", each=FRAGMENT_BYTES * syntax.is_compressed, stored=stored, limit=MAX_FRAMES)
    check_claim((count, dataset.Rows, dataset.Columns), 1, stored, ratio)
    return [Frame(dataset, k) for k in range(count)]


def _real(pydicom: Any, frame: Frame, stored: ndarray) -> ndarray:
    """Grey samples in real units. Where the lowest is shown white, they are mirrored within their range."""
    dataset = frame.dataset

    def converted(samples: ndarray) -> ndarray:
        if dataset.get("ModalityLUTSequence"):
            return pydicom.pixels.apply_modality_lut(samples, dataset).astype(float)
        slope = frame.get("RescaleSlope", "PixelValueTransformationSequence", 1)
        intercept = frame.get("RescaleIntercept", "PixelValueTransformationSequence", 0)
        return (samples * float(slope) + float(intercept)) * float(frame.get("DoseGridScaling", default=1))

    if dataset.PhotometricInterpretation != "MONOCHROME1":
        return converted(stored)
    if stored.dtype.kind == "f":
        return -stored
    lowest = -(2 ** (dataset.BitsStored - 1)) if dataset.PixelRepresentation else 0
    return converted(np.array([lowest, lowest + 2**dataset.BitsStored - 1], stored.dtype)).sum() - converted(stored)


def _padding(dataset: Any, stored: ndarray) -> ndarray:
    """Where a frame lies outside the scanned field."""
    ends = [dataset.get(name) for name in ("PixelPaddingValue", "PixelPaddingRangeLimit")]
    ends = [int.from_bytes(end, "little") if isinstance(end, bytes) else end for end in ends if end is not None]
    if dataset.get("PixelRepresentation"):  # writers often give a negative value as unsigned
        ends = [end - 65536 if end > 32767 else end for end in ends]
    return (stored >= min(ends)) & (stored <= max(ends)) if ends else np.zeros(stored.shape, bool)


def _dropped(dataset: Any) -> tuple[str, ...]:
    """The details of the patient, the study and the scanner are left out on purpose, and draw no warning."""
    groups = {tag.group for tag in dataset.keys()}  # noqa: SIM118, since iterating would parse each element
    things = {
        "overlays": any(0x6000 <= group < 0x6020 and group % 2 == 0 for group in groups),
        "table for display": "VOILUTSequence" in dataset,
        "mapping to real values": "RealWorldValueMappingSequence" in dataset,
        "ultrasound calibration": "SequenceOfUltrasoundRegions" in dataset,
    }
    private = [f"{group:04X}" for group in sorted(groups) if group % 2]
    return (*inventory.present(things), *inventory.others("private group", private))


def _picture(pydicom: Any, files: Sequence[Any]) -> Picture:
    every = [pydicom.dcmread(file, force=True) for file in files]
    datasets = [one for one in every if "Rows" in one and any(name in one for name in PIXELS)]
    if not datasets:
        kind = getattr(every[0].get("SOPClassUID"), "name", "no known kind")
        raise InputError(f"it holds no image: it is DICOM data without pixels ({kind})")
    names = ("SeriesInstanceUID", "Rows", "Columns", "SamplesPerPixel")
    if len(kinds := {tuple(one.get(name) for name in names) for one in datasets}) != 1:
        raise InputError(f"it holds {len(kinds)} DICOM series of images; put each in a folder of its own")
    datasets.sort(key=lambda one: int(one.get("InstanceNumber") or 0))
    frames = [frame for one in datasets for frame in _frames(pydicom, one)]
    first = datasets[0]
    order, axes, pose, gradients, lost = layout(frames)
    grey = first.PhotometricInterpretation in GREY
    check_size((len(frames), first.Rows, first.Columns), 4 if grey else 6)
    dicom_codecs.register(pydicom)
    planes = []
    nodata = None
    for frame in (frames[k] for k in order.flat):
        dataset = frame.dataset
        plane = dataset.pixel_array.reshape(-1, first.Rows, first.Columns, first.get("SamplesPerPixel") or 1)[
            frame.number
        ]
        if grey:
            padded = _padding(dataset, plane[..., 0])
            plane = _real(pydicom, frame, plane[..., 0]).astype(np.promote_types(plane.dtype, np.float32))
            if padded.any():
                nodata = float(plane[padded][0]) if nodata is None else nodata
                plane[padded] = nodata
        elif dataset.PhotometricInterpretation == "PALETTE COLOR":
            plane = pydicom.pixels.apply_color_lut(plane[..., 0], dataset)[..., :3]
        planes.append(plane)
    data = np.stack(planes).reshape(*order.shape, *planes[0].shape)
    data = data.astype(data.dtype.newbyteorder("="), copy=False)
    native = Native(dropped=(*lost, *_dropped(first)))
    if grey:
        return Picture(
            data, "dicom", axes, colours="grey", nodata=nodata, pose=pose, gradients=gradients, native=native
        )
    packed = first.SamplesPerPixel == 3 and first.BitsStored < 8 * data.itemsize
    coding = Coding(top=2**first.BitsStored - 1 if packed else None)
    return Picture(
        data, "dicom", (*axes, Axis("channel")), coding, "rgb", pose=pose, icc=first.get("ICCProfile"), native=native
    )


def _read(files: Sequence[Any]) -> Picture:
    with warnings.catch_warnings(action="ignore"):  # pydicom remarks on each departure from the standard
        return _picture(require("pydicom", "volume"), files)


def read(source: Source) -> Picture:
    return _read([source.file])


def read_folder(path: Path) -> Picture:
    return _read(folders.slices_in(path))
