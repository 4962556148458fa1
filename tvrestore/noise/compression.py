"""See from an image's values whether it has been a JPEG, and how coarse a one.

Compression removes the finest noise, so a soft JPEG looks clean. But each block's DCT lies on multiples of a step.
"""

import numpy as np

from ..lazy import LazyArray
from ..operators.colour import cosine_basis
from ..operators.sampling import crops

LUMA = np.array([0.299, 0.587, 0.114])  # as JPEG weighs red, green and blue
LOW_FREQUENCIES = ((0, 1), (1, 0), (1, 1), (0, 2), (2, 0), (1, 2), (2, 1))  # the frequencies that are seldom all zero
STEPS = np.arange(2, 41)
MIN_COHERENCE = 0.35  # the mean cosine of the coefficients' phases, from which they lie on multiples of a step
MIN_COEFFICIENTS = 30
# A step leaves an error of 0.29 of itself. Higher frequencies have larger steps, and blocks' rims add to it.
ERROR_PER_STEP = 0.5


def _step(coefficients: np.ndarray) -> int:
    """The largest step on whose multiples some coefficients lie, or 0."""
    for step in STEPS[::-1]:
        away = coefficients[np.abs(coefficients) > step / 2]
        # Values that only just exceed half a step have a cosine of −1, so a smooth distribution scores below 0.
        if (
            len(away) >= MIN_COEFFICIENTS
            and np.mean(np.cos(2 * np.pi * away / step)) > max(MIN_COHERENCE, 4 / len(away) ** 0.5) + (step > 3) * 0.2
        ):
            return int(step)
    return 0


def error(image: LazyArray) -> float:
    """The deviation of white noise that would do as much harm as the compression. It is 0 if none is seen."""
    channels, *space = image.shape
    if channels not in (1, 3) or len(space) < 2 or min(space[-2:]) < 24:
        return 0.0
    sample = crops(image, 1 << 16, 8, (64, 64)).astype(float)
    luma = np.tensordot(LUMA, sample, 1) if channels == 3 else sample[0]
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
                return ERROR_PER_STEP * float(np.mean(steps))
    return 0.0
