"""tvrestore.estimate_noise."""

from dataclasses import dataclass, field
from typing import Any

from numpy.typing import ArrayLike

from .. import noise as noises
from ..errors import unknown
from ..noise.description import describe
from ..tasks import arrays, runs
from ..tasks.denoise.denoiser import noise_of
from ..tasks.request import Request
from ..tiling.fill_values import Blanked, FillValues
from . import _arrays


@dataclass(frozen=True)
class NoiseEstimate:
    """The noise that `denoise` would assume in an array.

    Attributes
    ----------
    sigma
        The standard deviation of white noise, in the array's units; over several channels, its root mean square.
        For any other kind, it is the white noise that needs the same smoothing as the variance-stabilised data.
    kind
        A name that `denoise` takes as `noise`, such as "gaussian" or "measured".
    description
        The noise in words, with its range of deviations in the array's units.
    params
        The keyword arguments of `denoise` that repeat the model. Give `sigma` too, to fix the level as well.
    """

    sigma: float
    kind: str
    description: str
    params: dict[str, Any] = field(repr=False)


def estimate_noise(
    image: ArrayLike,
    *,
    noise: str | None = None,
    bayer: str | None = None,
    stripes: str | None = None,
    channel_axis: arrays.ChannelAxis = "auto",
    slicewise: bool = False,
    jobs: int | None = None,
    **params: Any,
) -> NoiseEstimate:
    """Estimate the noise of a signal, an image or a volume as `denoise` does, and restore nothing.

    Parameters
    ----------
    image
        Any real or complex array. NaN and infinite cells are left out. It is never loaded whole, so it may be a
        memory map or a Zarr array.
    noise
        The kind of noise, as for `denoise`. By default it is chosen from the evidence.
    bayer
        The order of a raw mosaic's sites, such as "RGGB".
    stripes
        "rows" or "columns", if each has an offset of its own. The estimate is of the noise besides those offsets.
    channel_axis
        The axis that holds channels, or None. "auto" takes a last or first axis of up to 4 entries.
    slicewise
        Treat a volume as separate 2-D images.
    jobs
        The number of cores to use. By default, all.
    **params
        Parameters of the named kind that are known, such as `dark` for "poisson". The rest are estimated.

    Examples
    --------
    >>> import numpy as np, tvrestore
    >>> first, second = np.random.default_rng(0).normal(100, 10, (2, 128, 128))
    >>> noise = tvrestore.estimate_noise(first)
    >>> noise.kind, round(noise.sigma)
    ('gaussian', 10)
    >>> tvrestore.denoise(second, sigma=noise.sigma, **noise.params).sigma == noise.sigma
    True
    """
    _, others = noises.split(noise, params)
    if others:
        kind = noises.KINDS.get(noise or "auto", noises.Gaussian)
        raise unknown(f"parameter of {kind.name} noise", next(iter(others)), kind.parameters())
    request = Request(params=params, noise=noise, slicewise=slicewise, bayer=bayer, stripes=stripes)
    planes = _arrays.ChannelsFirst.of(image, channel_axis, in_pieces=True)
    with runs.on_cores(jobs):
        fills = FillValues.of(planes)
        fitted, packing = noise_of(Blanked(planes, fills) if fills else planes, request)
        model = fitted.model
        description = describe(model, fitted.sample, fitted.sigma)
    repeating = {"noise": model.name} | model.values() | packing.values()
    return NoiseEstimate(fitted.sigma, model.name, description, repeating)
