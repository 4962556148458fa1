"""scikit-image's restorers, as labelled baselines. Each takes and returns (channels, *space)."""

from collections.abc import Callable

from numpy import ndarray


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


# By task and name: the function, and the settings that it takes.
BASELINES: dict[str, dict[str, tuple[Callable[..., ndarray], set[str]]]] = {
    "denoise": {"skimage-tv": (_tv, {"sigma", "weight"}), "skimage-nl-means": (_nl_means, {"sigma", "h"})},
    "inpaint": {"skimage-biharmonic": (_biharmonic, set())},
    "reconstruct": {},
}
