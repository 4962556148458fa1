"""A parameter: its help, its default, its unit, and the values that it may take."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .errors import ParameterError, brief, unknown


@dataclass(frozen=True)
class Param:
    """One parameter of a model.

    `default` is a value, or a function of the input's statistics that chooses one. `unit` is the power of
    the input's unit that the value carries. A `tuned` parameter sets how much is smoothed: the
    automatic search and `strength` scale it. `kind` is float, int, bool, str, tuple (one number
    per channel) or ndarray (a number, or a map of them). In a fill, one that `smooths_known` lets known cells change.
    """

    help: str
    default: Any
    unit: float = 0
    kind: type = float
    low: float = 0
    high: float = math.inf
    positive: bool = False
    choices: tuple[str, ...] = ()
    tuned: bool = False
    smooths_known: bool = False

    def parse(self, name: str, value: Any) -> Any:
        """Check a value from Python, TOML or the command line, and give it its proper type."""
        if self.choices:
            if not isinstance(value, str) or value not in self.choices:
                raise unknown(name, value, self.choices)
            return value
        if self.kind is bool:
            words = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
            if str(value).lower() not in words:
                raise ParameterError(f"{name} must be true or false, not {value!r}")
            return words[str(value).lower()]
        if self.kind is tuple:
            items = value.strip("[]() ").split(",") if isinstance(value, str) else np.ravel(value).tolist()
            return [self._number(name, item) for item in items]
        if self.kind is np.ndarray and np.ndim(value):
            values = np.asarray(value, float)
            for extreme in (values.min(), values.max()):
                self._number(name, extreme)
            return values
        return self._number(name, value)

    def _number(self, name: str, value: Any) -> float:
        try:
            number = math.nan if isinstance(value, bool) else float(value)
        except (TypeError, ValueError, OverflowError):
            number = math.nan
        whole = self.kind is int
        allowed = math.isfinite(number) and self.low <= number <= self.high
        if not allowed or (self.positive and number == 0) or (whole and number % 1):
            limits = "above 0" if self.positive else f"of at least {self.low:g}" if self.low > -math.inf else ""
            limits += f" and at most {self.high:g}" if self.high < math.inf else ""
            raise ParameterError(
                f"{name} must be a {'whole' if whole else 'finite'} number {limits}, not {brief(value, 40)}"
            )
        return int(number) if whole else number


def param(help: str, default: Any, **options: Any) -> Any:
    """A field of a method's parameter dataclass. The options are those of `Param`."""
    return dataclasses.field(metadata={"param": Param(help, default, **options)})


def choice(help: str, *choices: str, default: Any = None) -> Any:
    """A field that takes one of some words. The first is the default."""
    return param(help, default or choices[0], kind=str, choices=choices)


def check_number(name: str, value: Any, **limits: Any) -> Any:
    """Validate a setting that is not a model's parameter. None passes through."""
    return None if value is None else Param("", None, **limits).parse(name, value)
