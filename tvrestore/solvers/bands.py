"""Share the rows of an iteration among the cores.

Each core owns a band of rows and a margin of its neighbours'. An iteration spoils one row of the margin, so bands run
a whole stride apart and then trade margins. The result is the same for any number of bands.
"""

import itertools
from collections.abc import Sequence

import numpy as np
from numpy import ndarray

from ..threads import cores

CACHE_BYTES = 8 << 20  # what the rows of the iterations in flight may take


class Band:
    """The rows that one core owns, and those that it holds. The arrays in `state` start at the first that it holds."""

    state: Sequence[ndarray] = ()

    def __init__(self, own: slice, margin: int) -> None:
        self.own = own
        self.held = slice(max(own.start - margin, 0), own.stop + margin)
        self.lead = own.start - self.held.start


def split(rows: int, values: int, margin: int) -> list[slice]:
    """The rows of each band, for an image of so many values."""
    count = max(1, min(cores(), rows // (3 * margin), values >> 15))
    return [slice(*cut) for cut in itertools.pairwise(np.linspace(0, rows, count + 1).astype(int).tolist())]


def in_flight(check_every: int, row_bytes: int) -> int:
    """How many iterations should share one pass over the rows."""
    return max(1, min(check_every, CACHE_BYTES // row_bytes))


def trade(bands: Sequence[Band]) -> None:
    """Renew each band's margins from the neighbours that own them."""
    for upper, lower in itertools.pairwise(bands):
        margin = lower.lead
        for above, below in zip(upper.state, lower.state):
            above[-margin:], below[:margin] = below[margin : 2 * margin], above[-2 * margin : -margin]


def edges(plane: Sequence[int], steps: Sequence[float], real: np.dtype) -> ndarray:
    """For each axis within a row, from the last: 1 / spacing, and zero on the far border."""
    out = np.zeros((len(plane), *plane), real)
    for component, axis in enumerate(reversed(range(len(plane)))):
        np.moveaxis(out[component], axis, 0)[:-1] = 1 / steps[axis]
    return out.reshape(len(plane), -1)
