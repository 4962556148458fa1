"""How a method describes itself. Help, validation, config files and the reference come from this."""

import dataclasses
import inspect
import math
import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import ParameterError, unknown


@dataclass(frozen=True)
class Param:
    """One parameter of a model.

    `default` is a value, or a function of the input's cues that chooses one. `unit` is the power of
    the input's unit that the value carries. A `tuned` parameter sets how much is smoothed: the
    automatic search and `--strength` scale it. `kind` is float, int, bool, str, tuple (one number
    per channel) or ndarray (a number, or a map of them).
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
        except (TypeError, ValueError):
            number = math.nan
        whole = self.kind is int
        allowed = math.isfinite(number) and self.low <= number <= self.high
        if not allowed or (self.positive and number == 0) or (whole and number % 1):
            limits = "above 0" if self.positive else f"of at least {self.low:g}" if self.low > -math.inf else ""
            limits += f" and at most {self.high:g}" if self.high < math.inf else ""
            raise ParameterError(f"{name} must be a {'whole' if whole else 'finite'} number {limits}, not {value}")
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


@dataclass(frozen=True)
class Method:
    """A registry entry. `solve(problem, params, run)` returns the restored array.

    energy         the docstring of the method's file
    degree         the power of the input's unit that the energy carries
    needs_sigma    a denoiser reads the noise level while it solves
    searched       a denoiser's tuned parameters are refined per image, by the risk estimate
    footprint      a denoiser's peak bytes per value in 2-D, which sizes its tiles
    alternative    factors on the defaults that suit another kind of image; the search weighs them too
    signal_solver  an exact solver, the default for 1-D data whose channels are not coupled
    tune           a reconstruction's own search for the parameters that were not given
    margin         from the parameters, how many cells around a hole an inpainting method reads
    """

    name: str
    energy: str | None
    summary: str
    choose: str
    source: str
    params: type
    solve: Callable[..., np.ndarray]
    solvers: tuple[str, ...]
    dims: tuple[int, ...] = (1, 2, 3)
    degree: float = 2
    needs_sigma: bool = False
    searched: bool = True
    footprint: int = 170
    alternative: Mapping[str, float] | None = None
    signal_solver: str | None = None
    tune: Callable[[Any, Mapping[str, Any]], dict[str, Any]] | None = None
    margin: Callable[[Any], int] = lambda _: 16

    @property
    def fields(self) -> dict[str, Param]:
        """The parameters, by name. Those that a method shares with others come last."""
        fields = {field.name: field.metadata["param"] for field in dataclasses.fields(self.params)}
        names = [name for owner in self.params.__mro__ for name in inspect.get_annotations(owner)]
        return {name: fields[name] for name in sorted(names, key=lambda name: not fields[name].tuned)}

    def check(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """Validate the values that a user gave. None and "auto" leave a value to be chosen."""
        fields, checked = self.fields, {}
        for spelled, value in given.items():
            name = spelled.replace("-", "_")
            if name not in fields:
                raise unknown(f"{self.name} parameter", spelled, fields)
            if value is not None and not (isinstance(value, str) and value == "auto"):
                checked[name] = fields[name].parse(name, value)
        return checked

    def solver(self, name: str | None) -> str:
        """The solver asked for, or the default one."""
        if name is not None and name not in self.solvers:
            raise unknown(f"{self.name} solver", name, self.solvers)
        return name or self.solvers[0]

    def complete(self, given: Mapping[str, Any], cues: Any) -> dict[str, Any]:
        """`given`, with a default for every other parameter."""
        values = {}
        for name, field in self.fields.items():
            value = given.get(name, field.default)
            value = value(cues) if callable(value) else value
            values[name] = float(value) if field.kind is float and value is not None else value
        return values

    def scaled(self, values: Mapping[str, Any], factor: float) -> dict[str, Any]:
        """The values that suit the same data multiplied by `factor`."""
        fields, result = self.fields, dict(values)
        for name, value in values.items():
            if fields[name].unit and isinstance(value, numbers.Real | np.ndarray):
                result[name] = value * factor ** fields[name].unit
        return result
