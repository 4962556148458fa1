"""Linear interpolation in a table, for values that mostly lie near the one before."""

import math

from numpy import ndarray

from .compile import kernel


@kernel
def look_up(values: ndarray, inputs: ndarray, outputs: ndarray, slopes: ndarray, out: ndarray) -> None:
    """As `np.interp`, given the `slopes` between the rising `inputs`. Values that are not finite stay as they are."""
    place = 0
    for i in range(values.size):
        value = values[i]
        if not math.isfinite(value):
            out[i] = value
            continue
        within = min(max(value, inputs[0]), inputs[-1])
        while within < inputs[place]:
            place -= 1
        while within > inputs[place + 1]:
            place += 1
        out[i] = outputs[place] + slopes[place] * (within - inputs[place])
