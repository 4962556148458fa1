"""The noise that deblurring must hold back. Besides the sensor's, the model's own errors are amplified too."""

import math

import numpy as np
from numpy import ndarray

from ...degradations.jpeg import Quantisation
from ...lazy import LazyArray
from ...noise import Gaussian, Measured, compression, quantisation
from ...noise.estimate import FittedNoise
from ...noise.shaped import white_equivalent
from ...operators.sampling import crops

SAMPLE_CELLS = 1 << 15  # from across the image, so that they hold most of its grey levels
# A PSF is never exact. Its error is in proportion to the scene's slopes, and to how finely the PSF itself is drawn.
# The factor is such that Levin's captures, with their measured PSFs, get about 2 grey levels.
PSF_ERROR = 0.9
MIN_NOISE_TO_DETAIL = 0.5  # the share of the usual detail from which a sharp picture's noise is removed in full
FAINT_NOISE_SHARE = 0.15  # and the share of its level that is removed otherwise
MAX_FINENESS = 0.22  # a finer PSF, such as no blur at all, has nothing more to get wrong


def sensor(noise: FittedNoise, is_blurred: bool) -> float:
    """The level of the noise in the data as it is stored. Grain counts by its middle frequencies.

    A blurred picture has no fine texture to pass for noise. A sharp one does, so there the lower level counts.
    """
    white = noise.blocks.sigma
    if noise.assumptions.kind == Gaussian.name:
        return white
    if not is_blurred:
        plane = noise.sample.dominant
        is_distinct = plane.noise_to_detail > MIN_NOISE_TO_DETAIL
        return min(plane.level, white if is_distinct else FAINT_NOISE_SHARE * white)
    if not isinstance(noise.model, Measured):
        return white
    planes = noise.sample.planes[:1] if noise.sample.opponent else noise.sample.planes
    variances = [
        np.average(one.deviation**2, weights=one.occupancy) * white_equivalent(one.bands) ** 2 for one in planes
    ]
    return max(math.sqrt(np.mean(variances)), white)


def storage(image: LazyArray, of_file: Quantisation | None = None) -> float:
    """The error of rounding and of compression."""
    rounding = quantisation.ERROR_PER_STEP * quantisation.step(crops(image, SAMPLE_CELLS))
    return max(rounding, compression.error(of_file or compression.detect(image))) if rounding else 0.0


def of_psf(psf: ndarray, slope: float) -> float:
    """The error that a PSF's own inexactness leaves in the blurred image of a scene with this typical slope."""
    from scipy.ndimage import laplace

    if psf.size == 1:
        return 0.0
    fineness = float(np.linalg.norm(laplace(np.pad(psf, 1))))
    # The less a PSF blurs, the less its inverse amplifies, and the less its error matters.
    return PSF_ERROR * slope * min(fineness, MAX_FINENESS) * (1 - float(np.linalg.norm(psf)))
