"""What restoring one file involves, whatever the task: load, check, score, and save."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy import ndarray

from .. import io
from ..api.arrays import ChannelAxis, guess_channel_axis
from ..errors import InputError
from ..io import convert, formats, limits, records, video
from ..io import table as tables
from ..io.picture import Picture, describe, with_channel_axis
from ..quality import metrics
from ..result import Result
from .batch import Row
from .jobs import Job, is_folder

log = logging.getLogger("tvrestore")


@dataclass(frozen=True)
class Settings:
    """A command's options. `call` holds the API's keyword arguments, and `own` the task's other options."""

    call: dict[str, Any]
    own: dict[str, Any] = field(default_factory=dict)
    channel_axis: ChannelAxis = "auto"
    dtype: str | None = None
    quality: int | None = None
    peak: float | None = None
    strict: bool = False
    resume: bool = False
    memory: int | None = None
    sharers: int = 1

    def model(self, picture: Picture | None = None) -> dict[str, Any]:
        """`call` without the stopping rule. A picture lends its spacing, unless one is given."""
        own = {name: value for name, value in self.call.items() if name not in ("tol", "max_iter")}
        return {"spacing": picture and picture.spacing} | own

    @property
    def stopping(self) -> dict[str, Any]:
        """The stopping rule, as keyword arguments."""
        return {name: self.call.get(name) for name in ("tol", "max_iter")}

    def encoding(self, job: Job, picture: Picture) -> tuple[str, np.dtype]:
        """The output's format and type, once they are found to hold the picture."""
        suffix = job.output.suffix
        if not job.format and suffix.lower() in (*tables.SUFFIXES, *video.CONTAINERS) and suffix != job.input.suffix:
            raise InputError(f"an image cannot be written as {suffix}; use .png, .tif or .npy")
        format, dtype = job.format or picture.format, np.dtype(self.dtype or picture.data.dtype)
        formats.check(picture, format, dtype)
        return format, dtype

    def budget(self) -> int:
        """The bytes that one job may work in: its share of `memory`, or of 60% of what is free."""
        return (self.memory or int(0.6 * limits.free_memory())) // self.sharers


class Withheld(Exception):
    """Raised while an output is being written, to abandon it under --strict."""


def settle_channels(picture: Picture, channel_axis: ChannelAxis, quiet: bool = False) -> Picture:
    """Apply `--channel-axis`, or guess the axis and say so where the file does not tell."""
    if channel_axis != "auto":
        if picture.alpha is not None and channel_axis not in (picture.channel_axis, -1):
            raise InputError("it has transparency, so its channels are fixed; leave out --channel-axis")
        return with_channel_axis(picture, channel_axis)
    if not picture.guessed or picture.data.ndim < 3:
        return picture
    shape = picture.data.shape
    axis = guess_channel_axis(shape)
    if axis == 0 and picture.native.get("axes", "").startswith("I"):  # separate pages
        axis = None
    if axis is None and not quiet:
        log.info(f"taking {describe(shape)} as a stack; --channel-axis N names an axis of channels instead")
    elif not quiet:
        log.info(f"taking axis {axis} of {describe(shape)} as channels; --channel-axis none makes it a stack")
    return with_channel_axis(picture, axis)


def load(path: Path, channel_axis: ChannelAxis = "auto") -> Picture:
    """An input, with its channel axis settled."""
    return settle_channels(io.read(path), channel_axis)


def companion(job: Job, role: str) -> Picture | None:
    """The job's reference or mask, if it has one."""
    path = job.companions.get(role)
    if path is not None and is_folder(path):
        raise InputError(f"the {role} folder {path} has no single file named like it")
    return None if path is None else io.read(path, role)


def aligned(other: Picture, picture: Picture, role: str) -> ndarray:
    """Another picture's values as (channels, *space), in the units of `picture`."""
    if other.data.shape == picture.data.shape and (other.guessed or other.channels != picture.channels):
        other = replace(other, channel_axis=picture.channel_axis)
    elif other.guessed:
        other = replace(other, channel_axis=guess_channel_axis(other.data.shape))
    if (other.channels, other.space) != (picture.channels, picture.space):
        raise InputError(f"the {role} is {describe(other.data.shape)}, but the image is {describe(picture.data.shape)}")
    values = other.planes(other.values())
    factor = convert.stretch(other, picture.data.dtype)
    return values if factor == 1 else values * factor


@dataclass(frozen=True)
class Reference:
    """A clean image as (channels, *space), and the peak that PSNR is measured against."""

    planes: ndarray
    peak: float

    @classmethod
    def of(cls, clean: Picture, picture: Picture, peak: float | None) -> "Reference":
        """The reference for `picture`, in its units."""
        planes = aligned(clean, picture, "reference")
        if peak is None:
            whole = clean.data.dtype.kind in "iu"
            peak = metrics.peak_of(clean.data if whole else planes)
            peak *= convert.stretch(clean, picture.data.dtype) if whole else 1
        return cls(planes, peak)

    def scores(self, restored: ndarray, before: ndarray) -> Row:
        """The metrics of both, those of `before` under keys that start with `input_`."""
        earlier = metrics.score(before, self.planes, self.peak)
        return metrics.score(restored, self.planes, self.peak) | {f"input_{key}": earlier[key] for key in earlier}


def result_row(result: Result) -> Row:
    """The JSON keys that describe a run."""
    keys = ("method", "solver", "params", "sigma", "iterations", "converged", "seconds")
    return {key: getattr(result, key) for key in keys} | result.details


def conclude(job: Job, result: Result, settings: Settings, write: Callable[[], object]) -> Row:
    """Write the logs and then the output, which `--strict` withholds from a run that did not converge."""
    if job.log:
        records.write_history(job.log, result.history)
    if job.plot:
        from ..report import plots

        plots.save(plots.convergence(result.history, f"{result.method} ({result.solver})"), job.plot)
    withheld = settings.strict and not result.converged
    if not result.converged:
        outcome = "nothing was written, because of --strict" if withheld else "raise --max-iter or --tol"
        log.warning(f"{result.method} did not converge in {result.iterations} iterations; {outcome}")
    if not withheld:
        write()
    return result_row(result) | ({"output": None} if withheld else {})


def restore(job: Job, settings: Settings, picture: Picture, solve: Callable[[], tuple[Result, Picture]]) -> Row:
    """Check that the output can be written, call `solve`, and save and score what it returns.

    `solve` returns its result, and the picture whose metadata the output takes.
    """
    format, dtype = settings.encoding(job, picture)
    clean = companion(job, "reference")
    reference = clean and Reference.of(clean, picture, settings.peak)
    result, template = solve()
    if settings.dtype:  # a type that was asked for replaces a NIfTI file's stored type and scaling
        template.native.pop("scaling", None)
    output = convert.restored(template, result.image, dtype)
    row = conclude(job, result, settings, lambda: io.write(job.output, output, format, settings.quality))
    if reference:
        written = output.planes(output.values())
        factor = convert.stretch(picture, dtype)
        row |= reference.scores(written if factor == 1 else written / factor, picture.planes(picture.values()))
    return row
