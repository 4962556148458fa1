"""Where the frames of a DICOM series lie, in space and in time."""

import logging
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray

from ...errors import InputError
from ..picture import Axis


class Frame(NamedTuple):
    """One image of a dataset."""

    dataset: Any
    number: int

    def get(self, name: str, group: str = "", default: Any = None) -> Any:
        """An attribute, which an enhanced file keeps in a `group`: per frame, or once for all its frames."""
        holders = [self.dataset]
        for groups, index in (("SharedFunctionalGroupsSequence", 0), ("PerFrameFunctionalGroupsSequence", self.number)):
            if group and index < len(items := self.dataset.get(groups) or ()):
                holders += (items[index].get(group) or ())[:1]
        return next((one.get(name) for one in holders[::-1] if one.get(name) not in (None, "")), default)


class Layout(NamedTuple):
    """`order` holds the frames' indices, in the shape of the axes before the last two."""

    order: ndarray
    axes: tuple[Axis, ...]
    pose: ndarray | None


def _orientation(frames: Sequence[Frame]) -> ndarray | None:
    found = [frame.get("ImageOrientationPatient", "PlaneOrientationSequence") for frame in frames]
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
        place = frame.get("ImagePositionPatient", "PlanePositionSequence")
        offsets = np.ravel(dataset.get("GridFrameOffsetVector") or ()).astype(float)
        if frame.number < len(offsets):  # a dose grid
            place = np.array(place or (0, 0, 0), float) + normal * (offsets[frame.number] - offsets[0])
        elif place is None or (frame.number and "PerFrameFunctionalGroupsSequence" not in dataset):
            return None
        places.append(place)
    return np.array(places, float)


def _by_position(frames: Sequence[Frame], depths: ndarray) -> ndarray:
    """The frames' indices as (repeats, slices). Frames that share a position are in order of time."""

    def moment(k: int) -> tuple[int, ...]:
        names = ("TemporalPositionIndex", "TemporalPositionIdentifier", "EchoNumbers", "AcquisitionNumber")
        return (*(int(np.ravel(frames[k].get(name, "FrameContentSequence", 0))[0]) for name in names), k)

    order = np.argsort(depths, kind="stable")
    slices = np.split(order, np.flatnonzero(np.diff(depths[order]) > 1e-3) + 1)
    if len(set(map(len, slices))) > 1:
        raise InputError("some slices share a position, and others do not; put each volume in a folder of its own")
    return np.array([sorted(one, key=moment) for one in slices]).T


def _time(first: Frame) -> Axis:
    step = float(first.get("FrameTime", default=0) or first.get("TemporalResolution", default=0))
    return Axis("time", step, "ms") if step > 0 else Axis("time")


def layout(frames: Sequence[Frame]) -> Layout:
    """Frames are given in the order of their instance numbers."""
    first = frames[0]
    turned = _orientation(frames)
    size = _pixel_size(frames)
    across, down = np.eye(3)[:2] if turned is None else turned
    normal = np.cross(across, down)
    gap = first.get("SpacingBetweenSlices", "PixelMeasuresSequence") or first.get(
        "SliceThickness", "PixelMeasuresSequence"
    )
    gap = abs(float(gap or 0))
    positions = _positions(frames, normal)
    order = np.arange(len(frames))[None]
    advance = normal * (gap or 1)
    if positions is not None:
        order = _by_position(frames, positions @ normal)
        if (gaps := np.diff(positions[order[0]] @ normal)).size:
            gap = float(gaps.mean())
            advance = (positions[order[0, -1]] - positions[order[0, 0]]) / len(gaps)
            if np.ptp(gaps) > 0.05 * gap:
                message = f"the slices are {gaps.min():g} to {gaps.max():g} mm apart, and are taken as even"
                logging.getLogger("tvrestore").warning(message)
    elif "FrameTime" in first.dataset or "FrameTimeVector" in first.dataset:  # a film
        order = order.T
    lead = (_time(first), Axis("space", gap, "mm") if gap else Axis())
    plane = (Axis("space", size[0], "mm"), Axis("space", size[1], "mm")) if size else (Axis(), Axis())
    axes = (*(axis for axis, count in zip(lead, order.shape) if count > 1), *plane)
    pose = None
    if turned is not None or positions is not None:
        corner = first.get("ImagePositionPatient", default=(0, 0, 0)) if positions is None else positions[order[0, 0]]
        columns = np.column_stack([across * (size or (1, 1))[1], down * (size or (1, 1))[0], advance, corner])
        # DICOM's axes point left and back, and a pose's right and forward.
        pose = np.diag([-1, -1, 1, 1]) @ np.vstack([columns.astype(float), [0, 0, 0, 1]])
    return Layout(order.squeeze(), axes, pose)
