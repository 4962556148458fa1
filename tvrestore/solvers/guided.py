"""Give soft chroma the edges of sharp luma, by local linear regression, as in He, Sun and Tang's guided filter."""

import numpy as np
from numpy import ndarray

from .smoothing import gaussian


def detail(chroma: ndarray, soft: ndarray, sharp: ndarray, width: float, floor: float) -> ndarray:
    """What (planes, rows, columns) lacks, if it was blurred as `sharp` was to give `soft`.

    The regression is over a Gaussian window of this `width`. Luma that varies by less than `floor` explains little.
    """

    def mean(values: ndarray) -> ndarray:
        return gaussian(values, (width, width))

    luma_mean = mean(soft)
    covariance = mean(chroma * soft) - mean(chroma) * luma_mean
    variance = np.maximum(mean(soft * soft) - luma_mean**2, 0)
    return covariance / (variance + np.float32(floor**2)) * (sharp - soft)
