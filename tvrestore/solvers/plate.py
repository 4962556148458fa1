"""Fit a thin plate to scattered heights, by conjugate gradients with a Galerkin multigrid.

It minimises ½(bending·‖Hu‖² + tension·‖∇u‖² + Σ trust·(u(place) − height)² + Σ pull·(u − goal)²) with a
free border. The whole grid is unknown, so operators are stored as stencils, with no indices.
"""

from collections.abc import Sequence

import numpy as np
from numpy import ndarray

from ..operators import plates
from . import cut_plate
from .linear_multigrid import conjugate_gradients
from .plate_levels import INSIDE, Bending, PlateLevel, hierarchy, whole_stencil
from .run import Measure, Run, Stop

WIDE_BAND = 0.5  # when so large a share of the cells lies near a cut, all are solved at once


def solve(
    start: ndarray,
    steps: Sequence[float],
    places: ndarray,
    heights: ndarray,
    trust: ndarray,
    bending: float,
    tension: float,
    anchoring: ndarray | float,
    goal: ndarray | float,
    run: Run,
    step: str,
    stop: Stop,
    cuts: ndarray,
) -> ndarray:
    """The minimiser, on the grid of `start`. It may jump across the segments `cuts`."""
    from ..kernels.plate import add_points

    own = Bending.of(start.shape, steps, bending, tension)
    data = np.zeros((start.shape[0], 3, 3, start.shape[1]))
    data[:, 1, 1] += anchoring + 1e-30
    indices, weights = plates.corners(places, start.shape)
    if len(cuts):
        weights = cut_plate.on_own_side(places, indices, weights, cuts, start.shape)
    right = np.zeros((start.shape[0] + 4, start.shape[1] + 4))
    right[INSIDE] = anchoring * goal
    add_points(indices, weights, trust, np.ascontiguousarray(heights), data, right)
    constant = float(trust @ heights**2 + np.sum(anchoring * goal * goal)) / 2
    del indices, weights
    if len(cuts):
        stencil = whole_stencil(own, data)
        cut_plate.sever(stencil, cuts, steps, bending, tension)
        stencil[:, 2, 2] += 1e-10 * bending  # for a piece that is cut off from the data
        band = cut_plate.band(cuts, places, start.shape)
        if band.mean() > WIDE_BAND:
            surface = cut_plate.factored(stencil, np.ones_like(band)).solve(right[INSIDE].ravel())
            run.direct(step, Measure(constant - float(surface @ right[INSIDE].ravel()) / 2, 0.0))
            return surface.reshape(start.shape)
        level = PlateLevel(stencil, 1)
        precondition = cut_plate.mended(level, band, cut_plate.factored(stencil, band)) if band.any() else level.cycle
    else:
        level = hierarchy(own, data)
        precondition = level.cycle
    zeros = level.zeros()

    def apply(x: ndarray) -> ndarray:
        product = level.residual(x.reshape(right.shape), zeros)
        return np.negative(product, out=product).reshape(1, -1)

    def cycle(residual: ndarray) -> ndarray:
        return precondition(residual.reshape(right.shape)).reshape(1, -1)

    first = np.pad(start, 2).reshape(1, -1)
    surface = conjugate_gradients(apply, cycle, right.reshape(1, -1), first, constant, run, step, stop)
    return surface.reshape(right.shape)[INSIDE]
