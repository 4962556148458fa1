"""The inputs of a job: its picture, and the reference and mask beside it."""

import logging
import math
import shutil
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy import ndarray

from .. import io, metrics
from ..atomic import NO_ROOM, nearest_folder, write_error
from ..errors import InputError
from ..io import convert, limits
from ..io.colours import as_colours
from ..io.picture import Picture, Planes, describe
from ..tasks.arrays import ChannelAxis, guess_channel_axis
from ..tasks.request import Request
from ..tiling.execute import fits
from ..tiling.protocols import Task
from .aligning import laid_over
from .batch import WorkerSlot
from .paths import Job, is_folder
from .settings import Settings, informed

log = logging.getLogger("tvrestore")


class Scratch:
    """Names for temporary files, in a hidden folder beside the output that is made only if one is used."""

    def __init__(self, output: Path) -> None:
        self.parent = nearest_folder(output) if io.is_file_name(output) else Path(tempfile.gettempdir())
        self.output = output
        self.folder: Path | None = None

    def __call__(self) -> Path:
        self.folder = self.folder or Path(tempfile.mkdtemp(".partial", ".tvrestore-", self.parent))
        return Path(tempfile.mkdtemp(dir=self.folder), "data")

    def __enter__(self) -> "Scratch":
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if self.folder:
            shutil.rmtree(self.folder, ignore_errors=True)
        if isinstance(error, OSError) and error.errno in NO_ROOM:
            raise write_error(self.output, error) from error


def settle_channels(picture: Picture, channel_axis: ChannelAxis, quiet: bool = False) -> Picture:
    """Apply `--channel-axis`, or guess the axis and say so where the file does not tell."""
    if channel_axis != "auto":
        return picture.with_channel_axis(channel_axis)
    if not picture.guessed:
        return picture.with_channel_axis(None) if picture.axes[0].kind == "unknown" else picture
    shape = picture.data.shape
    axis = guess_channel_axis(shape)
    if axis is None and not quiet:
        log.info(f"taking {describe(shape)} as a stack; --channel-axis N names an axis of channels instead")
    elif not quiet:
        log.info(f"taking axis {axis} of {describe(shape)} as channels; --channel-axis none makes it a stack")
    return picture.with_channel_axis(axis)


def holds_classes(picture: Picture) -> bool:
    """In a photograph, a palette only packs the colours. On a map, its indices are the data."""
    if picture.palette is None or not (picture.place or picture.coding.unit):
        return False
    greys = picture.palette[:, :3] >> 8 * (picture.palette.itemsize - 1)
    return not (greys == np.arange(len(greys))[:, None]).all()  # a ramp of greys leaves each value as it is


def _as_input(picture: Picture, codes: bool) -> Picture:
    """With colours in place of a palette's indices, unless those `codes` are wanted."""
    if codes:
        return picture
    if holds_classes(picture):
        log.warning(
            "its class codes become the colours of its palette, which are then mixed, so the output holds no classes; "
            "only inpaint --labels keeps them"
        )
    return as_colours(picture)


def with_fills(picture: Picture) -> Picture:
    """The picture with its undeclared fill values as gaps, and a warning that names them."""
    picture = picture.with_fills()
    if picture.fills:
        log.warning(picture.fills.warning)
    return picture


def load(path: Path, channel_axis: ChannelAxis = "auto", variable: str | None = None, codes: bool = False) -> Picture:
    """An input in memory, with its channel axis and its gaps settled."""
    picture = _as_input(io.read(path, codes=True, variable=variable), codes)
    return with_fills(settle_channels(picture, channel_axis))


def fitting(task: Callable[[Request], Task], settings: Settings) -> Callable[[Picture], bool]:
    """A test of whether a picture can be restored whole."""
    return lambda picture: fits(task(informed(settings.request, picture)), Planes(picture), settings.budget())


