"""What tells apart the frames of a DICOM series that share a position: time, diffusion, or their contrast."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy import ndarray

from ...errors import InputError
from .. import axes
from ..picture import Axis
from .dicom_diffusion import weighting
from .dicom_frame import Frame, Private

COMPONENTS = ("magnitude", "phase", "real", "imaginary")  # in the order of GE's codes
SPELLINGS = {spelling: name for name in COMPONENTS for spelling in (name.upper(), name[0].upper())}
GE_COMPONENT = Private("GE", 0x0043102F, "<i2")
GE_RECONSTRUCTION = Private("GE", 0x00431030, "<i2")
# A shorter repetition time is that of one line of k-space, and not that of a volume.
MIN_VOLUME_MILLISECONDS = 100
LOST_TIMES = "times of the frames"
# A label, after a number that puts it in order.
Trait = tuple[float, str]


def _component(frame: Frame) -> Trait:
    """A part of the complex signal. Any other kind of image, such as a derived map, goes by its image type."""
    image_type = [str(word) for word in np.ravel(frame.get("FrameType", "MRImageFrameTypeSequence", ()))]
    image_type = image_type or [str(word) for word in np.ravel(frame.get("ImageType", default=()))]
    words = [COMPONENTS[int(code)].upper() for code in frame.private(GE_COMPONENT) if 0 <= code < len(COMPONENTS)]
    words += [frame.get("ComplexImageComponent", "MRImageFrameTypeSequence"), *image_type[2:]]
    name = next((SPELLINGS[word] for word in words if word in SPELLINGS), None)
    if name and image_type[:1] != ["DERIVED"]:
        return COMPONENTS.index(name), name
    return len(COMPONENTS) + (image_type[:1] == ["DERIVED"]), " ".join(image_type).lower()


def _measure(names: Sequence[str], group: str, unit: str, frame: Frame) -> Trait:
    found = [value for name in names if (value := frame.get(name, group)) is not None]
    number = float(np.ravel(found[0])[0]) if found else 0.0
    return float(f"{number:g}"), f"{number:g}{unit}"


def _echo(frame: Frame) -> Trait:
    time = _measure(("EffectiveEchoTime", "EchoTime"), "MREchoSequence", " ms", frame)
    return time if time[0] else _measure(("EchoNumbers",), "", "", frame)


def _reconstruction(frame: Frame) -> Trait:
    """GE's code is all that tells its field maps from their magnitudes."""
    code = float(frame.private(GE_RECONSTRUCTION).sum())
    return code, f"{code:g}"


def _entry(vector: str, frame: Frame) -> Trait:
    number = frame.entry(vector) or 0
    return number, str(number)


TRAITS: dict[str, Callable[[Frame], Trait]] = {
    "component": _component,
    "reconstruction": _reconstruction,
    "echo": _echo,
    "inversion time": partial(_measure, ("InversionTimes", "InversionTime"), "MRModifierSequence", " ms"),
    "flip angle": partial(_measure, ("FlipAngle",), "MRTimingAndRelatedParametersSequence", "°"),
    "tube voltage": partial(_measure, ("KVP",), "CTXRayDetailsSequence", " kV"),
    "energy window": partial(_entry, "EnergyWindowVector"),
    "detector": partial(_entry, "DetectorVector"),
    "rotation": partial(_entry, "RotationVector"),
    "heartbeat window": partial(_entry, "RRIntervalVector"),
    "view": partial(_entry, "AngularViewVector"),
}


def _moment(frame: Frame) -> tuple[int, ...]:
    names = ("TemporalPositionIndex", "TemporalPositionIdentifier", "AcquisitionNumber")
    return tuple(int(np.ravel(frame.get(name, "FrameContentSequence", 0))[0]) for name in names)


def in_order_of_time(frames: Sequence[Frame], indices: Sequence[int]) -> list[int]:
    """Where nothing numbers the moments, the instance numbers do."""
    return sorted(indices, key=lambda k: (_moment(frames[k]), k))


def _labelled(names: Sequence[str], kinds: Sequence[tuple[Trait, ...]]) -> Axis:
    return axes.other(" and ".join(names), [", ".join(label for _, label in kind) for kind in kinds])


