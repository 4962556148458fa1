"""The contestants of a comparison: our methods with their settings, baselines, and finished files."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from .. import noise, registry
from ..errors import ParameterError, unknown
from ..parameters import check_number
from .baselines import BASELINES

SHORT_LISTS = {
    "denoise": ("nonlocal-tv-stokes", "oriented-tv-stokes", "rof", "tv-stokes", "tgv", "llt"),
    "deblur": (
        "nonlocal-tv",
        "tv",
        "llt",
        "tv-stokes",
        "wiener",
        "richardson-lucy",
        "skimage-wiener",
        "skimage-richardson-lucy",
    ),
    "inpaint": ("nonlocal-biharmonic", "oriented-biharmonic", "biharmonic", "tv", "tv-stokes", "eed"),
    "enlarge": ("nonlocal-tv-stokes", "tgv", "lanczos"),
    "reconstruct": ("terrain", "vector-matching", "sparse-tv"),
}
# Settings that are options of the command, and not parameters of a model.
OPTIONS = {
    "denoise": ("solver", "tol", "max_iter", "sigma", "strength", "noise"),
    "deblur": ("solver", "tol", "max_iter", "sigma", "strength", "noise"),
    "enlarge": ("solver", "tol", "max_iter", "sigma", "strength", "noise"),
    "inpaint": ("solver", "tol", "max_iter", "sigma"),
    "reconstruct": ("solver", "tol", "max_iter"),
}


@dataclass(frozen=True)
class Entry:
    """`kind` is "method", "baseline" or "result". `settings` are keyword arguments of the API."""

    label: str
    kind: str
    method: str | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)
    path: Path | None = None


def _checked(task: str, name: str, settings: Mapping[str, Any]) -> dict[str, Any]:
    if name in BASELINES[task]:
        allowed = BASELINES[task][name][1]
        if strange := settings.keys() - allowed:
            raise unknown(f"{name} setting", min(strange), sorted(allowed))
        return {key: check_number(key, value, positive=True) for key, value in settings.items()}
    if name not in registry.names(task):
        raise unknown(f"{task} method", name, [*registry.names(task), *BASELINES[task]])
    method = registry.get(task, name)
    options = {key: settings[key] for key in OPTIONS[task] if key in settings}
    method.solver(options.get("solver"))
    for key in options.keys() - {"solver", "noise"}:
        options[key] = check_number(key, options[key], **({"kind": int, "low": 1} if key == "max_iter" else {}))
    params = {key: value for key, value in settings.items() if key not in options}
    values, params = noise.split(options.get("noise"), params) if "noise" in OPTIONS[task] else ({}, params)
    return options | values | method.check(params)


def parse(task: str, text: str) -> Entry:
    """An entry written as NAME or NAME:key=value,key=value."""
    name, _, rest = text.partition(":")
    if "," in name:
        raise ParameterError(f"give each method its own -m, as in -m {' -m '.join(name.split(','))}")
    pairs = [part.partition("=") for part in re.split(r",(?=\s*[A-Za-z])", rest) if part]
    if not all(equals for _, equals, _ in pairs):
        raise ParameterError(f"'{text}' is not NAME:key=value,...; for example, tv-stokes:solver=dual,delta=15")
    settings = _checked(task, name, {key.strip().replace("-", "_"): value for key, _, value in pairs})
    return Entry(text, "baseline" if name in BASELINES[task] else "method", name, settings)


def swept(task: str, entries: Sequence[Entry], sweep: str) -> tuple[str, list[Entry]]:
    """The parameter that NAME=FROM:TO:STEPS names, and each entry at each of its values."""
    if not (match := re.fullmatch(r"([\w-]+)=([^:]+):([^:]+):([^:]+)", sweep)):
        raise ParameterError(f"--sweep takes NAME=FROM:TO:STEPS, such as weight=5:40:8, not '{sweep}'")
    name = match[1].replace("-", "_")
    ends = [check_number("a sweep's end", end, low=-np.inf) for end in match.group(2, 3)]
    values = dict.fromkeys(
        f"{value:.6g}"
        for value in np.linspace(ends[0], ends[1], check_number("STEPS", match[4], kind=int, low=2, high=1000))
    )
    return name, [
        replace(
            entry,
            label=f"{entry.label}{',' if ':' in entry.label else ':'}{name}={value}",
            settings=_checked(task, str(entry.method), {**entry.settings, name: value}),
        )
        for entry in entries
        for value in values
    ]
