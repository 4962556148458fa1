"""Labelled baselines: scikit-image's restorers, and Lanczos. Each takes and returns (channels, *space)."""

from collections.abc import Callable

import numpy as np
from numpy import ndarray

from ..degradations.shrink import resampled


def _tv(image: ndarray, sigma: float, weight: float | None = None) -> ndarray:
    from skimage.restoration import denoise_tv_chambolle

    return denoise_tv_chambolle(image, weight=weight or 0.8 * sigma, channel_axis=0)


def _nl_means(image: ndarray, sigma: float, h: float | None = None) -> ndarray:
    from skimage.restoration import denoise_nl_means

    h = h or (0.8 if len(image) == 1 else 0.6) * sigma
    if len(image) == 1:  # it would drop a channel axis of one entry, and then move the wrong axis back
        return denoise_nl_means(image[0], 5, 6, h, sigma=sigma, preserve_range=True)[None]
    return denoise_nl_means(image, 5, 6, h, sigma=sigma, preserve_range=True, channel_axis=0)


def _biharmonic(image: ndarray, hole: ndarray) -> ndarray:
    from skimage.restoration import inpaint_biharmonic

    return inpaint_biharmonic(image, hole, channel_axis=0)


def _padded(restore: Callable[[ndarray], ndarray], image: ndarray, psf: ndarray) -> ndarray:
    """scikit-image takes the border to be periodic or dark, so each channel gets a rim, and a range from 0 to 1."""
    low = np.nanmin(image, initial=0)
    span = np.nanmax(np.abs(image)) or 1
    rim = [(0, 0)] * (image.ndim - psf.ndim) + [(2 * size, 2 * size) for size in psf.shape]
    wide = np.pad(np.nan_to_num((image - low) / span), rim, "edge")
    for index in np.ndindex(wide.shape[: -psf.ndim]):
        wide[index] = restore(wide[index])
    return low + span * wide[tuple(slice(before, before + size) for (before, _), size in zip(rim, image.shape))]


def _wiener(image: ndarray, psf: ndarray, balance: float = 0.01) -> ndarray:
    from skimage.restoration import wiener

    return _padded(lambda plane: wiener(plane, psf, balance, clip=False), image, psf)


def _richardson_lucy(image: ndarray, psf: ndarray, iterations: float = 30) -> ndarray:
    from skimage.restoration import richardson_lucy

    return _padded(lambda plane: richardson_lucy(plane, psf, round(iterations), clip=False), image, psf)


# By task and name: the function, and the settings that it takes.
BASELINES: dict[str, dict[str, tuple[Callable[..., ndarray], set[str]]]] = {
    "denoise": {"skimage-tv": (_tv, {"sigma", "weight"}), "skimage-nl-means": (_nl_means, {"sigma", "h"})},
    "deblur": {"skimage-wiener": (_wiener, {"balance"}), "skimage-richardson-lucy": (_richardson_lucy, {"iterations"})},
    "inpaint": {"skimage-biharmonic": (_biharmonic, set())},
    "enlarge": {"lanczos": (resampled, set())},
    "reconstruct": {},
}
