"""Run the entries on a case, and rank them."""

import logging
import shlex
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from numpy import ndarray

from ..errors import InputError
from ..io.tables.records import json_line
from ..jobs.batch import explain
from ..jobs.outcome import brief_result
from ..jobs.paths import Companions, is_folder
from ..result import Record
from ..tasks.request import Request
from .cases import Case, Denoising, flags
from .entries import OPTIONS, Entry
from .standings import Standing, ranked

Keep = Callable[[str, ndarray, Sequence[Record]], object] | None


def _command(case: Case, method: str, settings: Mapping[str, Any], params: Mapping[str, Any]) -> str:
    *before, last = case.commands()
    last += [
        "-m",
        method,
        *flags(settings, *(name for name in OPTIONS[case.task] if name not in ("strength", "noise"))),
    ]
    for name, value in params.items():
        if value is not None:
            last += ["-p", f"{name}={','.join(map(str, value)) if isinstance(value, list) else value}"]
    return " && ".join(map(shlex.join, [*before, last]))


def _play(case: Case, entry: Entry, name: Path, standing: Standing) -> tuple[Standing, ndarray, Sequence[Record]]:
    if entry.path:
        if is_folder(path := Companions(entry.path).match(name)):
            raise InputError(f"the folder {path} has no single file named like {name}")
        image = case.read(path)
        return replace(standing, scores=case.score(image)), image, ()
    method = str(entry.method)
    settings = dict(entry.settings)
    history = list[Record]()
    if entry.kind == "baseline":
        assert isinstance(case, Denoising)
        started = time.perf_counter()
        image = case.baseline(method, settings)
        standing = replace(standing, params=settings, seconds=time.perf_counter() - started)
    else:
        settings = _shared(case.conditions.request, case.task) | settings
        case.warm_up(method, settings)
        result = case.solve(method, settings)
        image = result.image
        history = result.history
        standing = replace(
            standing, result=brief_result(result), command=_command(case, method, settings, result.params)
        )
        settings |= result.params
    estimate = case.estimate(image, method, settings) if isinstance(case, Denoising) and not case.reference else None
    image = case.as_written(image)
    return replace(standing, scores=replace(case.score(image), estimated_psnr=estimate)), image, history


def _shared(request: Request, task: str) -> dict[str, Any]:
    """The settings that the command gives to every method."""
    return {name: value for name, value in request.keywords().items() if name in OPTIONS[task]}


def warn_of_estimates(case: Case, entries: Sequence[Entry]) -> None:
    """Without a reference, entries are ranked by SURE, which holds only for white noise."""
    if not isinstance(case, Denoising) or case.reference:
        return
    kinds = {case.conditions.request.noise, *(entry.settings.get("noise") for entry in entries)}
    if kinds - {None, "auto", "gaussian"} or not case.has_white_noise():
        message = "the estimate of the error assumes white noise, so this ranking may be wrong; give --reference"
        logging.getLogger("tvrestore").warning(message)


def hold(
    case: Case, source: str, name: Path, entries: Sequence[Entry], keep: Keep, tick: Callable[[], None]
) -> list[Standing]:
    """Each entry's standing, ranked. One that fails gets an `error`. `keep` sees each image while it is at hand."""
    before = case.score(case.given).psnr if case.given is not None and case.truth is not None else None
    standings = []
    for entry in entries:
        standing = Standing(source, entry.label, entry.kind, entry.method or entry.label)
        try:
            played, image, history = _play(case, entry, name, standing)
            if keep:
                keep(entry.label, image, history)
            standings.append(replace(played, scores=replace(played.scores, input_psnr=before)))
        except Exception as error:
            standings.append(replace(standing, error=f"{source}: {entry.label}: {explain(error)}"))
        tick()
    return ranked(standings, case.ranked_by)


def config_text(standings: Sequence[Standing], entries: Sequence[Entry], request: Request, task: str) -> str:
    """The best of our own methods as TOML. For a folder it keeps only what was set; images choose the rest."""
    winner = next((one for one in standings if one.kind == "method" and one.rank), None)
    if winner is None:
        raise InputError("--save-config needs one of tvrestore's own methods in the ranking, and there is none")
    settings = {
        **_shared(request, task),
        **next(entry.settings for entry in entries if entry.label == winner.label),
        **(winner.result.params if winner.result else {}),
    }
    if winner.result:  # the weights have it in them already
        settings.pop("strength", None)
    if set(settings.get("balance", ())) == {1}:
        del settings["balance"]
    lines = {
        name: f"{name} = {json_line({'v': value})[6:-1]}\n"
        for name, value in {"method": winner.method, **settings}.items()
        if value is not None  # TOML has no such value, and leaving the key out means the same
    }
    top = "".join(lines.pop(name) for name in ("method", *OPTIONS[task]) if name in lines)
    return f"{top}\n[params]\n{''.join(lines.values())}"
