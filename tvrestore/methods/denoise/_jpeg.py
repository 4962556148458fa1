"""The last step of nonlocal-tv-stokes on a JPEG: chroma's edges from luma, and the network that was fitted for this."""

import numpy as np
from numpy import ndarray

from ... import fitted
from ...degradations.jpeg import Consistent
from ...solvers import guided
from ...solvers.correction import Evidence, correction, levels_of
from ...solvers.smoothing import gaussian

LIKELY_RADIUS = 0.3  # in steps; the mean of what a coefficient may have been is seldom further from the stored one
# Chroma is about as soft as luma would be under a Gaussian of SOFTNESS·step^¼ pixels, for a step in grey levels.
SOFTNESS = 0.55
GUIDE_WIDTH = 3.0  # in pixels
GUIDE_FLOOR = 0.2  # over luma's level


def _chroma_detail(image: ndarray, consistent: Consistent, level: float) -> ndarray:
    quantisation = consistent.quantisation
    softness = SOFTNESS * float(quantisation.steps[1, :3, :3].mean() / quantisation.grey_level) ** 0.25
    return guided.detail(
        image[1:], gaussian(image[0], (softness, softness)), image[0], GUIDE_WIDTH, GUIDE_FLOOR * level
    )


def corrected(data: ndarray, filtered: ndarray, variances: ndarray, consistent: Consistent, views: int) -> ndarray:
    """From the result of the patch groups, a scene that compresses to the same file."""
    image = consistent.nearest(filtered, LIKELY_RADIUS)
    if not views:
        return image
    if len(data) == 3:
        # The network decides how much of this to take, since many a picture never had sharp chroma.
        data = np.concatenate([data[:1], image[1:] + _chroma_detail(image, consistent, levels_of(variances)[0])])
    # It was fitted on whole blocks.
    margins = consistent.quantisation.margins(image.shape[1:])
    data, filtered, padded = (np.pad(plane, [(0, 0), *margins], "edge") for plane in (data, filtered, image))
    change = correction(
        fitted.layers("correction-jpeg"), Evidence.under_noise(data, filtered, padded, variances), views
    )
    image += change[:, *(slice(lead, lead + size) for (lead, _), size in zip(margins, image.shape[1:]))]
    return consistent.nearest(image)
