"""The pilot of nonlocal-tv-stokes: oriented-tv-stokes, solved only as closely as the patch groups need.

Directions and chroma are smooth, so both are found on the means of 2×2 pixels, or of 2×2×2 voxels.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from numpy import ndarray

from ...operators.sampling import halve
from ...solvers import fused_tv
from ...solvers.run import Run, Stop
from ...solvers.smoothing import doubled, gaussian
from . import oriented_tv_stokes as oriented
from ._base import Noisy

STOP = Stop(8e-2, 5_000, 10)  # the patch groups gain nothing from a pilot that is solved more closely
BLUR = 0.75  # of the directions' window: the blur that stands in for a first step of no iterations
# What each parameter is multiplied by at half size. Slopes double there, and the noise halves.
HALVED = {"delta": 0.2, "window": 0.5, "eps": 2.0, "huber": 2.0, "weight": 0.35}
LUMA_ALONE = 0.8  # luma's share of the weight, once it no longer shares its penalty with chroma
DETAIL_WINDOW = 1.5  # pixels, over which the energy of chroma's finest detail is averaged
DETAIL_MARGIN = 1.2  # and how many times the noise's variance it must exceed to be kept
SMALLEST = 16  # the side of an image that is worth halving
FEWEST_SLICES = 8  # and the slices of a stack


def _guide(source: Noisy, p: oriented.Params, run: Run, steering: int) -> ndarray:
    """The first step, or what stands in for it."""
    if not steering:
        return gaussian(source.data, [BLUR * p.window / h for h in source.steps])
    return oriented.first_step(source, p, run, Stop(10.0, 1_000, steering))  # one stride, unless tol is given


def _with_detail(smooth: ndarray, noisy: ndarray, variance: float) -> ndarray:
    """Chroma from half size, with as much of what it lacks as a local Wiener filter passes."""
    detail = noisy - smooth
    energy = gaussian(np.einsum("c...,c...->...", detail, detail), [DETAIL_WINDOW] * 2)
    floor = np.float32(max(DETAIL_MARGIN * variance * len(noisy), 1e-30))
    detail *= 1 - floor / np.maximum(energy, floor)
    return np.add(smooth, detail, out=detail)


def full_size(noisy: Noisy, p: oriented.Params, run: Run, steering: int) -> ndarray:
    """Both steps on the image itself. In an image, the first takes `steering` iterations."""
    if noisy.data.ndim > 3:
        return oriented.solve(noisy, p, run)
    return oriented.solve(noisy, p, run, partial(_guide, steering=steering), STOP)


def half_size(noisy: Noisy, p: oriented.Params, run: Run, steering: int, level: float) -> ndarray:
    """The first step, and chroma's second, at half size. `level` is the noise's."""
    data = noisy.data
    depths, steps = data.shape[1:-2], noisy.steps
    dims = 3 if depths and depths[0] >= FEWEST_SLICES and steps[0] < 2 * min(steps) else 2
    shape = data.shape[-dims:]
    if not p.weight or min(shape[-2:]) < SMALLEST:
        return full_size(noisy, p, run, steering)
    half = noisy.of(halve(data, dims), steps=(*(step / 2 for step in steps[:-dims]), *steps[-dims:]))
    small = replace(p, **{name: by * getattr(p, name) for name, by in HALVED.items()})
    metric = oriented.metric(_guide(oriented.leading(half, p), small, run, steering), half.steps, small)
    second_step = partial(fused_tv.solve, run=run, stop=STOP, gains=noisy.gains)
    at_full_size = partial(second_step, step="image", steps=steps, huber=p.huber, metric=doubled(metric, shape))
    if p.coupling != "opponent" or len(data) == 1:
        return at_full_size(data, p.weight)

    coupled = len(data) ** ((4 - p.chroma) / 6)  # by which the rule for the weight raised it
    luma = at_full_size(data[:1], LUMA_ALONE * p.weight / max(coupled, 1), gains=noisy.gains[:1])
    chroma = second_step(half.data, small.weight, step="chroma", steps=half.steps, huber=small.huber, metric=metric)
    return np.concatenate([luma, _with_detail(doubled(chroma[1:], shape), data[1:], level**2)])
