"""v = tv(f),   and then in each round:   y = argmin F(y) + ½·μ·‖y − (¾·u + ¼·v)‖²,   u = groups(y, v)

This is plug and play, from u = v. The denoiser filters groups of similar patches, as nonlocal-tv-stokes does, at a
noise level that falls from `level` to a third of it. μ is 1.5 times the weight over that level. v is the pilot of every
round, and no network is used, so the denoiser is linear and cannot feed on its own errors. The share of v makes the
rounds settle where the data says nothing."""

from dataclasses import dataclass

import numpy as np
from numpy import ndarray

from ...parameters import param
from ...solvers import patch_groups, plug_and_play
from ...solvers.run import Run
from .. import priors
from ..spec import Method
from ._base import FIT, Indirect, mean_slope, smoothing

# These four were chosen on CT, MRI, blur and missing pixels together.
LEVEL_PER_SLOPE = 2.0  # the first round's noise level, over the mean slope of tv's result
FALL = 3.0  # the first level over the last
COUPLING = 1.5  # μ·level over the weight
ANCHOR = 0.25  # tv's share of each round's start, and so the least share of the error that a round removes


@dataclass(frozen=True)
class Params:
    weight: float = smoothing()
    level: float | None = param(
        "the noise that the first round removes; by default twice tv's mean slope", None, unit=1
    )
    rounds: int = param("how often the scene is fitted and denoised", 12, kind=int, high=10_000)


def solve(problem: Indirect, p: Params, run: Run) -> ndarray:
    pilot = problem.minimise(priors.total_variation(problem.steps, p.weight, problem.threshold), run, "pilot")
    first = p.level
    if first is None:
        first = run.found.setdefault("level", LEVEL_PER_SLOPE * mean_slope(pilot, problem.steps))
    if not p.weight * first:
        return pilot
    guide = pilot.astype(np.float32)
    depth, radius = (2, 4) if pilot.ndim > 3 else (0, 12)

    def nearest(scene: ndarray, level: float) -> ndarray:
        anchored = scene + ANCHOR * (pilot - scene)
        return problem.degradation.nearest(anchored, problem.data, COUPLING * p.weight / level)

    def denoise(scene: ndarray, level: float) -> ndarray:
        variances = np.full((len(scene), 8, 8), level**2)
        filtered = patch_groups.filtered(scene.astype(np.float32), guide, variances, None, radius, 1, depth=depth)
        return np.clip(filtered.astype(float), *problem.bounds)

    return plug_and_play.solve(nearest, denoise, pilot, np.geomspace(first, first / FALL, p.rounds).tolist(), run)


METHOD = Method(
    name="nonlocal-tv",
    energy=f"{__doc__}\n\n{FIT}",
    summary="Total variation, and then groups of similar patches",
    choose="For shapes that repeat, such as long edges and stripes. On irregular detail, tv can be sharper.",
    source="This project's own, after Venkatakrishnan, Bouman and Wohlberg's plug-and-play priors",
    params=Params,
    solve=solve,
    solvers=("admm",),
    dims=(2, 3),
    weighted_like="tv",
)
