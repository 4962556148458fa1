"""Holes that are wider than a tile are solved once, beforehand, and tiles then read them as known.

One that is too large for the memory is solved on every few cells. Tiles then finish a band along its rim.
"""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy import ndarray

from ...lazy import LazyArray
from ...operators.regions import dilate
from ...solvers.run import Run
from ...tiling import tiles
from ...tiling.tiles import Box, whole
from .filling import Filler
from .labels import LabelFiller

WIDE = 96
BAND = 8  # the least width that is left to the tiles


@dataclass(frozen=True)
class Solved:
    """The `values` (channels, *cells) of every `steps` cells in a box, which hold wherever `core` is set."""

    box: Box
    steps: tuple[int, ...]
    values: ndarray
    core: ndarray
    order: int

    def within(self, box: Box) -> tuple[Box, ndarray, ndarray] | None:
        """Where it meets another box, counted within that one, and its core and values there."""
        from scipy.ndimage import map_coordinates

        spans = [range(max(a.start, b.start), min(a.stop, b.stop)) for a, b in zip(self.box, box)]
        if not all(spans):
            return None
        places = [(np.array(span) - own.start) / step for span, own, step in zip(spans, self.box, self.steps)]
        nearest = np.ix_(
            *(np.minimum(np.rint(one).astype(int), size - 1) for one, size in zip(places, self.core.shape))
        )
        core = self.core[nearest]
        if max(self.steps) == 1 or not self.order:
            values = self.values[:, *nearest][:, core]
        else:
            points = [one[index] for one, index in zip(places, np.nonzero(core))]
            values = np.stack([map_coordinates(plane, points, order=1, mode="nearest") for plane in self.values])
        return tuple(slice(span.start - b.start, span.stop - b.start) for span, b in zip(spans, box)), core, values


@dataclass(frozen=True)
class Patched:
    """An image with the solved holes filled, or its hole without them. It slices as `array` does."""

    array: LazyArray
    solved: Sequence[Solved]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.array.shape

    @property
    def dtype(self) -> np.dtype:
        return self.array.dtype if self.array.dtype == bool else np.promote_types(self.array.dtype, np.float32)

    def __getitem__(self, box: Box) -> ndarray:
        out = np.array(self.array[box], self.dtype)
        for where, core, values in filter(None, (one.within(whole(self.shape[1:], box[1:])) for one in self.solved)):
            out[:, *where][:, core] = False if out.dtype == bool else values
        return out


def _thinned(array: LazyArray, box: Box, steps: Sequence[int], cells: int) -> ndarray:
    """Every few cells of a box of (channels, *space), read in pieces."""
    out = np.empty((array.shape[0], *(-(-(b.stop - b.start) // k) for b, k in zip(box, steps))), array.dtype)
    for part in tiles.slabs(out.shape[1:], max(cells // math.prod(steps), 1)):
        source = (slice(b.start + k * p.start, b.start + k * (p.stop - 1) + 1) for b, p, k in zip(box, part, steps))
        out[:, *part] = array[(slice(None), *source)][:, *(slice(None, None, k) for k in steps)]
    return out


def solve(
    filler: Filler | LabelFiller, image: LazyArray, hole: LazyArray, unknowns: int, is_smooth: bool, run: Run
) -> list[Solved]:
    """Solve the holes that are wider than the tiles' margins, with at most `unknowns` missing cells each."""
    from scipy import ndimage

    space = image.shape[1:]
    dims = len(filler.steps)
    block = max(8, math.ceil((math.prod(space) / 4e6) ** (1 / dims)))
    blocks = (*(1,) * (len(space) - dims), *(block,) * dims)
    rough: Any = _thinned(hole, whole(space), blocks, 1 << 22).all(axis=0)
    found = []
    for index in np.ndindex(space[:-dims]):
        labels = ndimage.label(dilate(~dilate(~rough[index], 1), 2))[0]
        for number, tight in enumerate(ndimage.find_objects(labels), 1):
            if max(part.stop - part.start for part in tight) * block < WIDE:
                continue
            count = np.count_nonzero(labels[tight] == number) * block**dims
            area = math.prod((part.stop - part.start) * block for part in tight)
            step = math.ceil(max(count / unknowns, area / (10 * unknowns), 1) ** (1 / dims))
            halo = filler.margin * step + block
            steps = (*(1,) * len(index), *(step,) * dims)
            around = (slice(max(part.start * block - halo, 0), part.stop * block + halo) for part in tight)
            box = whole(space, (*(slice(k, k + 1) for k in index), *around))
            marks = _thinned(hole, box, steps, 1 << 22)
            if marks.all():
                continue
            if step > 1:
                message = f"a hole is too wide for `memory`, so its middle is solved {step} times more coarsely"
                logging.getLogger("tvrestore").warning(f"{message}, and differs from a whole run's")
            values = filler.apply(_thinned(image, box, steps, 1 << 22), marks, run)
            at = (np.arange(part.start, part.stop, step) // block for part in box[-dims:])
            core: Any = marks.all(axis=0)
            core = core if step == 1 else ~dilate(~core, 1 + BAND // step)
            found.append(Solved(box, steps, values, core & (labels[np.ix_(*at)] == number), int(is_smooth)))
    return found
