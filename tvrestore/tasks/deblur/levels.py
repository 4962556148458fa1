"""The noise that deblurring must hold back. Besides the sensor's, the model's own errors are amplified too."""

import math

import numpy as np
from numpy import ndarray

from ...lazy import LazyArray
from ...noise import Measured, compression, quantisation
from ...noise.recognition import recognise
from ...noise.shaped import white_equivalent
from ...operators.sampling import crops

SAMPLE_CELLS = 1 << 15  # from across the image, so that they hold most of its grey levels
# A PSF is never exact. Its error is in proportion to the scene's slopes, and to how finely the PSF itself is drawn.
# The factor is such that Levin's captures, with their measured PSFs, get about 2 grey levels.
PSF_ERROR = 0.9
MIN_NOISE_TO_DETAIL = 0.5  # the share of the usual detail from which a sharp picture's noise is removed in full
FAINT_NOISE_SHARE = 0.15  # and the share of its level that is removed otherwise
MAX_FINENESS = 0.22  # a finer PSF, such as no blur at all, has nothing more to get wrong


def sensor(image: LazyArray, dims: int, opponent: bool, white: float, is_blurred: bool) -> float:
    """The noise as `denoise` measures it, given its level if it is white. Grain counts by its middle frequencies.

    A blurred picture has no fine texture to pass for noise. A sharp one does, so there the lower level counts.
    """
    if dims < 2:
        return white
    sample, model = recognise(image, opponent)
    if not is_blurred:
        estimate = sample.dominant
        return (
            min(white, estimate.level)
            if estimate.noise_to_detail > MIN_NOISE_TO_DETAIL
            else min(white, estimate.level, FAINT_NOISE_SHARE * white)
        )
    if not isinstance(model, Measured):
        return white
    levels = [
        math.sqrt(np.average(estimate.deviation**2, weights=estimate.occupancy))
        * float(white_equivalent(estimate.bands))
        for estimate in (sample.planes[:1] if opponent else sample.planes)
    ]
    return max(math.sqrt(np.mean(np.square(levels))), white)


def storage(image: LazyArray) -> float:
    """The error of rounding and of compression."""
    rounding = quantisation.ERROR_PER_STEP * quantisation.step(crops(image, SAMPLE_CELLS))
    return max(rounding, compression.error(image)) if rounding else 0.0


def of_psf(psf: ndarray, slope: float) -> float:
    """The error that a PSF's own inexactness leaves in the blurred image of a scene with this typical slope."""
    from scipy.ndimage import laplace

    if psf.size == 1:
        return 0.0
    fineness = float(np.linalg.norm(laplace(np.pad(psf, 1))))
    # The less a PSF blurs, the less its inverse amplifies, and the less its error matters.
    return PSF_ERROR * slope * min(fineness, MAX_FINENESS) * (1 - float(np.linalg.norm(psf)))
