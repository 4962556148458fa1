"""Shape a hole: keep its inner or small parts, and grow it. A whole image and its tiles get the same hole.

Holes are (1 or channels, *space). Only the last `dims` axes are solved together, so a hole spreads along no other.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy import ndarray

from ...lazy import Box, LazyArray, WritableArray
from ...operators import regions
from ...tiling.tiles import Tile, whole
from .wrapping import Around

FIRST_HALO = 16


def _located(hole: LazyArray, box: Box, wrap: bool) -> tuple[LazyArray, Box]:
    """What to read a box's surroundings from, and the box within that. With `wrap`, the last axis runs on."""
    own = whole(hole.shape, box)
    if not wrap:
        return hole, own
    around = Around(hole)
    return around, (*own[:-1], slice(own[-1].start + around.lead, own[-1].stop + around.lead))


def _with_halo(shape: tuple[int, ...], own: Box, halo: int, dims: int) -> tuple[Box, Box]:
    """A box with a halo along its last `dims` axes, and the box itself within that."""
    extras = [0] * (len(own) - dims) + [halo] * dims
    wide = whole(shape, tuple(slice(max(part.start - extra, 0), part.stop + extra) for part, extra in zip(own, extras)))
    return wide, tuple(slice(part.start - read.start, part.stop - read.start) for part, read in zip(own, wide))


def _grown(hole: ndarray, radius: int, dims: int) -> ndarray:
    """The hole, with every cell within `radius` of it."""
    from scipy.ndimage import distance_transform_edt

    grown = hole.copy()
    for index in np.ndindex(hole.shape[:-dims]):
        for box in regions.windows(hole[index], radius):
            grown[index][box] = distance_transform_edt(~hole[index][box]) < radius + 0.5
    return grown


@dataclass(frozen=True)
class Grown:
    """A hole that is wider by `radius`. With `wrap`, it grows across the ends of the last axis."""

    hole: LazyArray
    radius: int
    dims: int
    wrap: bool
    dtype = np.dtype(bool)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.hole.shape

    def __getitem__(self, box: Box) -> ndarray:
        source, own = _located(self.hole, box, self.wrap)
        radius = min(self.radius, sum(self.shape))  # any more reaches no further
        wide, inner = _with_halo(source.shape, own, radius, self.dims)
        return _grown(source[wide], radius, self.dims)[inner]


@dataclass(frozen=True)
class Small:
    """The parts of a hole that have at most so many `cells`, corner contacts counting as connections."""

    hole: LazyArray
    cells: int
    dims: int
    wrap: bool
    dtype = np.dtype(bool)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.hole.shape

    def _within(self, source: LazyArray, own: Box, halo: int) -> ndarray | None:
        """None if some part in the box looks small, but runs on beyond the halo."""
        from scipy.ndimage import label

        wide, inner = _with_halo(source.shape, own, halo, self.dims)
        marks = source[wide]
        structure = np.zeros((3,) * marks.ndim, bool)
        structure[(1,) * (marks.ndim - self.dims)] = True
        labels, _ = label(marks, structure)
        is_small = np.bincount(labels.ravel()) <= self.cells
        is_small[0] = False
        for axis in range(-self.dims, 0):
            cuts = [0] * (wide[axis].start > 0) + [-1] * (wide[axis].stop < source.shape[axis])
            rim = np.unique(labels.take(np.array(cuts, int), axis))
            if np.isin(rim[is_small[rim]], labels[inner]).any():
                return None
        return is_small[labels[inner]]

    def __getitem__(self, box: Box) -> ndarray:
        source, own = _located(self.hole, box, self.wrap)
        halo = FIRST_HALO
        while (small := self._within(source, own, halo)) is None:
            halo *= 4
        return small


@dataclass(frozen=True)
class Without:
    """A hole, less some cells."""

    hole: LazyArray
    cells: LazyArray
    dtype = np.dtype(bool)

    @property
    def shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(self.hole.shape, self.cells.shape)

    def __getitem__(self, box: Box) -> ndarray:
        every_channel = (slice(None), *box[1:])
        return self.hole[every_channel] & ~self.cells[every_channel]


def _seeds(outer: LazyArray, box: Box, dims: int, wrap: bool) -> ndarray:
    """The cells of a box that lie on the border, or are known to be joined to it."""
    seeds = np.array(outer[box])
    for axis in range(-dims, 0):
        size = outer.shape[axis]
        ends = {0: box[axis].start == 0, -1: box[axis].stop == size}
        for end in (end for end, is_here in ends.items() if is_here and size > 1):
            edge = np.moveaxis(seeds, axis, 0)[end, ...]
            if not wrap or axis != -1:
                edge[...] = True
                continue
            # The other end of a circle is a neighbour, diagonals included.
            opposite = outer[(*box[:-1], slice(size - 1, size) if end == 0 else slice(0, 1))]
            for index in np.ndindex(opposite.shape[:-dims]):
                edge[index] |= regions.dilate(opposite[index], 1)[..., 0]
    return seeds


def flood_from_border(hole: LazyArray, outer: WritableArray, cover: Sequence[Tile], dims: int, wrap: bool) -> None:
    """Mark in the zeroed `outer` the parts of a hole that reach the border, corner contacts counting as connections.

    The tiles of `cover` overlap by a cell. They are swept to and fro until the flood stops spreading.
    """
    from scipy.ndimage import label

    is_one_piece = len(cover) == 1 and not wrap
    for order in itertools.cycle((cover, cover[::-1])):
        has_spread = False
        for tile in order:
            box = whole(hole.shape, (slice(None), *tile.wide))
            marks = hole[box]
            seeds = _seeds(outer, box, dims, wrap)
            reached = np.zeros(marks.shape, bool)
            for index in np.ndindex(marks.shape[:-dims]):
                labels, _ = label(marks[index], np.ones((3,) * dims))
                reached[index] = marks[index] & np.isin(labels, np.unique(labels[seeds[index]]))
            if (reached != outer[box]).any():
                outer[box] = reached
                has_spread = True
        if is_one_piece or not has_spread:
            return
