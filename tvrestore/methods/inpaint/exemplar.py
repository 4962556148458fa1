"""Repeatedly take the patch on the hole's front with the highest confidence × edge strength, find the
known patch that differs least from it, and copy that one's pixels into the empty ones.

It has no energy; the log shows the summed mismatch, and the share of the hole that is left.
"""

from dataclasses import dataclass

import numpy as np
from numpy import ndarray

from ...operators.regions import dilate
from ...parameters import param
from ...solvers.run import Measure, Run, Stop
from ..sources import BRITO
from ..spec import Method
from ._base import Holed, first_fill


@dataclass(frozen=True)
class Params:
    radius: int = param(
        "half the side of a patch; make it as large as the texture's features", 5, kind=int, low=1, high=50
    )
    search: int = param("how far to look for patches, in pixels", 64, kind=int, low=1)


def solve(holed: Holed, p: Params, run: Run) -> ndarray:
    from ...kernels import patches

    radius = min(p.radius, (min(holed.hole.shape) - 1) // 2)
    hole = holed.hole
    inside = np.pad(np.ones([n - 2 * radius for n in hole.shape], bool), radius)
    usable = inside & ~dilate(hole, radius)
    source = holed.data
    if np.count_nonzero(usable) < 0.02 * hole.size:  # scattered loss leaves no whole patch: copy from a smooth fill
        usable = inside
        source = first_fill(holed, run)
    if radius == 0:
        return first_fill(holed, run) if source is holed.data else source
    image, source = (np.array(np.moveaxis(array, 0, -1), np.float32, order="C") for array in (holed.data, source))
    confidence = (~hole).astype(np.float32)
    priority = np.zeros(hole.shape, np.float32)
    shifts = np.zeros((*hole.shape, 2), np.int32)
    best = np.zeros(len(hole), np.int64)
    rows = np.arange(len(hole))
    patches.rank(image, confidence, radius, 0, hole.shape[0], 0, hole.shape[1], priority, best)
    total = left = int(np.count_nonzero(hole))
    mismatch = 0.0
    near = 2 * radius + 1

    def advance(count: int) -> Measure:
        nonlocal left, mismatch
        for _ in range(count):
            if left:
                y = int(priority[rows, best].argmax())
                x = int(best[y])
                filled, cost = patches.copy_best(image, confidence, source, usable, shifts, radius, p.search, y, x)
                patches.rank(image, confidence, radius, y - near, y + near + 1, x - near, x + near + 1, priority, best)
                left = left - filled
                mismatch = mismatch + cost
        return Measure(mismatch, left / total)

    run.search("patches", advance, Stop(0.5 / total, total, 20))
    return np.moveaxis(image, -1, 0)


METHOD = Method(
    name="exemplar",
    energy=__doc__,
    summary="Copy patches from the surroundings, edges first",
    choose="For wide holes in texture, where smooth fills look smeared. It scores lower, and often looks better.",
    source=f"{BRITO}, 3.3.1, after Criminisi, Pérez and Toyama",
    params=Params,
    solve=solve,
    solvers=("greedy",),
    dims=(2,),
    margin=lambda p: p.search + p.radius,
)
