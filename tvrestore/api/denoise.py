"""tvrestore.denoise."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from ..errors import NoiseWarning
from ..result import Result
from ..tasks import arrays, runs
from ..tasks.denoise.task import Denoise
from ..tasks.request import Request
from . import _arrays


def denoise(
    image: ArrayLike,
    method: str | None = None,
    *,
    sigma: float | None = None,
    strength: float = 1.0,
    noise: str | None = None,
    bayer: str | None = None,
    stripes: str | None = None,
    mask: ArrayLike | None = None,
    keep_luma: bool = False,
    wrap: bool = False,
    period: float | None = None,
    padding: float | None = None,
    components: int | None = None,
    reduction: int | None = None,
    channel_axis: arrays.ChannelAxis = "auto",
    spacing: Sequence[float] | None = None,
    slicewise: bool = False,
    solver: str | None = None,
    tol: float | None = None,
    max_iter: int | None = None,
    callback: runs.Callback = None,
    jobs: int | None = None,
    memory: int | str | None = None,
    out: Any = None,
    **params: Any,
) -> Result:
    """Remove noise from a signal, an image or a volume.

    Parameters
    ----------
    image
        Any real or complex array. It is not modified. NaN and infinite cells stay as they are.
    method
        A name from `tvrestore methods`. The default is "nonlocal-tv-stokes". It is
        "oriented-tv-stokes" for signals and tiny images, and when its parameters or a solver are given.
    sigma
        The noise's standard deviation, in the image's units. By default it is estimated.
    strength
        Multiplies the automatically chosen weight. Above 1 is smoother.
    noise
        The default, "auto", measures the noise's level at each brightness, and its spectrum, unless it is plainly
        white. "measured" always does. A named kind constrains that: "gaussian" (white), "camera", "poisson" (photon
        noise; parameters `gain` and `dark`), "impulse" (outliers), "speckle", "rician", "varying" or "jpeg". With
        `sigma`, the default is "gaussian". Compression is found by itself, unless other noise outweighs it.
    bayer
        The order of a raw mosaic's sites, such as "RGGB". The result is a mosaic too.
    stripes
        "rows" or "columns", if each has an offset of its own.
    mask
        Only the cells that are True change. It has the image's shape, with or without the channel axis.
    keep_luma
        Remove colour noise alone.
    wrap
        The last axis of space is a circle, as in a panorama.
    period
        The values are angles that repeat after so much, such as 360.
    padding
        Areas of this value are no data, and stay as they are. By default such areas are found.
    components
        How many components the bands share, or 0 to denoise the bands themselves. By default that is found, if
        there are many bands.
    reduction
        Denoise a copy that is so many times smaller, for a scan that is finer than its grain. By default that is found.
    channel_axis
        The axis that holds channels, or None. "auto" takes a last or first axis of up to 4 entries.
    spacing
        The size of a cell along each axis of space. Only the ratios matter.
    slicewise
        Treat a volume as separate 2-D images.
    solver, tol, max_iter
        One of the method's solvers, and its stopping rule. `tol=0` runs exactly `max_iter` iterations.
    callback
        Called with each `Record` as it joins the history.
    jobs
        The number of cores to use. By default, all.
    memory, out
        Work tile by tile within so many bytes, such as "2GB", and fill `out`, which becomes the result's image.
        With either, `image` and `out` may be memory maps or Zarr arrays, and are never loaded whole.
    **params
        The method's parameters, in the image's units. Those not given are chosen from the image.

    Warns
    -----
    NoiseWarning
        If the evidence for the noise is weak, or the result still holds it. The result's `details` have the same
        `warnings`, and a `noise_description` in plain words.

    Examples
    --------
    >>> import numpy as np, tvrestore
    >>> noisy = np.random.default_rng(0).normal(100, 10, (64, 64))
    >>> result = tvrestore.denoise(noisy, "rof", weight=20.0)
    >>> result.converged, bool(result.image.std() < 1)
    (True, True)
    """
    params.pop("shots", None)  # the rest of a video's params are those of its first shot, and suit an array
    run = runs.start_run(tol, max_iter, callback)
    request = Request(method, solver, params, sigma, strength, noise, spacing, slicewise, bayer=bayer, stripes=stripes)
    request = replace(request, keep_luma=keep_luma, wrap=wrap, period=period)
    request = replace(request, padding=padding, components=components, reduction=reduction)
    budget = _arrays.budget_for(memory, out)
    planes = _arrays.ChannelsFirst.of(image, channel_axis, in_pieces=budget is not None)
    marks: Any = mask if mask is None or hasattr(mask, "shape") else arrays.as_array(mask, "the mask")
    region = None if mask is None else _arrays.Marks(planes, marks)
    with runs.on_cores(jobs):
        result = _arrays.restore(Denoise(request, region), planes, budget, out, run)
    for message in result.details.get("warnings", ()):
        warnings.warn(message, NoiseWarning, stacklevel=2)
    return result
