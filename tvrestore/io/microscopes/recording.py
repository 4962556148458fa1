"""What the microscopes' formats share: lettered axes, several images to a file, and the maker's settings."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy import ndarray

from ...errors import InputError, listed
from ..picture import Axis, Kind, Native, Picture
from ..source import Source, pick

ORDER = "TZCYXS"
KINDS: dict[str, Kind] = {"T": "time", "Z": "space", "Y": "space", "X": "space", "C": "channel", "S": "channel"}


@dataclass(frozen=True)
class Recording(Native):
    """The maker's own record of the acquisition, as text. OME-TIFF keeps it as the image's description."""

    settings: str = ""
    rows_are_depth: bool = False


def with_true_axes(picture: Picture) -> Picture:
    """A scan across depth is restored as a plane, and written as slices of one row each."""
    recording = picture.own(Recording)
    if not recording or not recording.rows_are_depth or picture.colours == "rgb":
        return picture
    axes = (*picture.axes[:-1], Axis(), picture.axes[-1])
    return replace(picture, data=np.expand_dims(picture.data, -2), axes=axes)


def chosen(source: Source, names: Sequence[str]) -> int:
    """Which of a file's images to read. Those that share a name are numbered."""
    unique = [
        name if names.count(name) == 1 else f"{name}#{names[: k + 1].count(name)}" for k, name in enumerate(names)
    ]
    if source.variable:
        return unique.index(pick(source.variable, unique))
    if len(names) != 1:
        raise InputError(f"it has {len(names)} images; name one with --variable: {listed(unique, 20)}")
    return 0


def picture_of(
    data: ndarray,
    letters: Sequence[str],
    format: str,
    steps: Mapping[str, float | None],
    channel_names: Sequence[str],
    settings: str,
    dropped: tuple[str, ...] = (),
) -> Picture:
    """`steps` are in micrometres and seconds, by the axes' letters. "S" is red, green and blue."""
    used = [k for k, size in enumerate(data.shape) if size > 1 or letters[k] == "X"]
    data = data.reshape([data.shape[k] for k in used])
    letters = [letters[k] for k in used]
    ranks = [ORDER.find(letter) if letter in KINDS else -1 for letter in letters]
    rows_are_depth = "Y" not in letters and "Z" in letters
    if rows_are_depth:
        ranks[letters.index("Z")] = ORDER.index("Y")
    order = sorted(range(len(letters)), key=ranks.__getitem__)
    axes = []
    for letter in (letters[k] for k in order):
        kind = "images" if letter == "C" and "S" in letters else KINDS.get(letter, "images")
        step = steps.get(letter) if kind in ("space", "time") else None
        axes.append(Axis(kind, float(f"{abs(step):.7g}"), "s" if kind == "time" else "µm") if step else Axis(kind))
    count = data.shape[letters.index("C")] if "C" in letters else 1
    has_names = "S" not in letters and len(channel_names) == count and all(channel_names)
    return Picture(
        data.transpose(order),
        format,
        tuple(axes),
        colours="rgb" if "S" in letters else "bands",
        channel_names=tuple(channel_names) if has_names else (),
        native=Recording(settings, rows_are_depth, extras=("settings of the microscope",), dropped=dropped),
    )
