"""tvrestore.enlarge."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import BlurWarning, NoiseWarning
from ..lazy import Repeated
from ..result import Result
from ..tasks import arrays, runs
from ..tasks.enlarge.task import Enlarge, factors_of
from ..tasks.request import Request
from . import _arrays


def enlarge(
    image: ArrayLike,
    scale: int | Sequence[int] = 2,
    method: str | None = None,
    *,
    psf: ArrayLike | str | None = None,
    sigma: float | None = None,
    strength: float = 1.0,
    noise: str | None = None,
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
    """Enlarge an image or a volume. Reduced again by a bicubic filter, the result is the input without its noise.

    Parameters
    ----------
    image
        Any real array. A NaN cell becomes a block of NaN.
    scale
        A whole factor from 2 to 8, or one from 1 to 8 for each axis of space.
    method
        A name from `tvrestore methods enlarge`. The default is "nonlocal-tv-stokes".
    psf
        A blur that the input shows, in the input's pixels, as for `deblur`. By default none is undone.
    sigma, strength, noise
        As for `denoise`, or with `psf` for `deblur`, which restores the input first. `sigma=0` leaves it as it is.
    out
        An array of the enlarged shape.

    The other arguments are those of `denoise`.

    Examples
    --------
    >>> import numpy as np, tvrestore
    >>> disc = np.hypot(*np.mgrid[-16:16, -16:16]) < 10
    >>> tvrestore.enlarge(disc, 3).image.shape
    (96, 96)
    """
    run = runs.start_run(tol, max_iter, callback)
    request = Request(
        method, solver, params, sigma, strength, noise, spacing, slicewise, psf=psf, micrometres=spacing, scale=scale
    )
    budget = _arrays.budget_for(memory, out)
    planes = _arrays.ChannelsFirst.of(image, channel_axis, in_pieces=budget is not None)
    factors = factors_of(request, planes.shape[1:])
    of_array = factors if planes.axis is None else tuple(np.insert(factors, planes.axis, 1).tolist())
    repeated = replace(planes, array=Repeated(planes.array, of_array))
    with runs.on_cores(jobs):
        result = _arrays.restore(Enlarge(request, factors), repeated, budget, out, run)
    for message in result.details.get("warnings", ()):
        warnings.warn(message, NoiseWarning if psf is None else BlurWarning, stacklevel=2)
    return result
