"""u = tv(f),   and then in each round:   y = argmin F(y) + ½·μ·‖y − u‖²,   u = groups(y, rof(y))

This is plug and play. The denoiser filters groups of similar patches, as nonlocal-tv-stokes does, at a noise level that
falls from `level` to a third of it. μ is 1.5 times the weight over that level. It has no fitted network, which over
many rounds would invent structure that the data does not forbid."""

from dataclasses import dataclass

import numpy as np
from numpy import ndarray

from ...parameters import param
from ...solvers import fused_tv, patch_groups, plug_and_play
from ...solvers.run import Run, Stop
from .. import priors
from ..spec import Method
from ._base import FIT, Indirect, mean_slope, smoothing

# These four were chosen on CT, MRI, blur and missing pixels together.
LEVEL_PER_SLOPE = 2.0  # the first round's noise level, over the mean slope of tv's result
FALL = 3.0  # the first level over the last
COUPLING = 1.5  # μ·level over the weight
PILOT_WEIGHT = 0.7  # over the level
PILOT_STOP = Stop(2e-2, 200, 10)  # the groups gain nothing from a closer pilot


@dataclass(frozen=True)
class Params:
    weight: float = smoothing()
    level: float | None = param(
        "the noise that the first round removes; by default twice tv's mean slope", None, unit=1
    )
    rounds: int = param("how often the scene is fitted and denoised", 12, kind=int, high=10_000)


def _denoised(scene: ndarray, level: float, steps: tuple[float, ...]) -> ndarray:
    noisy = scene.astype(np.float32)
    pilot = fused_tv.solve(
        noisy, PILOT_WEIGHT * level, Run(), "pilot", PILOT_STOP, gains=(1.0,) * len(noisy), steps=steps
    )
    variances = np.full((len(noisy), 8, 8), level**2)
    depth, radius = (2, 4) if noisy.ndim > 3 else (0, 12)
    return patch_groups.filtered(noisy, pilot, variances, None, radius, 1, depth=depth).astype(float)


def solve(problem: Indirect, p: Params, run: Run) -> ndarray:
    scene = problem.minimise(priors.total_variation(problem.steps, p.weight, problem.threshold), run, "pilot")
    first = (
        run.found.setdefault("level", LEVEL_PER_SLOPE * mean_slope(scene, problem.steps))
        if p.level is None
        else p.level
    )
    if not p.weight * first:
        return scene

    def nearest(scene: ndarray, level: float) -> ndarray:
        return problem.degradation.nearest(scene, problem.data, COUPLING * p.weight / level)

    def denoise(scene: ndarray, level: float) -> ndarray:
        return np.clip(_denoised(scene, level, problem.steps), *problem.bounds)

    return plug_and_play.solve(nearest, denoise, scene, np.geomspace(first, first / FALL, p.rounds).tolist(), run)


METHOD = Method(
    name="nonlocal-tv",
    energy=f"{__doc__}\n\n{FIT}",
    summary="Total variation, and then groups of similar patches",
    choose="For texture and fine lines, which tv flattens.",
    source="This project's own, after Venkatakrishnan, Bouman and Wohlberg's plug-and-play priors",
    params=Params,
    solve=solve,
    solvers=("admm",),
    dims=(2, 3),
    weighted_like="tv",
)
