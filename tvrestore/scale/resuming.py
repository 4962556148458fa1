"""Begin a Zarr output's draft, or take up the one that an interrupted run left.

A draft belongs to an input and to the options that were typed. It also keeps what was chosen
automatically, so that the remaining tiles match the finished ones, whichever release solves them.
"""

import logging
from typing import Any

import numpy as np

from .. import io
from ..errors import InputError
from ..io import zarrs
from ..io.picture import Picture
from ..io.records import plain
from ..result import Result
from . import files
from .jobs import Job

log = logging.getLogger("tvrestore")


def _key(job: Job, settings: files.Settings) -> Any:
    """What a draft must have been begun with. Options that are not set are left out, as more may be added."""
    typed = {name: getattr(settings, name) for name in ("channel_axis", "dtype", "peak")} | settings.own | settings.call
    options = {name: value for name, value in typed.items() if value is not None and value is not False and value != ()}
    return plain({"input": zarrs.fingerprint(job.input, *job.companions.values()), "options": options})


def _earlier(job: Job, settings: files.Settings) -> dict[str, Any] | None:
    draft = zarrs.Draft(job.output.absolute())
    return draft.resume(_key(job, settings)) if settings.resume and draft.folder.exists() else None


def model(job: Job, settings: files.Settings, picture: Picture) -> dict[str, Any]:
    """The model's arguments, with the choices of the run that is being resumed, if there is one."""
    return settings.model(picture) | (_earlier(job, settings) or {}).get("model", {})


def open_draft(
    job: Job, settings: files.Settings, picture: Picture, dtype: np.dtype, shape: list[int], chosen: Result
) -> tuple[zarrs.Draft, list[int]]:
    """The draft and its tile shape: those of an earlier run, or new ones for the `chosen` model."""
    if job.output == io.STREAM or picture.alpha is not None:
        raise InputError("Zarr cannot go to standard output, or hold this file's transparency; write .tif instead")
    draft = zarrs.Draft(job.output.absolute())
    if earlier := _earlier(job, settings):
        return draft, earlier["tile"]
    if settings.resume and draft.folder.exists():
        log.info("the input or the settings have changed since the interrupted run, so it starts again")
    # No two tiles may write one chunk, so a tile is a whole number of chunks.
    usual = getattr(picture.data, "chunks", None) or (1024 if len(shape) < 3 else 128,) * picture.data.ndim
    chunks = list(map(min, (size for axis, size in enumerate(usual) if axis != picture.channel_axis), shape))
    shape = [side if side >= size else side // chunk * chunk for side, chunk, size in zip(shape, chunks, picture.space)]
    if picture.channel_axis is not None:
        chunks.insert(picture.channel_axis, picture.channels)
    choices = {"method": chosen.method, "solver": chosen.solver, "sigma": chosen.sigma, **chosen.params}
    draft.begin({"key": _key(job, settings), "tile": shape, "model": plain(choices)}, picture, dtype, tuple(chunks))
    return draft, shape
