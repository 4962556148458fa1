"""Mend a picture's alpha together with its colours, so that a filled hole is as visible as what lies around it."""

from dataclasses import replace

import numpy as np

from ..io.picture import Picture
from ..lazy import LazyArray, loaded
from ..operators.regions import dilate
from ..solvers.run import Run
from ..tasks.inpaint.filling import Filler
from ..tasks.request import Request
from .holes import Marked


def mended(picture: Picture, marked: Marked, hole: LazyArray, request: Request) -> Picture:
    """Under a mask, alpha is filled. Where the hole was erased, the soft rim that the eraser left becomes opaque.

    `holes.closed` makes such a hole itself opaque, once it has been filled.
    """
    if picture.alpha is None or picture.keyed or not (marked.is_painted or marked.is_transparency):
        return picture
    alpha = loaded(picture.alpha)
    cells = np.asarray(loaded(hole).all(axis=0))
    if not cells.any():
        return picture
    if marked.is_transparency:
        from scipy.ndimage import binary_propagation

        is_soft = (alpha > 0) & (alpha < marked.opaque)
        if picture.coding.premultiplied or not is_soft.any():
            return picture
        rim = binary_propagation(cells, mask=is_soft) & is_soft
        return replace(picture, alpha=np.where(rim, marked.opaque, alpha).astype(alpha.dtype))

    around = alpha[dilate(cells, 1) & ~cells]
    low, high = around.min(), around.max()
    if low == high:
        filled = np.where(cells, low, alpha)
    else:
        smooth = Request("biharmonic", spacing=request.spacing, slicewise=request.slicewise, colour=False)
        filler = Filler.chosen(alpha[None], cells[None], smooth)
        filled = filler.apply(alpha[None], cells[None], Run())[0].clip(low, high)
        if np.isin(around, (low, high)).all():  # a hard cut-out stays hard
            filled = np.where(filled > (float(low) + float(high)) / 2, high, low)
        filled = np.where(cells, filled if alpha.dtype.kind == "f" else np.rint(filled), alpha)
    return replace(picture, alpha=filled.astype(alpha.dtype))
