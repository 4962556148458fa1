"""The proximal map of a prior within a convex set, from the prior's own map and the projection on that set.

This is Bauschke and Combettes's "A Dykstra-like algorithm for two monotone operators", with FISTA's momentum on the
set's multiplier, as in Chambolle and Pock's "A remark on accelerated block coordinate descent".
"""

import math
from collections.abc import Callable

import numpy as np
from numpy import ndarray

from ..operators.norms import dot
from .run import Measure, Run, Stop

STOP = Stop(2e-2, 200)


def solve(
    prox: Callable[[ndarray], ndarray], project: Callable[[ndarray], ndarray], data: ndarray, run: Run
) -> ndarray:
    """argmin ½‖u − data‖² + prior(u) over the set. The residual is the two maps' disagreement, over ‖u − data‖."""
    scene = data
    multiplier = extrapolated = np.zeros_like(data)
    momentum = 1.0
    last_gap = math.inf

    def advance(_: int) -> Measure:
        nonlocal scene, multiplier, extrapolated, momentum, last_gap
        smooth = prox(data - extrapolated)
        scene = project(smooth + extrapolated)
        disagreement = smooth - scene
        previous, multiplier = multiplier, extrapolated + disagreement
        gap = dot(disagreement, disagreement)
        if gap > last_gap:  # the prior's map is solved inexactly, and momentum would pile up its errors
            momentum = 1.0
        last_gap = gap
        next_momentum = (1 + math.sqrt(1 + 4 * momentum**2)) / 2
        extrapolated = multiplier + (momentum - 1) / next_momentum * (multiplier - previous)
        momentum = next_momentum
        change = Measure.of_change(data, scene)
        return change._replace(residual=math.sqrt(gap / (2 * change.energy or 1)))

    run.iterate("projection", advance, STOP)
    return scene
