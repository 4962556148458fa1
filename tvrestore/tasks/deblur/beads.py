"""Make a PSF of a measured array, such as the image of a bead: without its background, centred, and to scale."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy import ndarray
from numpy.typing import ArrayLike

from ...errors import InputError

MEDIAN_SIZE = 0.6745  # of a Gaussian variable of deviation 1
SYMMETRIC = 0.9  # the likeness to its own reflection from which a PSF is a spot, and no path
OFF_CENTRE = 1.2  # cells; an even side alone puts a peak half a cell off along each axis
SAME_STEP = 0.02  # steps that differ by a smaller share are taken to be equal
KEPT = 0.9  # the share of its light that a PSF must keep if it is cut down to the image's width
log = logging.getLogger("tvrestore")


@dataclass(frozen=True)
class Sampled:
    """A PSF whose cells are `steps` times as long as the image's, along each of its last axes."""

    values: ndarray
    steps: Sequence[float]


def _unwrapped(psf: ndarray) -> ndarray:
    """A PSF that was stored for an FFT has its peak in the corners."""

    def spread(values: ndarray) -> float:
        return float(np.argwhere(values >= (values.max() + np.median(values)) / 2).var(axis=0).sum())

    shifted = np.fft.fftshift(psf)
    if min(psf.shape) < 5 or spread(shifted) >= 0.25 * spread(psf):
        return psf
    log.info("the PSF's peak lies in its corners, as for an FFT, and is moved to its middle")
    return shifted


def _without_background(psf: ndarray) -> ndarray:
    """A measured PSF lies on a level. It shows as a rim that is no lower than the cells just inside it.

    Only the focal plane's rim counts, since in other planes a widefield PSF's cones of light reach that far.
    """
    from scipy.ndimage import uniform_filter

    focus = psf[np.unravel_index(psf.argmax(), psf.shape)[0]] if psf.ndim == 3 else psf
    inner = tuple(slice(1, -1) if size >= 5 else slice(None) for size in focus.shape)
    depth = np.zeros(focus.shape, int)
    depth[inner] += 1
    depth[inner][inner] += 1
    rim = focus[depth == 0]
    next_in = focus[depth == 1]
    if rim.size < 4 or not next_in.size or not (level := float(np.median(rim))):
        return psf
    noise = float(np.median(np.abs(rim - level))) / MEDIAN_SIZE
    is_falling = np.median(next_in) - level > 0.1 * abs(level) + 0.5 * noise
    has_peak = psf.max() > level + max(8 * noise, 0.05 * level)
    is_computed = psf.min() >= 0 and noise > level / 2  # a camera's offset exceeds its noise; these are rings
    if is_falling or not has_peak or is_computed:
        return psf
    log.info(f"a background of {level:.4g} is taken off the PSF")
    above = uniform_filter(psf - level, 3) > 3 * noise / 3 ** (psf.ndim / 2)
    return np.where(above | (psf - level > 4 * noise), np.maximum(psf - level, 0), 0)


def _centred(psf: ndarray) -> ndarray:
    """A spot that was cropped by eye is moved to the middle. A path has no centre, and stays where it is."""
    from scipy import ndimage

    peak = np.unravel_index(psf.argmax(), psf.shape)
    core = np.where(psf > psf.max() / 3, psf, 0)
    centre = np.array(ndimage.center_of_mass(core))
    offset = centre - np.array(psf.shape) // 2
    if (
        np.abs(offset).max() < OFF_CENTRE
        or np.abs(centre - peak).max() > 1
        or np.count_nonzero(core) < 3**psf.ndim // 2
    ):
        return psf
    radii = [max(at, size - 1 - at) for at, size in zip(np.rint(centre).astype(int), psf.shape)]
    moved = np.pad(
        psf, [(r - at, r - (size - 1 - at)) for r, at, size in zip(radii, np.rint(centre).astype(int), psf.shape)]
    )
    if np.sum(moved * np.flip(moved)) < SYMMETRIC**psf.ndim * np.sum(moved**2):
        return psf
    log.warning(f"the PSF's peak lies {np.linalg.norm(offset):.1f} cells off its centre, so it is centred first")
    return moved


def _resampled(psf: ndarray, steps: Sequence[float]) -> ndarray:
    """On the image's cells. Each gets the light that falls within it."""
    from scipy.interpolate import PchipInterpolator

    for axis, step in zip(range(psf.ndim - 1, -1, -1), reversed(steps)):
        size = psf.shape[axis]
        if abs(step - 1) < SAME_STEP or size == 1:
            continue
        log.info(f"along axis {axis} the PSF's cells are {step:.3g} times as long as the image's, so it is resampled")
        edges = (np.arange(size + 1) - size // 2 - 0.5) * step
        radius = max(math.ceil(-edges[0] - 0.5), 0)
        if radius > 10_000:
            raise InputError("the PSF's file gives it a voxel size that is far from the image's; check their units")
        running = np.cumsum(np.insert(psf, 0, 0, axis), axis)
        wanted = np.clip(np.arange(-radius, radius + 2) - 0.5, edges[0], edges[-1])
        psf = np.diff(PchipInterpolator(edges, running, axis)(wanted), axis=axis)
    return psf


def _cropped(psf: ndarray, space: Sequence[int]) -> ndarray:
    """No larger than the image. A bead is often recorded deeper than the stack, whose depth is all that counts."""
    for axis, (width, size) in enumerate(zip(psf.shape, space)):
        if width > size:
            radius = (size - 1) // 2
            part = psf.take(range(width // 2 - radius, width // 2 + radius + 1), axis)
            if (psf.ndim, axis) == (3, 0) or part.sum() >= KEPT * psf.sum():
                psf = part
    return psf


def cleaned(given: ArrayLike | Sampled, space: Sequence[int]) -> ndarray:
    """An array as a PSF for data of this shape, of sum 1."""
    psf = np.asarray(given.values if isinstance(given, Sampled) else given)
    if psf.dtype.kind not in "biuf" or not psf.size or not np.isfinite(psf).all():
        raise InputError("the PSF must hold real, finite numbers" if psf.size else "the PSF is empty")
    while psf.ndim > len(space) and len(psf) == 1:
        psf = psf[0]
    if psf.ndim != len(space):
        raise InputError(f"the PSF is {psf.ndim}-D, but the image is {len(space)}-D")
    psf = _without_background(_unwrapped(psf.astype(float)))
    if not psf.sum() > 1e-9 * np.abs(psf).sum():
        raise InputError("the PSF is empty: its values must have a positive sum")
    psf = _centred(psf)
    psf = _cropped(_resampled(psf, given.steps) if isinstance(given, Sampled) else psf, space)
    return psf / psf.sum()
