"""The terms of a comparison, and how each entry stands in it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..jobs.holes import Masking
from ..jobs.outcome import facts
from ..jobs.surface.sites import Siting
from ..metrics import Scores
from ..result import Result
from ..tasks.arrays import ChannelAxis
from ..tasks.request import Request

SCORES = ("rmse", "psnr", "hole_psnr", "estimated_psnr", "residual", "snr", "ssim")


@dataclass(frozen=True)
class Conditions:
    """What holds for every entry."""

    request: Request
    masking: Masking
    siting: Siting
    channel_axis: ChannelAxis
    reference: Path | None
    peak: float | None
    add_noise: float | None
    seed: int


@dataclass(frozen=True)
class Standing:
    """One entry on one input, or its means over so many `images`. An input that cannot be read has no label.

    `result` is that of our own methods. `params` and `seconds` are a baseline's, and the last four fields a mean's.
    """

    input: str | None
    label: str | None = None
    kind: str | None = None
    method: str | None = None
    rank: int | None = None
    scores: Scores = Scores()
    result: Result | None = None
    command: str | None = None
    error: str | None = None
    params: Mapping[str, Any] | None = None
    seconds: float | None = None
    images: int | None = None
    failures: int | None = None
    iterations: float | None = None
    converged: bool | None = None

    def record(self) -> dict[str, Any]:
        """Its line of JSON, or row of a table."""
        named = {name: getattr(self, name) for name in ("rank", "label", "kind", "method")} if self.label else {}
        found = {"input": self.input} | ({"mean": True, "images": self.images} if self.images else {}) | named
        found |= self.scores.record() | (facts(self.result) if self.result else {})
        others = ("command", "error", "params", "seconds", "failures", "iterations", "converged")
        return found | {name: getattr(self, name) for name in others if getattr(self, name) is not None}


def ranked(standings: Sequence[Standing], key: str) -> list[Standing]:
    """From best to worst, numbered. Those with no such score come last, without a rank."""

    def cost(standing: Standing) -> float:
        score = getattr(standing.scores, key)
        return math.nan if score is None else score if key == "rmse" else -score

    scored = sorted((one for one in standings if not math.isnan(cost(one))), key=cost)
    return [replace(one, rank=k) for k, one in enumerate(scored, 1)] + [
        one for one in standings if math.isnan(cost(one))
    ]


def means(standings: Sequence[Standing], key: str) -> list[Standing]:
    """Each entry's means over the inputs, ranked. An entry that failed on any has no rank."""
    found = []
    for label in dict.fromkeys(one.label for one in standings if one.label):
        own = [one for one in standings if one.label == label]
        mean = Standing(None, label, own[0].kind, own[0].method, images=len(own))
        rows = [one.record() for one in own]
        if failures := sum(one.error is not None for one in own):
            found.append(replace(mean, failures=failures))
            continue
        names = (name for name in (*SCORES, "seconds", "iterations") if all(name in row for row in rows))
        averages = {name: float(np.mean([row[name] for row in rows])) for name in names}
        seconds = averages.pop("seconds", None)
        iterations = averages.pop("iterations", None)
        converged = all(row["converged"] for row in rows) if "converged" in rows[0] else None
        found.append(
            replace(mean, scores=Scores(**averages), seconds=seconds, iterations=iterations, converged=converged)
        )
    return ranked(found, key)
