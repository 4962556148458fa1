"""Find a blur of any shape from the edges that it has smeared.

From coarse to fine, it alternates between a latent image and the kernel that best turns the latent image's slopes into
the image's. This follows Cho and Lee's "Fast Motion Deblurring", and Anger, Facciolo and Delbracio's "Blind Image
Deblurring using the l0 Gradient Prior".
"""

import math
from dataclasses import astuple, dataclass

import numpy as np
from numpy import ndarray

from .latent import LatentImage, slopes

ROUNDS = 6  # at each scale
SCALE_STEP = math.sqrt(2)
COARSEST = 5  # the kernel's width at the first scale
EASING = 1.1  # by which the weight on edges falls each round, so that ever fainter ones join in
REFINING_WEIGHT = 0.003  # on an edge, for a kernel that is nearly right already
KERNEL_STEPS = 40
MIN_ISLAND = 0.04  # of the kernel's sum; a lighter part that stands apart is noise


@dataclass(frozen=True)
class Regularisation:
    """How far faint evidence is trusted: the first and the last weight on an edge, the ridge on the kernel, and the
    share of its peak below which its cells are dropped."""

    first_weight: float
    last_weight: float
    ridge: float
    cut: float


CLEAN = Regularisation(0.02, 0.0012, 0.05, 0.025)
NOISY = Regularisation(0.02, 0.0018, 0.1, 0.06)


def regularisation(noisiness: float) -> Regularisation:
    """Between that for a clean image, at 0, and that for a noisy one, at 1."""
    return Regularisation(
        *(clean * (noisy / clean) ** noisiness for clean, noisy in zip(astuple(CLEAN), astuple(NOISY)))
    )


def resized(array: ndarray, scale: float, shape: tuple[int, ...] | None = None) -> ndarray:
    """The last two axes, scaled about their middles by linear interpolation. Shrinking also averages."""
    for axis in (-2, -1):
        old = array.shape[axis]
        new = shape[axis] if shape else max(round(old * scale), 1)
        places = (np.arange(new) - (new - 1) / 2) / scale + (old - 1) / 2
        weights = np.maximum(1 - np.abs(places[:, None] - np.arange(old)) * min(scale, 1), 0).astype(np.float32)
        if shape is None:
            weights /= weights.sum(axis=1, keepdims=True)
        array = weights @ array if axis == -2 else array @ weights.T
    return array


def _lags(spectrum: ndarray, shape: tuple[int, ...], radius: int) -> ndarray:
    """A correlation at the lags up to `radius`, with lag 0 in the middle."""
    from scipy import fft

    near = np.arange(-radius, radius + 1)
    return fft.irfft2(spectrum, shape)[np.ix_(near % shape[0], near % shape[1])]


def _fitted(latent: LatentImage, scene: ndarray, kernel: ndarray, ridge: float) -> ndarray:
    """The k ≥ 0 that minimises ‖g∗k − ∇v‖² + ridge·‖g‖²‖k‖², where g is the latent image's slopes, by FISTA.

    That needs only the autocorrelation of g over two widths of the kernel, so each step is tiny.
    """
    from scipy import fft

    blur, width = latent.blur, len(kernel)
    radius = width // 2
    inside = np.zeros(blur.shape, np.float32)
    inside[blur.seen[1:]][radius + 1 : -radius - 1, radius + 1 : -radius - 1] = 1
    own = blur.transform(np.concatenate(slopes(scene)) * inside)
    seen = blur.transform(np.concatenate(slopes(latent.padded)))
    auto = _lags((own.real**2 + own.imag**2).sum(axis=0), blur.shape, width - 1)
    cross = _lags((seen * own.conj()).sum(axis=0), blur.shape, radius)
    power = auto[width - 1, width - 1]
    if not power > 0:
        return kernel

    side = fft.next_fast_len(2 * width - 1, real=True)
    wrapped = np.roll(np.pad(auto, (0, side - len(auto))), (1 - width, 1 - width), (0, 1))
    symbol = fft.rfft2(wrapped).real + ridge * power
    step = 1 / symbol.max()
    ahead = kernel
    for count in range(KERNEL_STEPS):
        gradient = fft.irfft2(fft.rfft2(ahead, (side, side)) * symbol, (side, side))[:width, :width] - cross
        before, kernel = kernel, np.maximum(ahead - step * gradient, 0)
        ahead = kernel + np.float32(count / (count + 3)) * (kernel - before)
    return kernel


def tidied(kernel: ndarray, cut: float) -> ndarray:
    """Without faint cells and light islands, centred by whole cells, and of sum 1."""
    from scipy import ndimage

    labels, _ = ndimage.label(kernel >= cut * kernel.max(), np.ones((3, 3)))
    masses = np.bincount(labels.ravel(), kernel.ravel())
    masses[0] = 0
    kernel = np.where(masses[labels] >= min(MIN_ISLAND * masses.sum(), masses.max()), kernel, 0)
    if not kernel.any():
        return point(len(kernel))
    shift = np.rint(len(kernel) // 2 - np.array(ndimage.center_of_mass(kernel)))
    kernel = ndimage.shift(kernel, shift, order=0)
    return kernel / kernel.sum() if kernel.any() else point(len(kernel))


def point(width: int) -> ndarray:
    """The kernel of no blur."""
    return np.pad(np.ones((1, 1), np.float32), width // 2)


def rescaled(kernel: ndarray, scale: float) -> ndarray:
    """A square kernel for the same picture at another size."""
    side = math.ceil(max(kernel.shape) * scale) | 1
    kernel = resized(kernel.astype(np.float32), scale, (side, side))
    return kernel / kernel.sum()


def trimmed(kernel: ndarray, max_radius: float = math.inf) -> ndarray:
    """Without its empty rim, which would only widen every tile's halo."""
    centre = len(kernel) // 2
    radius = int(min(np.abs(np.argwhere(kernel) - centre).max(), max_radius))
    kernel = kernel[centre - radius : centre + radius + 1, centre - radius : centre + radius + 1]
    return kernel / kernel.sum() if kernel.any() else point(1)


def refined(
    windows: ndarray, kernel: ndarray, priors: Regularisation, weight: float = REFINING_WEIGHT, rounds: int = ROUNDS
) -> ndarray:
    """The rounds at one scale, from a kernel and a first weight on edges."""
    latent = LatentImage.of(windows, kernel)
    for _ in range(rounds):
        scene, _ = latent.solve(weight)
        kernel = tidied(_fitted(latent, scene, kernel, priors.ridge), priors.cut)
        latent = latent.under(kernel)
        weight = max(weight / EASING, priors.last_weight)
    return kernel


def estimate(windows: ndarray, width: int, priors: Regularisation) -> ndarray:
    """The kernel, of an odd `width`, that all of some windows (count, rows, columns) share."""
    levels = max(math.ceil(math.log(width / COARSEST, SCALE_STEP)), 0)
    weight = priors.first_weight
    kernel = point(1)
    for level in range(levels, -1, -1):
        scale = SCALE_STEP**-level
        side = math.ceil(width * scale) | 1
        kernel = point(side) if level == levels else resized(kernel, SCALE_STEP, (side, side))
        kernel /= kernel.sum()
        kernel = refined(resized(windows, scale) if level else windows, kernel, priors, weight)
        weight = max(weight / EASING**ROUNDS, priors.last_weight)
    return kernel
