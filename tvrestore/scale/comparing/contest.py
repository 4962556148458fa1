"""Run the entries on a case, and rank the rows."""

import math
import shlex
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy import ndarray

from ...errors import InputError
from ...io.records import json_line
from ...result import Record
from ..batch import Row, explain
from ..files import result_row
from ..jobs import is_folder, match
from .cases import Case, Denoising, flags
from .entries import OPTIONS, Entry

SCORES = ("rmse", "psnr", "hole_psnr", "estimated_psnr", "residual", "snr", "ssim")
Keep = Callable[[str, ndarray, Sequence[Record]], object] | None


def _command(case: Case, method: str, settings: Mapping[str, Any], params: Mapping[str, Any]) -> str:
    *before, last = case.commands()
    last += [
        "-m",
        method,
        *flags(settings, *(name for name in OPTIONS[case.task] if name not in ("strength", "noise"))),
    ]
    for name, value in params.items():
        last += ["-p", f"{name}={','.join(map(str, value)) if isinstance(value, list) else value}"]
    return " && ".join(map(shlex.join, [*before, last]))


def _play(case: Case, entry: Entry, name: Path, shared: Mapping[str, Any]) -> tuple[Row, ndarray, Sequence[Record]]:
    if entry.path:
        if is_folder(path := match(entry.path, name)):
            raise InputError(f"the folder {path} has no single file named like {name}")
        image = case.read(path)
        return case.score(image), image, ()
    method = str(entry.method)
    settings = dict(entry.settings)
    history = list[Record]()
    if entry.kind == "baseline":
        assert isinstance(case, Denoising)
        started = time.perf_counter()
        image = case.baseline(method, settings)
        row: Row = {"params": settings, "seconds": time.perf_counter() - started}
    else:
        settings = {**shared, **settings}
        case.warm_up(method, settings)
        result = case.solve(method, settings)
        image, history = result.image, result.history
        row = result_row(result) | {"command": _command(case, method, settings, result.params)}
        settings |= result.params
    if isinstance(case, Denoising) and not case.reference:
        row |= case.estimate(image, method, settings)
    image = case.as_written(image)
    return case.score(image) | row, image, history


def ranked(rows: Sequence[Row], key: str) -> list[Row]:
    """The rows from best to worst, numbered. Those with no such score come last, without a rank."""
    scored = [row for row in rows if not math.isnan(row.get(key, math.nan))]
    scored.sort(key=lambda row: row[key] if key == "rmse" else -row[key])
    for row in rows:
        row["rank"] = next((k for k, other in enumerate(scored, 1) if other is row), None)
    return scored + [row for row in rows if row["rank"] is None]


def hold(
    case: Case,
    source: str,
    name: Path,
    entries: Sequence[Entry],
    shared: Mapping[str, Any],
    keep: Keep,
    tick: Callable[[], None],
) -> list[Row]:
    """A ranked row for each entry. One that fails gets an `error`. `keep` sees each image while it is at hand."""
    rows, before = [], {}
    if case.given is not None and case.truth is not None:
        before = {"input_psnr": case.score(case.given)["psnr"]}
    for entry in entries:
        row: Row = {
            "input": source,
            "rank": None,
            "label": entry.label,
            "kind": entry.kind,
            "method": entry.method or entry.label,
        }
        try:
            facts, image, history = _play(case, entry, name, shared)
            row |= facts | before
            if keep:
                keep(entry.label, image, history)
        except Exception as error:
            row["error"] = f"{source}: {entry.label}: {explain(error)}"
        rows.append(row)
        tick()
    return ranked(rows, case.ranked_by)


def means(rows: Sequence[Row], key: str) -> list[Row]:
    """A ranked row per entry, with its means over the inputs. An entry that failed on any has no rank."""
    found = []
    for label in dict.fromkeys(row["label"] for row in rows if "label" in row):
        own = [row for row in rows if row.get("label") == label]
        mean: Row = {"input": None, "mean": True, "images": len(own)} | {
            name: own[0][name] for name in ("rank", "label", "kind", "method")
        }
        if failures := sum("error" in row for row in own):
            mean["failures"] = failures
        else:
            mean |= {
                name: float(np.mean([row[name] for row in own]))
                for name in (*SCORES, "seconds", "iterations")
                if name in own[0]
            }
            mean |= {"converged": all(row["converged"] for row in own)} if "converged" in own[0] else {}
        found.append(mean)
    return ranked(found, key)


def config_text(rows: Sequence[Row], entries: Sequence[Entry], shared: Mapping[str, Any], task: str) -> str:
    """The best of our own methods as TOML. For a folder it keeps only what was set; images choose the rest."""
    winner = next((row for row in rows if row["kind"] == "method" and row["rank"]), None)
    if winner is None:
        raise InputError("--save-config needs one of tvrestore's own methods in the ranking, and there is none")
    settings = {
        **shared,
        **next(entry.settings for entry in entries if entry.label == winner["label"]),
        **winner.get("params", {}),
    }
    if set(settings.get("balance", ())) == {1}:
        del settings["balance"]
    lines = {
        name: f"{name} = {json_line({'v': value})[6:-1]}\n"
        for name, value in {"method": winner["method"], **settings}.items()
    }
    top = "".join(lines.pop(name) for name in ("method", *OPTIONS[task]) if name in lines)
    return f"{top}\n[params]\n{''.join(lines.values())}"
