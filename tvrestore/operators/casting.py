"""Values in another number type."""

import numpy as np
from numpy import ndarray

from ..threads import slabs, spread


def cast(values: ndarray, dtype: np.dtype, top: int | None = None) -> ndarray:
    """Values in another type, clipped to its range. An integer type rounds them, and NaN becomes 0 there."""
    if dtype.kind == "b":
        return values >= 0.5
    if dtype.kind == "f" and not np.can_cast(values.dtype, dtype):
        largest = np.finfo(dtype).max
        with np.errstate(over="ignore"):
            narrow = values.astype(dtype)
        return np.where(np.isinf(values), narrow, narrow.clip(-largest, largest)) if np.isinf(narrow).any() else narrow
    if dtype.kind in "fc" or values.dtype == dtype:
        return values.astype(dtype, copy=False)
    limits = np.iinfo(dtype)
    out = np.empty_like(values, dtype)
    real = np.float32 if dtype.itemsize <= 2 and values.dtype == np.float32 else np.float64
    highest = float(top or limits.max) if dtype.itemsize < 8 else np.nextafter(float(limits.max), 0)

    def work(rows: slice) -> None:
        wide = np.clip(np.rint(values[rows], dtype=real), limits.min, highest)
        wide[np.isnan(wide)] = 0
        out[rows] = wide

    spread(work, slabs(values.shape))
    return out
