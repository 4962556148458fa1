"""A colour sensor's mosaic. Its four sites are denoised as four channels of half the size, and put back."""

import numpy as np
from numpy import ndarray

PATTERNS = ("RGGB", "BGGR", "GRBG", "GBRG")


def _sites(pattern: str) -> list[tuple]:
    """Where red, the two greens and blue lie."""
    order = sorted(range(4), key=lambda k: "RGB".index(pattern[k]))
    return [(..., slice(k // 2, None, 2), slice(k % 2, None, 2)) for k in order]


def split(mosaic: ndarray, pattern: str) -> ndarray:
    """(1, *space) as (4, *half). An odd side is made even by its last row or column of the same colours."""
    even = np.pad(mosaic[0], [(0, 0)] * (mosaic.ndim - 3) + [(0, size % 2) for size in mosaic.shape[-2:]], "reflect")
    return np.stack([even[site] for site in _sites(pattern)])


def join(channels: ndarray, pattern: str, shape: tuple[int, ...]) -> ndarray:
    """The inverse of `split`."""
    even = np.empty((*channels.shape[1:-2], *(2 * size for size in channels.shape[-2:])), channels.dtype)
    for site, channel in zip(_sites(pattern), channels):
        even[site] = channel
    return even[None, ..., : shape[-2], : shape[-1]]


def is_shown(window: ndarray) -> bool:
    """Whether a 2-D window is plainly a mosaic: along both axes, cells two apart are more alike than neighbours."""
    if min(window.shape) < 32 or not np.isfinite(window).all():
        return False
    plane = window.astype(float)
    near, far = (np.array([np.abs(one[lag:] - one[:-lag]).mean() for one in (plane, plane.T)]) for lag in (1, 2))
    # And it keeps its phase, which a fine texture does not.
    means = [plane[site].mean() for site in _sites("RGGB")]
    return bool((near > 1.05 * far).all() and far.min() > 0 and np.ptp(means) > 0.3 * near.mean())


def simulate(colours: ndarray, pattern: str) -> ndarray:
    """(3, *space) as the mosaic (1, *space) that a sensor sees."""
    mosaic = np.empty_like(colours[:1])
    for site, colour in zip(_sites(pattern), (0, 1, 1, 2)):
        mosaic[0][site] = colours[colour][site]
    return mosaic
