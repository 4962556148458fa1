"""What the microscopes' formats share: lettered axes, several images to a file, and the maker's settings."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from ...errors import InputError, listed
from ..axes import other, reordered
from ..mapped import Lazy
from ..picture import Axis, Kind, Native, Picture
from ..source import Source, pick

MICROMETRES = 1e6  # in a metre
ORDER = "T*ZCYXS"  # the star stands for each axis that is neither space nor time
KINDS: dict[str, Kind] = {"T": "time", "Z": "space", "Y": "space", "X": "space", "C": "channel", "S": "channel"}


@dataclass(frozen=True)
class Recording(Native):
    """The maker's own record of the acquisition, as text. OME-TIFF keeps it as the image's description.

    In a line scan, depth or time takes the place of the rows.
    """

    settings: str = ""
    is_line_scan: bool = False


def _with_one_row(picture: Picture) -> Picture:
    """The picture, with a new axis of one entry before its columns."""
    data = picture.data
    at = max(k for k, axis in enumerate(picture.axes) if axis.kind != "channel")
    shape = (*data.shape[:at], 1, *data.shape[at:])
    lazy = Lazy(shape, data.dtype, lambda box: data[box[:at] + box[at + 1 :]][(slice(None),) * at + (None,)])
    axes = (*picture.axes[:at], Axis(), *picture.axes[at:])
    return replace(picture, data=data.reshape(shape) if picture.in_memory else lazy, axes=axes)


def with_true_axes(picture: Picture) -> Picture:
    """A line scan is restored as a plane, and written as slices or frames of one row each."""
    recording = picture.own(Recording)
    return _with_one_row(picture) if recording and recording.is_line_scan else picture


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


def _axis(letter: str, step: float | None) -> Axis:
    kind = KINDS[letter]
    if kind == "channel" or not step:
        return Axis(kind)
    return Axis(kind, float(f"{abs(step):.7g}"), "s" if kind == "time" else "µm")


def picture_of(
    data: Any,
    letters: Sequence[str],
    format: str,
    steps: Mapping[str, float | None],
    channel_names: Sequence[str],
    settings: str,
    dropped: tuple[str, ...] = (),
    further: Mapping[str, Axis] | None = None,
) -> Picture:
    """`steps` are in micrometres and seconds, by the axes' letters. "S" holds a pixel's samples, such as RGB.

    `further` describes the letters that are neither space nor time.
    """
    sizes = {letter: size for letter, size in zip(letters, data.shape) if size > 1 or letter == "X"}
    data = data if len(sizes) == len(letters) else data.reshape(*sizes.values())
    is_rgb = sizes.get("S") == 3
    names = tuple(channel_names) if len(channel_names) == sizes.get("C", sizes.get("S", 1)) else ()
    names = names if all(names) else ()
    if "S" in sizes and "C" not in sizes and not is_rgb:  # channels that were stored side by side
        sizes = {"C" if letter == "S" else letter: size for letter, size in sizes.items()}
    axes = {
        letter: _axis(letter, steps.get(letter)) if letter in KINDS else (further or {}).get(letter, other("loop"))
        for letter in sizes
    }
    if "S" in sizes and "C" in sizes:
        axes["C"] = other("channel", names)
    rows = next((letter for letter in "YZT" if letter in sizes), None)
    ranks = [ORDER.index("Y" if letter == rows else "*" if axes[letter].kind == "other" else letter) for letter in axes]
    picture = Picture(
        data,
        format,
        tuple(axes.values()),
        colours="rgb" if is_rgb else "bands",
        channel_names=() if "S" in sizes else names,
        native=Recording(settings, rows in ("Z", "T"), extras=("settings of the microscope",), dropped=dropped),
    )
    picture = reordered(picture, sorted(range(len(ranks)), key=ranks.__getitem__))
    return picture if rows else _with_one_row(picture)
