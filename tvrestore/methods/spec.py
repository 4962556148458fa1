"""How a method describes itself. Help, validation, config files and the reference come from this."""

import dataclasses
import functools
import inspect
import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from ..errors import unknown
from ..parameters import Param

# Frames of a video; a blur that was estimated as a camera's shake; photon counts of stars on a sky; a JPEG's error.
Situation = Literal["video", "shake", "stars", "jpeg"]


@dataclass(frozen=True)
class Method:
    """A registry entry. `solve(problem, params, run)` returns the restored array.

    A method declares here whatever a planner must know of it, so that no planner tests its name.

    energy         the docstring of the method's file
    degree         the power of the input's unit that the energy carries
    revision       raised when the same parameters give another result, so that no draft mixes the two
    footprint      its peak bytes per value in 2-D, which sizes the tiles of denoising and deblurring
    solver_cost    the bytes per value that some of its solvers need besides
    suited         other defaults for some kinds of data; see `Situation`
    tune           the own search of a reconstruction or a fill, for the parameters that were not given

    Denoising:
    needs_sigma    it reads the noise level while it solves
    searched       its tuned parameters are refined per image, by the risk estimate
    search_tol     for a slow one: that search solves only to this tolerance, and on a smaller sample
    alternative    factors on the defaults that suit another kind of image; the search weighs them too
    decompress     its own way to stay within what a JPEG stored, in place of Dykstra's algorithm around `solve`
    has_tangents   it smooths the tangent field, and reports that
    halo           from the parameters and the halo that its smoothing needs on each axis: the halo that it needs
    grey_solver    the default for images and volumes whose channels are not coupled
    signal_solver  an exact solver, the default for 1-D data whose channels are not coupled

    Deblurring:
    from_dark      it needs values that are measured from darkness
    uses_sky       lights on an even sky may be solved above that sky
    fills_pits     what it digs below that sky is filled afterwards

    Inpainting:
    margin         from the parameters: how many cells around a hole it reads
    takes_times    it fills signals whose samples are unevenly spaced
    window_cost    its bytes per cell of the windows around holes, if it works on all of their cells

    Reconstruction:
    takes_vectors      it fits gradients and tangents, besides heights
    takes_constraints  it takes break lines, bounds and wrapping
    is_local           it can be solved in parts: in tiles, on a coarser grid, or on a crop

    Enlarging:
    passed_on      the prefix of parameters that belong to another method, which checks them

    Any operator:
    weighted_like  the prior whose weight for a given noise level it takes, since its own residual does not tell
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
    from_dark: bool = False
    signal_solver: str | None = None
    tune: Callable[[Any, Mapping[str, Any]], dict[str, Any]] | None = None
    margin: Callable[[Any], int] = lambda _: 16
    grey_solver: str | None = None
    window_cost: int = 0
    takes_times: bool = False
    solver_cost: Mapping[str, int] = dataclasses.field(default_factory=dict)
    revision: int = 0
    search_tol: float | None = None
    suited: Mapping[Situation, Mapping[str, float]] = dataclasses.field(default_factory=dict)
    has_tangents: bool = False
    halo: Callable[[Mapping[str, Any], list[int]], list[int]] = lambda _, halo: halo
    uses_sky: bool = True
    fills_pits: bool = False
    takes_vectors: bool = True
    takes_constraints: bool = False
    is_local: bool = False
    weighted_like: str | None = None
    decompress: Callable[..., np.ndarray] | None = None
    passed_on: str | None = None

    @functools.cached_property
    def fields(self) -> dict[str, Param]:
        """The parameters, by name. Those that a method shares with others come last."""
        fields = {field.name: field.metadata["param"] for field in dataclasses.fields(self.params)}
        names = [name for owner in self.params.__mro__ for name in inspect.get_annotations(owner)]
        return {name: fields[name] for name in sorted(names, key=lambda name: not fields[name].tuned)}

    def free(self, given: Mapping[str, Any]) -> list[str]:
        """The tuned parameters that are not given, which say how much is smoothed."""
        return [name for name, field in self.fields.items() if field.tuned and name not in given]

    @property
    def fidelities(self) -> list[str]:
        """The parameters of a fill that, unless they are 0, let it change the known cells too."""
        return [name for name, field in self.fields.items() if field.smooths_known]

    def check(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """Validate the values that a user gave. None and "auto" leave a value to be chosen."""
        fields = self.fields
        checked = {}
        for spelled, value in given.items():
            name = spelled.replace("-", "_")
            if self.passed_on and name.startswith(self.passed_on):
                checked[name] = value
                continue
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

    def complete(self, given: Mapping[str, Any], stats: object) -> dict[str, Any]:
        """`given`, with a default for every other parameter."""
        values = {}
        for name, field in self.fields.items():
            value = given.get(name, field.default)
            value = value(stats) if callable(value) else value
            values[name] = float(value) if field.kind is float and value is not None else value
        return values

    def scaled(self, values: Mapping[str, Any], factor: float) -> dict[str, Any]:
        """The values that suit the same data multiplied by `factor`."""
        fields = self.fields
        result = dict(values)
        for name, value in values.items():
            if fields[name].unit and isinstance(value, numbers.Real | np.ndarray):
                result[name] = value * factor ** fields[name].unit
        return result
