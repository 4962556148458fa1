"""Find methods. Each file in `methods/<task>/` that does not start with _ defines one `METHOD`."""

import importlib
import pkgutil
from collections.abc import Iterable
from functools import cache
from pathlib import Path

from .errors import ParameterError, unknown
from .methods.spec import Method

DEFAULTS = {
    "denoise": "nonlocal-tv-stokes",
    "deblur": "nonlocal-tv",
    "inpaint": "nonlocal-biharmonic",
    "enlarge": "nonlocal-tv-stokes",
    "reconstruct": "terrain",
    "solve": "tv",  # for Python alone
}
TAGS = {
    "denoise": "denoised",
    "deblur": "deblurred",
    "inpaint": "inpainted",
    "enlarge": "enlarged",
}  # for the names of outputs
FOR_SIGNALS = "spline"  # the default fill in 1-D
FOR_PHOTOGRAPHS = "structure-texture"  # the default fill of their wider holes
# The defaults where patches cannot serve, which were those of the first release.
LOCAL = {"denoise": "oriented-tv-stokes", "inpaint": "oriented-biharmonic"}


@cache
def names(task: str) -> tuple[str, ...]:
    """The names of a task's methods, the defaults first. No method is imported."""
    files = pkgutil.iter_modules([str(Path(__file__).parent / "methods" / task)])
    found = (file.name.replace("_", "-") for file in files if not file.name.startswith("_"))
    return tuple(sorted(found, key=lambda name: (name != DEFAULTS[task], name != LOCAL.get(task), name)))


def get(task: str, name: str | None = None) -> Method:
    """A task's method by name, or its default."""
    name = DEFAULTS[task] if name is None else str(name).lower()
    if name in names(task):
        return importlib.import_module(f".methods.{task}.{name.replace('-', '_')}", __package__).METHOD
    if other := next((other for other in DEFAULTS if name in names(other)), None):
        raise ParameterError(f"'{name}' is a method of {other}, not of {task}; see 'tvrestore methods {task}'")
    raise unknown(f"{task} method", name, names(task))


def implied(task: str, solver: str | None, params: Iterable[str]) -> str | None:
    """The method that a solver or parameters stand for when none is named.

    They keep the meaning that they had in the first release, whose defaults were the local ones.
    """
    keys = {key.replace("-", "_") for key in params}
    if task not in LOCAL or not (solver or keys):
        return None
    return DEFAULTS[task] if keys & (get(task).fields.keys() - get(task, LOCAL[task]).fields) else LOCAL[task]
