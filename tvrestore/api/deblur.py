"""tvrestore.deblur."""

import warnings
from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike

from ..errors import BlurWarning
from ..result import Result
from ..tasks import arrays, runs
from ..tasks.deblur.task import Deblur
from ..tasks.request import Request
from . import _arrays


def deblur(
    image: ArrayLike,
    psf: ArrayLike | str | Sequence[ArrayLike | str] | None = None,
    method: str | None = None,
    *,
    sigma: float | None = None,
    strength: float = 1.0,
    noise: str | None = None,
    linear: bool = False,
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
    """Undo a blur in a signal, an image or a volume. `result.details["psf"]` is the PSF that was used.

    Parameters
    ----------
    image
        Any real array: the scene convolved with the PSF, plus noise. NaN cells stay so, and are left out of the fit.
    psf
        An array whose centre is at index `size // 2`. It may have a background and any sum. Or "gaussian:S", with
        one S or one for each axis, "disc:R", "motion:LENGTH,DEGREES", or "widefield:NA,WAVELENGTH_NM[,INDEX]" or
        "confocal:...", which take `spacing` in micrometres. A list has one for each channel. By default the blur is
        found from the picture, and "shake" or "shake:SIZE" insists on a kernel of any shape.
    method
        A name from `tvrestore methods`. The default is "nonlocal-tv", or "tv" for signals and tiny images.
    noise
        "gaussian", the default, or "poisson" for photon counts, which keeps the result above the dark level.
    linear
        The values are sRGB, and are deblurred in linear light.

    The other arguments are those of `denoise`.

    Examples
    --------
    >>> import numpy as np, tvrestore
    >>> bar = np.convolve(np.repeat([0.0, 9.0, 0.0], 10), np.ones(5) / 5, "same")
    >>> tvrestore.deblur(bar, np.ones(5), weight=0.01).image[8:12].round().astype(int).tolist()
    [0, 0, 9, 9]
    """
    run = runs.start_run(tol, max_iter, callback)
    request = Request(
        method, solver, params, sigma, strength, noise, spacing, slicewise, psf=psf, linear=linear, micrometres=spacing
    )
    budget = _arrays.budget_for(memory, out)
    planes = _arrays.ChannelsFirst.of(image, channel_axis, in_pieces=budget is not None)
    with runs.on_cores(jobs):
        result = _arrays.restore(Deblur(request), planes, budget, out, run)
    for message in result.details.get("warnings", ()):
        warnings.warn(message, BlurWarning, stacklevel=2)
    return result
