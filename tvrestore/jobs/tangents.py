"""Write the field of `denoise --tangents`, as an array or as a drawing."""

from pathlib import Path

import numpy as np

from .. import registry
from ..atomic import replacing
from ..errors import InputError, ParameterError, listed
from ..io.picture import Picture, Planes
from ..lazy import loaded
from ..operators.colour import channels_back
from ..result import Result
from ..tasks.request import Request

DRAWINGS = (".png", ".svg", ".pdf", ".jpg", ".jpeg")


def check(path: Path, request: Request) -> None:
    """Raise if the method has no such field, or the name no format for it."""
    methods = [name for name in registry.names("denoise") if registry.get("denoise", name).has_tangents]
    if request.method not in methods:
        raise ParameterError(f"--tangents needs a method that smooths that field: -m with one of {listed(methods)}")
    if path.suffix.lower() not in (".npy", *DRAWINGS):
        raise ParameterError("--tangents writes an array to .npy, or a drawing to .png, .svg or .pdf")


def write(path: Path, result: Result, picture: Picture, name: str) -> None:
    """The array has the picture's shape, and a last axis for (down, across). A stack's middle slice is drawn."""
    if "tangents" not in result.details:
        raise InputError("--tangents is for real images, or slices, that are solved whole and not in tiles")
    field = result.details["tangents"]
    if path.suffix.lower() == ".npy":
        with replacing(path) as temporary, open(temporary, "wb") as file:
            np.save(file, channels_back(field, picture.channel_axis))
        return
    from ..report import plots

    middle = (slice(None), *(size // 2 for size in field.shape[1:-3]))
    grey = loaded(Planes(picture))[middle].mean(axis=0)
    plots.save(plots.tangent_field(grey, field[middle].mean(axis=0), name), path)
