"""u = argmin ½(bending·‖Hu‖² + tension·‖∇(u − plane)‖² + fit·Σ_data (u − height)² + pull·Σ(u − middle)²)

A thin plate with a free border, fitted where the data lies rather than at the nearest cell. plane is
the best plane through the data. middle is halfway between the two contour levels that enclose a cell.
No difference reaches across a break line, and u is sought within any bounds.
Lengths are in cells. The weights that are not given are chosen by cross-validation.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy import ndarray

from ...parameters import param
from ...solvers.run import Run, Stop
from ..spec import Method
from . import _validation
from ._base import Observations, thin_plate

EXACT = Stop(1e-5, 500)
TRIAL = Stop(1e-4, 60)
ROUGH = Stop(3e-4, 100)


def _margin(observations: Observations) -> int:
    return 0 if len(observations.levels) > 1 or len(observations.cuts) else min(round(4 * observations.spacing), 48)


@dataclass(frozen=True)
class Params:
    bending: float = param("the plate's stiffness", 1.0, positive=True)
    tension: float = param("flattens the surface between the data, against overshoot", None)
    fit: float = param("how closely the data is followed; lower it for noisy data", None, positive=True)
    pull: float = param("for contours: the pull toward the middle of each band", None)
    stretch: float = param("how much longer features run east to west than north to south", None, positive=True)
    margin: int = param(
        "how many cells the plate reaches past the grid, which steadies its rim", _margin, kind=int, high=500
    )


def band_middles(observations: Observations, first: ndarray) -> tuple[ndarray, ndarray]:
    """Which cells lie between contours, and their bands' middles. `first` tells which side is up."""
    from scipy import ndimage

    levels = observations.levels
    drawn = np.zeros(observations.shape, bool)
    vertices = np.rint(observations.heights.places[observations.heights.lines >= 0]).astype(int)
    drawn[*np.clip(vertices, 0, np.array(observations.shape) - 1).T] = True
    regions, count = ndimage.label(~drawn)
    sizes = np.bincount(regions.ravel(), minlength=count + 1)
    bands = np.searchsorted(levels, first)
    # A region enclosed by contours is one band, even where the first solve overshoots. If much of it
    # disagrees, a contour has a gap, and each cell goes by itself.
    common = np.searchsorted(levels, np.bincount(regions.ravel(), first.ravel(), count + 1) / np.maximum(sizes, 1))
    agreed = np.bincount(regions.ravel(), (common[regions] == bands).ravel(), count + 1) > 0.6 * sizes
    bands = np.where(agreed[regions], common[regions], bands)
    # Summits and pits seldom fill a whole interval.
    outer = levels[[0, -1]] + 0.7 * (levels[[0, -1]] - levels[[1, -2]])
    edges = np.concatenate([outer[:1], levels, outer[1:]])
    return ~drawn, ((edges[1:] + edges[:-1]) / 2)[bands]


def solve(observations: Observations, p: Params, run: Run, stop: Stop = EXACT) -> ndarray:
    first = None
    rows, columns = observations.shape
    down, across = observations.steps
    observations = replace(
        observations,
        shape=(rows + 2 * p.margin, columns + 2 * p.margin),
        steps=(down * p.stretch**0.5, across / p.stretch**0.5),
        heights=replace(observations.heights, places=observations.heights.places + p.margin),
        cuts=observations.cuts + p.margin,
    )
    weights: dict[str, Any] = {"fit": p.fit, "tension": p.tension, "bending": p.bending}
    if p.pull and len(observations.levels) > 1:
        first = thin_plate(observations, run.inner(), ROUGH, **weights)
        between, middles = band_middles(observations, first)
        weights |= {"anchoring": p.pull * between, "goal": middles}
    surface = thin_plate(observations, run, stop, "surface", start=first, **weights)
    return surface[p.margin : p.margin + rows, p.margin : p.margin + columns]


def _tune(observations: Observations, given: Mapping[str, Any]) -> dict[str, Any]:
    bending = given.get("bending", 1.0)
    return _validation.choose(
        observations, given, lambda kept, weights: solve(kept, Params(bending, **weights, margin=0), Run(), TRIAL)
    )


METHOD = Method(
    name="terrain",
    energy=__doc__,
    summary="A smooth terrain from contours and points",
    choose="For elevation models, and any smooth field. The fastest method, and it tunes itself to noisy data.",
    source="This project's own",
    params=Params,
    solve=solve,
    solvers=("multigrid",),
    dims=(2,),
    tune=_tune,
    takes_vectors=False,
    takes_constraints=True,
    is_local=True,
)