def by_contrast(frames: Sequence[Frame], slices: Sequence[Sequence[int]]) -> tuple[ndarray, list[Axis]]:
    """Each slice's frames as (repeats, *contrasts, slices), and the axes of the contrasts.

    Each trait that varies gets an axis. Where not every combination was acquired, they share one.
    """
    if len(slices[0]) == 1:
        return np.transpose(slices), []
    traits = {name: [trait(frame) for frame in frames] for name, trait in TRAITS.items()}
    names = [name for name, values in traits.items() if any(len({values[k] for k in one}) > 1 for one in slices)]
    if not names:
        return np.transpose(slices), []

    def kind_of(k: int) -> tuple[Trait, ...]:
        return tuple(traits[name][k] for name in names)

    order = np.array([sorted(one, key=kind_of) for one in slices])
    kinds = [kind_of(k) for k in order[0]]
    if any([kind_of(k) for k in one] != kinds for one in order):
        raise InputError(f"its slices differ in their {' and '.join(names)}; put each volume in a folder of its own")
    distinct = sorted(set(kinds))
    if len({kinds.count(kind) for kind in distinct}) > 1:
        return order.T[None], [_labelled(names, kinds)]
    values = [sorted(set(column)) for column in zip(*distinct)]
    if math.prod(map(len, values)) == len(distinct):
        contrasts = [axes.other(name, [label for _, label in one]) for name, one in zip(names, values)]
    else:
        contrasts = [_labelled(names, distinct)]
    order = order.reshape(len(slices), *(len(axis.labels) for axis in contrasts), -1)
    return order.swapaxes(0, -1), contrasts


def by_weighting(frames: Sequence[Frame], order: ndarray) -> ndarray:
    """The repeats of every slice, in the first one's order of diffusion weightings. Some exports shuffle them."""

    def key(k: int) -> tuple:
        b, direction = weighting(frames[k])
        return round(b), *np.round(direction or (), 2).tolist()  # slices agree only to a few digits

    columns = order.reshape(len(order), -1).T
    wanted = [key(k) for k in columns[0]]
    arranged = []
    for column in columns:
        waiting = defaultdict(list)
        for k in column[::-1]:
            waiting[key(k)].append(k)
        is_shuffled = all(len(waiting[one]) == wanted.count(one) for one in wanted)
        arranged.append([waiting[one].pop() for one in wanted] if is_shuffled else column)
    return np.transpose(arranged).reshape(order.shape)


def _clock(text: Any) -> float:
    """Milliseconds since midnight, from HHMMSS.FFFFFF."""
    text = str(text).replace(":", "").partition("+")[0].partition("-")[0]
    return 1000 * (3600 * int(text[:2]) + 60 * int(text[2:4] or 0) + float(text[4:] or 0))


# The attributes that time a frame, each with its group and its conversion to milliseconds.
STAMPS: tuple[tuple[str, str, Callable[[Any], float]], ...] = (
    ("NominalCardiacTriggerDelayTime", "CardiacSynchronizationSequence", float),
    ("TriggerTime", "", float),
    ("FrameReferenceTime", "", float),
    ("FrameAcquisitionDateTime", "FrameContentSequence", lambda text: _clock(str(text)[8:])),
    ("AcquisitionTime", "", _clock),
)


def _stamps(series: Sequence[Frame]) -> list[list[float]]:
    """Each list of times that all the frames have."""
    first = series[0]
    found = [np.cumsum(np.ravel(first.get("FrameTimeVector", default=()))).tolist()]
    if phases := first.get("PhaseInformationSequence"):  # a dynamic study in nuclear medicine
        chosen = [phases[min(frame.entry("PhaseVector") or 1, len(phases)) - 1] for frame in series]
        periods = [
            float(one.get("ActualFrameDuration") or 0) + float(one.get("PauseBetweenFrames") or 0) for one in chosen
        ]
        found.append(np.cumsum([0, *periods[:-1]]).tolist())
    for name, group, milliseconds in STAMPS:
        try:
            found.append([milliseconds(frame.get(name, group)) for frame in series])
        except (TypeError, ValueError):  # absent, or garbled by an anonymiser
            continue
    return found


def repetition_time(frame: Frame) -> float | None:
    """The seconds that a volume takes, if the repetition time can be that."""
    time = float(frame.get("RepetitionTime", "MRTimingAndRelatedParametersSequence", 0))
    return time / 1000 if time >= MIN_VOLUME_MILLISECONDS else None


def time_axis(series: Sequence[Frame]) -> tuple[Axis, tuple[str, ...]]:
    """The axis along some frames of one slice, and what it leaves out."""
    first = series[0]
    is_echo_planar = "EP" in first.get("ScanningSequence", default=()) or first.get("EchoPlanarPulseSequence") == "YES"
    volume_seconds = repetition_time(first)
    if is_echo_planar and volume_seconds:
        return Axis("time", volume_seconds, "s"), ()
    if (stated := float(first.get("FrameTime") or first.get("TemporalResolution") or 0)) > 0:
        return Axis("time", stated, "ms"), ()
    for stamps in _stamps(series):
        step, lost = axes.time_step(stamps)
        if step:
            return Axis("time", step / 1000, "s"), lost
    if volume_seconds:
        return Axis("time", volume_seconds, "s"), ()
    return Axis("time"), (LOST_TIMES,) * ("GatedInformationSequence" in first.dataset)
