"""From a request to inpaint to its filler: of values or of class codes, on a plain grid or around a circle."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy import ndarray

from ..errors import ParameterError
from ..result import Result
from ..solvers.run import Run
from . import arrays, wrapping
from .filling import Filler
from .labels import LabelFiller
from .request import Request


def filler_for(image: Any, hole: Any, request: Request) -> Filler | LabelFiller:
    """Complete a request to inpaint. `image` and `hole` need only have a shape and slice."""
    if not request.labels:
        return Filler.chosen(image, hole, request)
    if request.sigma or request.params.get("weight"):
        raise ParameterError("class codes have no noise to remove; leave out --sigma and the weight")
    # The parameters are chosen on a plain edge, which is what every indicator is made of.
    dims = arrays.solved_dims(image.shape[1:], request.slicewise)
    edge = np.broadcast_to(np.arange(32) >= 16, (1, *(32,) * dims)).astype(np.float32)
    return LabelFiller(Filler.chosen(edge, edge > 1, replace(request, method=request.method or "biharmonic")))


def fill(image: ndarray, hole: ndarray, request: Request, run: Run) -> Result:
    """Inpaint (channels, *space) in memory."""
    filler = filler_for(image, hole, request)
    if not request.wrap:
        return filler.result(filler.apply(image, hole, run), run)
    result = filler.result(wrapping.filled(partial(filler.apply, run=run), image, hole), run)
    return replace(result, params=result.params | {"wrap": True})