def open_input(
    settings: Settings,
    job: Job,
    slot: WorkerSlot,
    scratch: Scratch,
    is_small: Callable[[Picture], bool],
    codes: bool = False,
) -> Picture:
    """The input: in memory if it `is_small` or its format cannot be read in pieces, and otherwise left on disk.

    Its undeclared fill values are gaps from here on.
    """
    peeked = io.peek(job.input, scratch, codes=True)
    if peeked:
        picture = settle_channels(_as_input(peeked, codes), settings.channel_axis)
        if is_zarr(picture.format) or not is_small(picture):
            if not is_zarr(job.format or picture.format):  # said now, as the search for fills reads every cell
                limits.check_disk(picture.space, picture.channels, scratch.parent, "; write to a larger disk")
            return found_fills(picture, slot)
        picture = io.read(job.input, codes=codes, variable=settings.variable)
    else:
        picture = _as_input(io.read(job.input, codes=True, variable=settings.variable), codes)
    return settle_channels(picture, settings.channel_axis, quiet=peeked is not None).with_fills()


def found_fills(picture: Picture, slot: WorkerSlot) -> Picture:
    """`Picture.with_fills`, with the cells read where the slot reads them."""
    return replace(picture, fills=slot.once(lambda: picture.with_fills().fills))


def is_zarr(format: str | None) -> bool:
    """Whether a format is written chunk by chunk into a draft."""
    return format in ("zarr", "ome-zarr")


def companion(job: Job, role: str, scratch: Scratch | None = None, variable: str | None = None) -> Picture | None:
    """The job's reference or mask, if it has one. With `scratch`, a large one stays on disk if it can."""
    path = job.companions.get(role)
    if path is None:
        return None
    if is_folder(path):
        remedy = "; --mask-missing copy passes such inputs through" * (role == "mask" and role in job.lacking)
        raise InputError(f"the {role} folder {path} has no single file named like it{remedy}")
    found = scratch and io.peek(path, scratch)
    return found if found and math.prod(found.data.shape) > 1 << 22 else io.read(path, role, variable=variable)


def like(other: Picture, picture: Picture, role: str) -> Picture:
    """Another picture of the same size, with its channels on the right axis."""
    if other.data.shape == picture.data.shape and (other.guessed or other.channels != picture.channels):
        other = other.with_channel_axis(picture.channel_axis)
    elif other.guessed:
        other = other.with_channel_axis(guess_channel_axis(other.data.shape))
    if (other.channels, other.space) != (picture.channels, picture.space):
        raise InputError(f"the {role} is {describe(other.data.shape)}, but the image is {describe(picture.data.shape)}")
    return laid_over(other, picture, role)


def warn_of_other_fills(other: Picture, picture: Picture, role: str) -> None:
    """Name another picture's fill values, unless the input has the same."""
    if other.fills and other.fills != picture.fills:
        log.warning(f"in the {role}, {other.fills.warning}")


def aligned(other: Picture, picture: Picture, role: str) -> ndarray:
    """Another picture's values as (channels, *space), in the units of `picture`."""
    other = like(other, picture, role).with_fills()
    warn_of_other_fills(other, picture, role)
    values = other.planes(other.values())
    factor = convert.stretch(other, picture.dtype)
    return values if factor == 1 else values * factor


def peak_of(clean: Picture, picture: Picture) -> float | None:
    """The range of a reference's integer type, in the units of `picture`. None for floating point."""
    whole = clean.dtype.kind in "iu"
    return metrics.peak_of(clean.blank().data) * convert.stretch(clean, picture.dtype) if whole else None


@dataclass(frozen=True)
class Reference:
    """A clean image as (channels, *space), and the peak that PSNR is measured against."""

    planes: ndarray
    peak: float

    @classmethod
    def of(cls, clean: Picture, picture: Picture, peak: float | None) -> "Reference":
        """The reference for `picture`, in its units."""
        planes = aligned(clean, picture, "reference")
        return cls(planes, peak or peak_of(clean, picture) or metrics.peak_of(planes))

    def scores(self, restored: ndarray, before: ndarray) -> metrics.Scores:
        """The metrics of both."""
        return metrics.score(restored, self.planes, self.peak).beside(metrics.score(before, self.planes, self.peak))
