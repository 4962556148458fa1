"""Deblur in tiles. `image` is (channels, *space), and need only have a shape and slice."""

from typing import Any

from ..planning.deblurrer import Deblurrer
from ..planning.request import Request
from .sweep import Tiled


def footprint(request: Request, shape: tuple[int, ...], itemsize: int) -> int:
    """The bytes that a cell of space takes while (channels, *space) is deblurred."""
    return shape[0] * ((100 if len(shape) < 4 else 220) + 3 * itemsize + 40 * (request.method in ("llt", "tv-stokes")))


def tiled(image: Any, request: Request, cells: int) -> Tiled:
    """The plan, for tiles of so many cells."""
    deblurrer = Deblurrer.chosen(image, request)
    widths = deblurrer.psf.shape
    margin = [width + 8 if len(widths) == 3 else 2 * width + 24 for width in widths]
    return Tiled.local(deblurrer, image, [0] * (len(image.shape) - 1 - len(margin)) + margin, cells)
