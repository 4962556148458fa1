"""Write what a restoration removed: the input less the output."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy import ndarray

from .. import io
from ..errors import InputError
from ..io import formats
from ..io.convert import Target
from ..io.mapped import Lazy
from ..io.picture import Picture
from ..lazy import Box
from ..operators.casting import cast


def writer(path: Path | None, picture: Picture) -> Callable[[Picture, float], None]:
    """A function of the output and its factor that writes the residual, once that is found to be possible.

    It is floating point. In a format for display it has the input's type, and mid grey stands for no change.
    """
    format = (path and formats.named(path)) or "tiff"
    shown = formats.FORMATS[format].channels and picture.dtype.kind == "u"
    dtype = picture.dtype if shown else np.promote_types(picture.dtype, np.float32)

    def residual(read: Callable[[Box], ndarray]) -> Picture:
        return Picture(
            Lazy(picture.data.shape, dtype, read), "npy", picture.axes, colours=picture.colours, place=picture.place
        )

    def write(output: Picture, factor: float) -> None:
        def read(box: Box) -> ndarray:
            space = tuple(part for k, part in enumerate(box) if k != picture.channel_axis)
            change = (
                picture.piece(space).values().astype(np.promote_types(dtype, float))
                - output.piece(space).values() / factor
            )
            change = change[tuple(part if k == picture.channel_axis else slice(None) for k, part in enumerate(box))]
            return cast(np.nan_to_num(change) + (picture.white + 1) // 2 if shown else change, dtype)

        if path:
            io.write(path, residual(read), format)

    if path and "zarr" in format:
        raise InputError("--residual writes one file; name it .tif or .npy")
    if path:
        Target.of(residual(lambda _: np.empty(0)), format)
    return write
