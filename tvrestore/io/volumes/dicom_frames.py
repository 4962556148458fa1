"""Where the frames of a DICOM series lie, in space and along its other axes."""

import logging
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from ...errors import InputError
from ..picture import Axis, Gradients
from . import dicom_diffusion, dicom_repeats
from .dicom_frame import Frame


class Layout(NamedTuple):
    """`order` holds the frames' indices, in the shape of the axes before the last two. `lost` is what they omit."""

    order: ndarray
    axes: tuple[Axis, ...]
    pose: ndarray | None
    gradients: Gradients | None
    lost: tuple[str, ...]


def _nuclear_kind(frame: Frame) -> str | None:
    """The kind of a nuclear medicine image, such as STATIC, TOMO or RECON TOMO."""
    image_type = np.ravel(frame.get("ImageType", default=()))
    return str(image_type[2]) if frame.get("Modality") == "NM" and len(image_type) > 2 else None


def _is_reconstructed(frame: Frame) -> bool:
    return (_nuclear_kind(frame) or "").startswith("RECON")


def _geometry(frame: Frame, name: str, group: str) -> Sequence[float] | None:
    """A position or an orientation. Nuclear medicine keeps that of a volume with its detector."""
    detectors = frame.get("DetectorInformationSequence") if _is_reconstructed(frame) else None
    return frame.get(name, group) or (detectors[0].get(name) if detectors else None) or None


def _orientation(frames: Sequence[Frame]) -> ndarray | None:
    found = [_geometry(frame, "ImageOrientationPatient", "PlaneOrientationSequence") for frame in frames]
    known = np.array([one for one in found if one is not None and len(one) == 6], float)
    if len(known) and np.ptp(known, axis=0).max() > 0.01:
        raise InputError("its slices have different orientations, so they form no volume; restore each file by itself")
    return known[0].reshape(2, 3) if len(known) and known[0].any() else None


def _pixel_size(frames: Sequence[Frame]) -> tuple[float, float] | None:
    def of(frame: Frame) -> tuple[float, float] | None:
        for name in ("PixelSpacing", "ImagerPixelSpacing", "NominalScannedPixelSpacing", "ImagePlanePixelSpacing"):
            sizes = np.ravel(frame.get(name, "PixelMeasuresSequence", ())).astype(float)
            if sizes.size and (sizes > 0).all():
                return float(sizes[0]), float(sizes[-1])
        return None

    sizes = [size for size in map(of, frames) if size]
    if sizes and np.ptp(sizes, axis=0).max() > 1e-3 * min(sizes[0]):
        raise InputError("its slices have different pixel sizes, so they form no volume; restore each file by itself")
    return sizes[0] if sizes else None


def _positions(frames: Sequence[Frame], normal: ndarray) -> ndarray | None:
    """Each frame's corner, if all have their own."""
    places = []
    for frame in frames:
        dataset = frame.dataset
        place = _geometry(frame, "ImagePositionPatient", "PlanePositionSequence")
        offsets = np.ravel(dataset.get("GridFrameOffsetVector") or ()).astype(float)
        if frame.number < len(offsets):  # a dose grid
            place = np.array(place or (0, 0, 0), float) + normal * (offsets[frame.number] - offsets[0])
        elif _is_reconstructed(frame) and "PerFrameFunctionalGroupsSequence" not in dataset:
            # The spacing has a sign here: a negative one stacks the slices against the normal.
            spacing = float(frame.get("SpacingBetweenSlices") or frame.get("SliceThickness") or 0)
            if not spacing:
                return None
            steps = (frame.entry("SliceVector") or frame.number + 1) - 1
            place = np.array(place or (0, 0, 0), float) + normal * spacing * steps
        elif place is None or (frame.number and "PerFrameFunctionalGroupsSequence" not in dataset):
            return None
        places.append(place)
    return np.array(places, float)


def _by_position(frames: Sequence[Frame], depths: ndarray) -> list[list[int]]:
    """The indices of each slice's frames, in order of time."""
    order = np.argsort(depths, kind="stable")
    slices = np.split(order, np.flatnonzero(np.diff(depths[order]) > 1e-3) + 1)
    if len(set(map(len, slices))) > 1:
        raise InputError("some slices share a position, and others do not; put each volume in a folder of its own")
    return [dicom_repeats.in_order_of_time(frames, one.tolist()) for one in slices]


def _is_film(first: Frame) -> bool:
    """Whether frames without positions follow each other in time."""
    is_planar = _nuclear_kind(first) in ("STATIC", "DYNAMIC", "GATED", "WHOLE BODY", "TOMO", "GATED TOMO")
    return is_planar or "FrameTime" in first.dataset or "FrameTimeVector" in first.dataset


