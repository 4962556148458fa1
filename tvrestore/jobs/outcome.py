"""What became of one job."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..metrics import Scores
from ..result import Result
from .flags import as_flags


def _brief_details(result: Result) -> dict[str, Any]:
    return {key: value for key, value in result.details.items() if key != "tangents"}


def facts(result: Result) -> dict[str, Any]:
    """The JSON keys that describe a run."""
    keys = ("method", "solver", "params", "sigma", "iterations", "converged", "seconds")
    remarks = {key: list(map(as_flags, result.details[key])) for key in ("warnings", "notes") if key in result.details}
    return {key: getattr(result, key) for key in keys} | _brief_details(result) | remarks


def brief_result(result: Result) -> Result:
    """A result without its image, its field and its history, to keep for a whole batch."""
    return replace(result, image=np.empty(0), history=[], details=_brief_details(result))


@dataclass(frozen=True)
class Outcome:
    """A job has a `result` or an `error`, or was `skipped` or `copied`. `output` is None if nothing was written."""

    input: str
    output: str | None = None
    result: Result | None = None
    scores: Scores | None = None
    error: str | None = None
    skipped: bool = False
    copied: bool = False

    def record(self) -> dict[str, Any]:
        """Its line of JSON, or of a summary."""
        found: dict[str, Any] = {"input": self.input, "output": self.output}
        found |= (facts(self.result) if self.result else {}) | (self.scores.record() if self.scores else {})
        return found | {key: value for key in ("error", "skipped", "copied") if (value := getattr(self, key))}
