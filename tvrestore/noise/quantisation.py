"""Find the step to which values were rounded, whatever scale and offset they have been given since."""

import numpy as np
from numpy import ndarray

ERROR_PER_STEP = 12**-0.5  # the deviation of a uniform error of one step's width
MAX_FRACTION = 0.05  # of a step; 16-bit values that are scaled in single precision stay ten times nearer
MAX_TESTED_STEPS = 8  # a wider gap multiplies the error of the step itself
# A drawing's few greys lie on a coarse grid that no rounding made. So a step is at most the range over this.
MIN_STEPS = 32


def step(sample: ndarray) -> float:
    """The spacing of the grid on which the finite values lie. It is 0 if there is none."""
    levels = np.unique(sample[np.isfinite(sample)]).astype(float)
    if len(levels) < 2:
        return 0.0
    gaps = np.diff(levels)
    spacing = gaps[gaps < 1.5 * gaps.min()].mean()
    multiples = gaps[gaps < MAX_TESTED_STEPS * spacing] / spacing
    fraction = np.abs(multiples - np.rint(multiples)).max()
    if fraction > MAX_FRACTION:
        return 0.0
    return float(min(spacing, np.ptp(levels) / MIN_STEPS))
