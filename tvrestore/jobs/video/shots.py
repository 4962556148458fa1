"""Divide a video into shots, each with noise of its own, and record how each was denoised."""

import itertools
import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy import ndarray

from ...errors import ParameterError
from ...io.tables.records import plain
from ...operators.sampling import mosaic
from ...result import Result
from ...solvers.run import Run
from ...tasks.denoise.denoiser import Denoiser
from ...tasks.request import Request

THUMBNAIL = 16  # cells a side
SHORTEST = 4  # frames; a flash is no shot
LOOK_AHEAD = 10  # frames; a codec's key frames hold more noise than the rest, so a new level must last
NEW_LEVEL = 1.3  # the factor by which the noise must change; within it, one model loses little
QUIET = 0.5  # grey levels; rounding alone gives nearly so much, and changes below it mean nothing


@dataclass(frozen=True)
class Shot:
    """The frames from `start` to the next shot's, and a denoiser for each group of their planes."""

    start: int
    denoisers: list[Denoiser]


def _thumbnail(plane: ndarray) -> ndarray:
    rows, columns = (max(size // THUMBNAIL, 1) for size in plane.shape)
    whole = plane[: len(plane) // rows * rows, : plane.shape[1] // columns * columns]
    return whole.reshape(-1, rows, whole.shape[1] // columns, columns).mean(axis=(1, 3), dtype=np.float32)


def _grain(plane: ndarray) -> float:
    """A quick stand-in for the noise's level: the size of the second differences in the flatter stretches of rows."""
    bends = np.abs(np.diff(mosaic(plane[None], (64, 64), (3, 3))[0].astype(np.float32), 2)).ravel()
    stretches = bends[: len(bends) // 62 * 62].reshape(-1, 62).mean(axis=1)
    return QUIET + (float(np.quantile(stretches[stretches > 0], 0.3)) / 2 if stretches.any() else 0.0)


def _is_cut(before: ndarray, after: ndarray) -> bool:
    """Whether two thumbnails differ half as much as unrelated pictures do."""
    change = float(np.mean((after - before) ** 2))
    return change > 0.5 * (before.var() + after.var()) and change > (8 * QUIET) ** 2


def starts(planes: Iterable[ndarray]) -> list[int]:
    """The first frame of each shot, from one plane of every frame. A shot ends at a cut, or where the gain changes."""
    cuts = []
    grains = []
    before = None
    for plane in planes:
        thumbnail = _thumbnail(plane)
        cuts.append(before is not None and before.shape == thumbnail.shape and _is_cut(before, thumbnail))
        grains.append(np.log(_grain(plane)))
        before = thumbnail
    found = [0]
    for frame in range(len(cuts) - SHORTEST + 1):
        if frame - found[-1] < SHORTEST:
            continue
        usual = np.median(grains[found[-1] : min(frame, found[-1] + SHORTEST + 1)])
        changes = np.array([grains[frame], np.median(grains[frame : frame + LOOK_AHEAD])]) - usual
        if cuts[frame] or np.abs(changes).min() > np.log(NEW_LEVEL):
            found.append(frame)
    return found


def lengths(firsts: Sequence[int]) -> list[int | None]:
    """How many frames each shot has. The last runs to the end."""
    return [*(end - start for start, end in itertools.pairwise(firsts)), None]


def as_text(shots: Sequence[Shot]) -> str:
    """The value of `--shots` that repeats a run. The first planes of the first shot are left to the other options."""
    entries: list[dict[str, Any]] = [
        {"frame": shot.start, "planes": [{"sigma": one.smoother.sigma, **one.values()} for one in shot.denoisers]}
        for shot in shots
    ]
    entries[0]["planes"][0] = None
    return json.dumps(plain(entries), separators=(",", ":"))


def from_text(text: str, request: Request, groups: int) -> dict[int, list[Request]]:
    """The request for each group of planes, by the first frame of each shot."""
    blank = replace(request, params={}, noise=None)
    try:
        requests = {
            int(entry["frame"]): [request if one is None else blank.updated(one) for one in entry["planes"]]
            for entry in json.loads(text)
        }
    except (ValueError, TypeError, KeyError, AttributeError) as error:
        raise ParameterError("--shots takes the text that --json gave as shots, among its params") from error
    if [*requests][:1] != [0] or [*requests] != sorted(requests) or {len(one) for one in requests.values()} != {groups}:
        raise ParameterError("--shots must start at frame 0 and go forward, and come from a video of the same colours")
    return requests


def result(shots: Sequence[Shot], run: Run) -> Result:
    """The record of the first shot's first planes, with what the others add to it."""
    first = shots[0].denoisers[0].result(np.empty(0), run)
    findings = {shot.start: shot.denoisers[0].findings for shot in shots}
    details = dict(first.details)
    details["shots"] = [{"frame": start, "noise_description": own.description} for start, own in findings.items()]
    if len(shots) > 1:
        details.pop("notes", None)
        if warnings := [f"from frame {start}: {text}" for start, own in findings.items() for text in own.warnings]:
            details["warnings"] = warnings
    is_alone = len(shots) == len(shots[0].denoisers) == 1
    return replace(
        first, params=first.params if is_alone else first.params | {"shots": as_text(shots)}, details=details
    )
