"""Begin a Zarr output's draft, or take up the one that an interrupted run left.

A draft belongs to an input and to the options that were typed. It also keeps what was chosen
automatically, so that the remaining tiles match the finished ones. If the method itself has been revised since,
they could not, and the work starts again.
"""

import logging
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import asdict, replace
from typing import Any

from .. import io, registry
from ..errors import InputError
from ..io.masks import TOLERANCE
from ..io.picture import Picture
from ..io.tables.records import plain
from ..io.volumes import folders, ome_zarr, zarrs
from ..result import Result
from ..tasks.request import Request
from ..tiling.drafts import Draft, fingerprint
from . import files
from .paths import Job
from .settings import Settings, informed


def _key(job: Job, settings: Settings) -> Any:
    """What a draft must have been begun with. Options that are not set are left out, as more may be added."""
    typed = {name: getattr(settings, name) for name in ("channel_axis", "variable", "dtype", "peak")}
    typed |= asdict(settings.own) | settings.request.keywords()
    if typed.get("mask_tolerance", 0) is None:  # as the first release wrote its default
        typed["mask_tolerance"] = TOLERANCE
    if isinstance(typed.get("psf"), tuple):  # as the releases wrote one blur, or none
        typed["psf"] = typed["psf"][0] if len(typed["psf"]) == 1 else typed["psf"]
    typed = plain(typed)
    options = {name: value for name, value in typed.items() if value is not None and value is not False and value != []}
    return plain({"input": fingerprint(job.input, *job.companions.values()), "options": options})


def _revision(method: str | None) -> int:
    """Only denoisers have been revised, and an enlargement begins with one."""
    return registry.get("denoise", method).revision if method in registry.names("denoise") else 0


def _earlier(job: Job, settings: Settings) -> dict[str, Any] | None:
    draft = Draft.of(job.output)
    state = draft.resume(_key(job, settings)) if settings.skip_existing and draft.folder.exists() else None
    return state if state and state.get("revision", 0) == _revision(state.get("model", {}).get("method")) else None


def request(job: Job, settings: Settings, picture: Picture) -> Request:
    """What was asked for, with what the file knows, and with the choices of any run that is being resumed."""
    return informed(settings.request, picture).updated((_earlier(job, settings) or {}).get("model", {}))


def claimed(job: Job, format: str | None) -> AbstractContextManager[None]:
    """The block in which a job may open and fill its draft. Other formats need no lock: one rename writes them."""
    return Draft.of(job.output).claimed() if files.is_zarr(format) and job.output != io.STREAM else nullcontext()


def open_draft(
    job: Job,
    settings: Settings,
    like: Picture,
    format: str,
    space: tuple[int, ...],
    shape: list[int],
    chosen: Result,
) -> tuple[Picture, list[int], Draft, Callable[[], None]]:
    """The output to fill, its tile shape, its draft, and a function that finishes it.

    They are those of an earlier run, or new ones for the `chosen` model.
    """
    if job.output == io.STREAM:
        raise InputError("Zarr cannot go to standard output; name a folder with -o")
    draft = Draft.of(job.output)
    is_pyramid = format == "ome-zarr"

    def check_vacant() -> None:
        vacant = not job.output.exists() or (job.output.is_dir() and not any(job.output.iterdir()))
        if not vacant and not folders.is_array(job.output):
            raise InputError(f"{job.output} exists and is not a Zarr array; choose another name")

    def finish() -> None:
        if is_pyramid:
            ome_zarr.complete(draft.array, like)
        check_vacant()  # the name may have been taken meanwhile
        if folders.is_array(job.output):
            zarrs.carry_over_other_files(draft.output, draft.array)
        draft.finish()

    check_vacant()
    if earlier := _earlier(job, settings):
        shape = earlier["tile"]
    else:
        if settings.skip_existing and draft.folder.exists():
            message = "the input, the settings or the method have changed since the interrupted run, so it starts again"
            logging.getLogger("tvrestore").info(message)
        draft.clear()
        shape = (ome_zarr if is_pyramid else zarrs).create(draft.array, like, space, shape)
        choices = {"method": chosen.method, "solver": chosen.solver, "sigma": chosen.sigma, **chosen.params}
        draft.begin(_key(job, settings), shape, plain(choices), _revision(chosen.method))
    array = ome_zarr.finest(draft.array, like) if is_pyramid else draft.array
    return replace(like, data=zarrs.opened(array), valid=None), shape, draft, finish
