"""See from an image's values whether it has been a JPEG, and how coarse a one.

Compression removes the finest noise, so a soft JPEG looks clean. But each block's DCT lies on multiples of a step.
"""

import numpy as np

from ..lazy import LazyArray
from ..operators.colour import cosine_basis
from ..operators.sampling import crops
from . import quantisation

LUMA = np.array([0.299, 0.587, 0.114])  # as JPEG weighs red, green and blue
LOW_FREQUENCIES = ((0, 1), (1, 0), (1, 1), (0, 2), (2, 0), (1, 2), (2, 1))  # the frequencies that are seldom all zero
STEPS = np.arange(2, 41)  # those of the low frequencies, down to a quality of about 15
MIN_COHERENCE = 0.35  # the mean cosine of the coefficients' phases, from which they lie on multiples of a step
MIN_COEFFICIENTS = 30  # that are not zero; fewer lie on some grid by chance
FINE_STEP = 3  # rounding the pixels blurs a grid up to so fine
COARSE_MARGIN = 0.2  # so a coarser one must have this much more coherence
CHANCE = 4  # over the root of the count: a coherence that random phases do not have
# A step leaves an error of 0.29 of itself. Higher frequencies have larger steps, and blocks' rims add to it.
ERROR_PER_STEP = 0.5


def _step(coefficients: np.ndarray) -> int:
    """The largest step on whose multiples some coefficients lie, or 0."""
    for step in STEPS[::-1]:
        away = coefficients[np.abs(coefficients) > step / 2]
        if len(away) < MIN_COEFFICIENTS:
            continue
        # Values that only just exceed half a step have a cosine of −1, so a smooth distribution scores below 0.
        coherence = np.mean(np.cos(2 * np.pi * away / step))
        threshold = max(MIN_COHERENCE, CHANCE / len(away) ** 0.5) + (COARSE_MARGIN if step > FINE_STEP else 0)
        if coherence > threshold:
            return int(step)
    return 0


def error(image: LazyArray) -> float:
    """The deviation of white noise that would do as much harm as the compression. It is 0 if none is seen.

    JPEG's steps are in grey levels, so the values are first divided by the step to which they were rounded.
    """
    channels, *space = image.shape
    if channels not in (1, 3) or len(space) < 2 or min(space[-2:]) < 24:
        return 0.0
    sample = crops(image, 1 << 16, 8, (64, 64)).astype(float)
    grey_level = quantisation.step(sample)
    if not grey_level:
        return 0.0
    luma = (np.tensordot(LUMA, sample, 1) if channels == 3 else sample[0]) / grey_level
    basis = cosine_basis(8)
    # A picture that was turned has its grid start from the other end.
    for top in {0, space[-2] % 8}:
        for left in {0, space[-1] % 8}:
            rows, columns = (luma.shape[-2] - top) // 8, (luma.shape[-1] - left) // 8
            blocks = (
                luma[..., top : top + 8 * rows, left : left + 8 * columns].reshape(-1, 8, columns, 8).swapaxes(1, 2)
            )
            spectra = (basis @ blocks @ basis.T).reshape(-1, 8, 8)
            steps = [step for y, x in LOW_FREQUENCIES if (step := _step(spectra[:, y, x]))]
            if len(steps) > len(LOW_FREQUENCIES) // 2:
                return ERROR_PER_STEP * grey_level * float(np.mean(steps))
    return 0.0