def _plane(first: Frame, size: tuple[float, float] | None) -> tuple[Axis, Axis]:
    """The rows and the columns. Pixels of no known size may still have a known aspect: height to width."""
    if size:
        return Axis("space", size[0], "mm"), Axis("space", size[1], "mm")
    aspect = np.ravel(first.get("PixelAspectRatio", default=())).astype(float)
    if len(aspect) == 2 and aspect.min() > 0 and aspect[0] != aspect[1]:
        return Axis("space", float(aspect[0] / aspect[1])), Axis("space", 1.0)
    return Axis(), Axis()


def _advance(corners: ndarray, normal: ndarray) -> ndarray:
    """The step from each slice to the next."""
    gaps = np.abs(np.diff(corners @ normal))
    if np.ptp(gaps) > 0.05 * gaps.mean():
        message = f"the slices are {gaps.min():g} to {gaps.max():g} mm apart, and are taken as even"
        logging.getLogger("tvrestore").warning(message)
    return (corners[-1] - corners[0]) / len(gaps)


def _repeats(
    frames: Sequence[Frame], order: ndarray, pose: ndarray | None
) -> tuple[ndarray, Axis, Gradients | None, tuple[str, ...]]:
    """The order, the axis, the gradients and the losses of the first axis, which is of diffusion or else of time."""
    columns = order.reshape(len(order), -1, order.shape[-1])[..., 0].T  # of the first slice, in each contrast
    series = [frames[k] for k in columns[0]]
    weightings = [dicom_diffusion.weighting(frame) for frame in series]
    if len(order) == 1 and len({dicom_diffusion.weighting(frames[k]) for k in columns.flat}) > 1:
        return order, Axis(), None, ("b-values and directions of diffusion",)
    gradients, lost = dicom_diffusion.gradients(weightings, pose)
    if len(order) == 1:
        return order, Axis(), gradients, lost
    if not gradients:
        time, lost = dicom_repeats.time_axis(series)
        return order, time, None, lost
    labels = tuple(f"b={one.b:g}" for one in weightings)
    axis = Axis("other", dicom_repeats.repetition_time(series[0]), "s", "diffusion", labels)
    return dicom_repeats.by_weighting(frames, order), axis, gradients, lost


def layout(frames: Sequence[Frame]) -> Layout:
    """Frames are given in the order of their instance numbers."""
    first = frames[0]
    turned = _orientation(frames)
    rows, columns = _plane(first, _pixel_size(frames))
    across, down = np.eye(3)[:2] if turned is None else turned
    normal = np.cross(across, down)
    gaps = (first.get(name, "PixelMeasuresSequence") for name in ("SpacingBetweenSlices", "SliceThickness"))
    gap = abs(float(next(filter(None, gaps), 0)))
    advance = normal * (gap or 1)
    corner = _geometry(first, "ImagePositionPatient", "")
    is_placed = turned is not None or corner is not None

    positions = _positions(frames, normal)
    if positions is None:
        order, contrasts = dicom_repeats.by_contrast(frames, [range(len(frames))])
        order = order if _is_film(first) else order.swapaxes(0, -1)
    else:
        is_reversed = _is_reconstructed(first) and (positions[-1] - positions[0]) @ normal < 0  # it keeps its order
        slices = _by_position(frames, positions @ (-normal if is_reversed else normal))
        order, contrasts = dicom_repeats.by_contrast(frames, slices)
        corners = positions[[one[0] for one in slices]]
        corner = corners[0]
        is_placed = is_placed or not _is_reconstructed(first)
        if len(corners) > 1:
            advance = _advance(corners, normal)
            gap = abs(float(advance @ normal))

    pose = None
    if turned is not None or (positions is not None and is_placed):
        steps = [across * (columns.step or 1), down * (rows.step or 1), advance]
        placed = np.column_stack([*steps, (0, 0, 0) if corner is None else corner]).astype(float)
        # DICOM's axes point left and back, and a pose's right and forward.
        pose = np.diag([-1, -1, 1, 1]) @ np.vstack([placed, [0, 0, 0, 1]])
    order, repeats, gradients, lost = _repeats(frames, order, pose)
    leading = (repeats, *contrasts, Axis("space", gap, "mm") if gap else Axis())
    axes = (*(axis for axis, count in zip(leading, order.shape) if count > 1), rows, columns)
    return Layout(order.squeeze(), axes, pose, gradients, lost)
