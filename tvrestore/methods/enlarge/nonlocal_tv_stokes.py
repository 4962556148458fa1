"""u = P(Lanczos(f)),   then in each round:  v = P(D(u, σ)),  u = 2·v − u;   result = P(v + level·net(v))

This is plug and play. P projects on the scenes that are reduced to f, by the antialiased bicubic filter. D is the
denoiser nonlocal-tv-stokes, and σ falls from round to round. In a colour picture the rounds are for luma, and chroma
follows its edges. A small fitted network corrects both.

A volume is enlarged within its slices, and then across them, as the mean of the two other planes.
f is the input after `denoise` or `deblur`.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy import ndarray

from ... import fitted
from ...degradations.shrink import Shrink, resampled
from ...parameters import param
from ...solvers import guided, plug_and_play
from ...solvers.correction import Evidence, correction
from ...solvers.run import Run
from ...threads import spread
from ..denoise.nonlocal_tv_stokes import as_prior
from ..spec import Method
from ._base import INPUT, Bounded, Reduced

# These three were chosen on photographs, at factors of 2, 3 and 4.
FIRST_SIGMA = 0.8  # over the level, and over the factor
LAST_SIGMA = 0.4  # over the level
RELAXATION = 2.0  # a round goes so many times its step, which saves a third of the rounds
MAX_FACTOR = 4  # the data says nothing of finer detail, so a larger factor is reached by interpolation
CHROMA_LEVEL = 0.5  # over luma's
GUIDE_WIDTH = 1.5  # in the input's pixels
GUIDE_FLOOR = 0.25  # over the level


@dataclass(frozen=True)
class Params(Bounded):
    level: float = param("the size of the detail that is missing", lambda stats: stats.detail, unit=1, tuned=True)
    rounds: int = param("how often the scene is denoised and fitted", 5, kind=int, low=1, high=1000)
    views: int = param(
        "how many mirrored views the correction averages; 0 leaves out every network", 2, kind=int, high=8
    )


def evidence(data: ndarray, shrink: Shrink, p: Params, run: Run) -> Evidence:
    """The rounds, for one plane of grey, or of luma and chroma."""
    start = shrink.interpolated(data)
    denoised = start[:1]
    largest = max(shrink.factors)

    def step(scene: ndarray, sigma: float) -> ndarray:
        nonlocal denoised
        denoised = as_prior(scene, sigma, min(p.views, 1))
        return scene + RELAXATION * (shrink.nearest(denoised, data[:1]) - scene)

    sigmas = np.geomspace(FIRST_SIGMA * largest, LAST_SIGMA, p.rounds) * p.level
    plug_and_play.solve(lambda scene, _: scene, step, start[:1], sigmas.tolist(), run)
    image = start.copy()
    image[:1] = shrink.nearest(denoised, data[:1])
    is_colour = len(data) == 3
    if is_colour:
        start[1:] += guided.detail(start[1:], start[0], image[0], GUIDE_WIDTH * largest, GUIDE_FLOOR * p.level)
        image[1:] = (image[1:] + start[1:]) / 2
    levels = p.level * np.array([1, CHROMA_LEVEL, CHROMA_LEVEL])[: len(data)]
    traits = [math.log(largest / 3), math.log(min(shrink.factors) / largest), is_colour, 0, 0, 0]
    return Evidence(start, np.concatenate([denoised, image[1:]]), image, levels, np.array(traits, np.float32))


def _plane(data: ndarray, factors: tuple[int, ...], p: Params, run: Run) -> ndarray:
    if max(factors) == 1:
        return data
    found = evidence(data, Shrink(tuple(min(factor, MAX_FACTOR) for factor in factors)), p, run)
    image = found.image
    if p.views:
        image = image + correction(fitted.layers("correction-enlarge"), found, p.views)
    shrink = Shrink(factors)
    return shrink.nearest(resampled(image, shrink.scene_shape(data)), data)


def _planes(data: ndarray, axis: int, factors: tuple[int, ...], p: Params) -> ndarray:
    """Each plane of (channels, *volume) across an axis."""
    return np.stack(spread(lambda plane: _plane(plane, factors, p, Run()), np.moveaxis(data, axis, 0)), axis)


def _enlarged(data: ndarray, shrink: Shrink, p: Params, run: Run) -> ndarray:
    if data.ndim == 3:
        return _plane(data, shrink.factors, p, run)
    depth, *in_slice = shrink.factors
    slices = _planes(data, 1, tuple(in_slice), p)
    run.count(p.rounds, True)
    if depth == 1:
        return slices
    return (_planes(slices, 2, (depth, 1), p) + _planes(slices, 3, (depth, 1), p)) / 2


def solve(problem: Reduced, p: Params, run: Run) -> ndarray:
    if p.level < 1e-7:  # below the rounding of the data
        return problem.start
    data = problem.data.astype(np.float32)
    if problem.is_colour:  # luma is the sum of three colours, over √3
        return _enlarged(data, problem.degradation, replace(p, level=p.level * 3**0.5), run)
    return np.concatenate([_enlarged(band, problem.degradation, p, run) for band in data[:, None]])


METHOD = Method(
    name="nonlocal-tv-stokes",
    energy=__doc__,
    summary="Denoise by groups of patches and fit the data, in turn",
    choose="The most accurate here, on photographs, drawings and volumes.",
    source="This project's own, after Zhang and others' \"Plug-and-play image restoration with deep denoiser prior\"",
    params=Params,
    solve=solve,
    solvers=("admm",),
    dims=(2, 3),
    passed_on=INPUT,
    footprint=90,
)
