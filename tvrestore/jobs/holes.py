"""Find a picture's hole, from its mask, its colours, its gaps or its transparency."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy import ndarray

from ..errors import InputError
from ..io import masks
from ..io.picture import Picture, describe
from ..operators import regions
from ..tiling.tiles import Box, Tile, whole, widened

log = logging.getLogger("tvrestore")


@dataclass(frozen=True)
class Masking:
    """The options that shape the hole."""

    mask_color: tuple[float, ...] | None = None
    mask_tolerance: float | None = None
    invert_mask: bool = False
    grow: int | None = None
    inner_only: bool = False


def fitted(mask: Picture, space: tuple[int, ...]) -> Picture:
    """A mask, once it is found to have the shape of the image or of its slices."""
    if mask.guessed and mask.space != space and mask.data.shape[:-1] in (space, space[-2:]):
        mask = mask.with_channel_axis(-1)
    if mask.space not in (space, space[-2:]):
        raise InputError(f"the mask is {describe(mask.space)}, but the image is {describe(space)}")
    return mask


def mask_cells(mask: Picture, space: tuple[int, ...], own: Masking) -> ndarray:
    """A mask file's hole, in the shape of the image's space. One 2-D mask serves every slice of a stack."""
    mask, colour = fitted(mask, space), own.mask_color
    return np.broadcast_to(masks.painted(mask, colour, own.mask_tolerance) if colour else masks.marked(mask), space)


def grow(hole: ndarray, radius: int) -> ndarray:
    """The hole, with every cell within `radius` of it. It is (channels, *space)."""
    from scipy.ndimage import distance_transform_edt

    grown = hole.copy()
    for plane, target in zip(hole, grown):
        for box in regions.windows(plane, radius):
            target[box] = distance_transform_edt(~plane[box]) < radius + 0.5
    return grown


def find_hole(
    picture: Picture, mask: Picture | None, own: Masking, outer: ndarray | None = None, wrap: bool = False
) -> tuple[ndarray, bool]:
    """The hole as (1 or channels, *space), and whether it came from transparency.

    For a piece of a larger picture, `outer` marks the part of the hole that reaches the whole's border.
    """
    gaps, transparent = picture.missing(hidden=False), False
    if mask is not None:
        hole = mask_cells(mask, picture.space, own)[None]
    elif own.mask_color:
        hole = masks.painted(picture, own.mask_color, own.mask_tolerance)[None]
    elif gaps is not None:
        hole = picture.planes(gaps)
    elif picture.alpha is not None:
        hole, transparent = (picture.alpha == 0)[None], True
    else:
        hole = np.zeros((1, *picture.space), bool)
    hole = ~hole if own.invert_mask else hole
    if wrap and (own.inner_only or own.grow):  # shape it with both ends repeated
        size, lead = hole.shape[-1], hole.shape[-1] // 2
        wide, stays = (
            np.pad(one, [*[(0, 0)] * (one.ndim - 1), (lead, lead)], "wrap")
            for one in (hole, _staying(picture, gaps, hole))
        )
        return _shaped(wide, stays, own, None)[..., lead : lead + size], transparent
    return _shaped(hole, _staying(picture, gaps, hole), own, outer), transparent


def _staying(picture: Picture, gaps: ndarray | None, hole: ndarray) -> ndarray:
    return np.broadcast_to(False, hole.shape) if gaps is None else picture.planes(gaps)


def _shaped(hole: ndarray, gaps: ndarray, own: Masking, outer: ndarray | None) -> ndarray:
    """Apply --inner-only and --grow. Gaps outside the hole stay gaps."""
    if own.inner_only:
        hole = np.stack([regions.enclosed(plane) for plane in hole]) if outer is None else hole & ~outer
    return grow(hole, own.grow) & (hole | ~gaps) if own.grow else hole


def warn_of_greys(mask: Picture | None, own: Masking) -> None:
    """Speak up about a mask whose faint pixels count as known."""
    if mask and not own.mask_color and not own.grow and (count := masks.undecided(mask, own.invert_mask)):
        log.warning(
            f"{count:,} grey pixels of the mask count as known, and may spoil the fill; --grow 1 covers a soft rim"
        )


def check_share(share: float, masked: bool) -> None:
    """Refuse a full hole, and speak up about an empty or a very large one."""
    if share == 1:
        raise InputError("the hole covers the whole image; white marks the hole, and --invert-mask swaps that")
    if share == 0:
        cause = "the mask is empty" if masked else "it has no holes to fill, and no --mask was given"
        log.warning(f"{cause}, so nothing is filled")
    elif share > 0.5:
        log.warning(f"the hole covers {share:.0%} of the image; if black marks your hole, give --invert-mask")


def closed(picture: Picture, hole: ndarray, transparent: bool) -> Picture:
    """The picture once its hole is filled: those cells are no longer masked, and if they were transparency, opaque."""
    filled = hole.all(axis=0)
    if picture.valid is not None:
        picture = replace(picture, valid=picture.valid | filled)
    if picture.alpha is None or not (transparent or picture.keyed):
        return picture
    full = picture.white if picture.alpha.dtype.kind in "iu" else max(picture.alpha.max(), 1)
    return replace(picture, alpha=np.where(filled, full, picture.alpha).astype(picture.alpha.dtype))


@dataclass(frozen=True)
class Streamed:
    """The hole of a picture that is read in pieces. It slices as (channels, *space), and `outer` as space."""

    picture: Picture
    mask: Picture | None
    own: Masking
    outer: Any = None
    dtype = np.dtype(bool)

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.picture.channels, *self.picture.space)

    def find(self, box: Box) -> tuple[ndarray, bool]:
        """`find_hole` on a box, read wide enough for --grow."""
        tile = widened(box, self.picture.space, [self.own.grow or 0] * len(box))
        mask = self.mask and self.mask.piece(tile.wide[-len(self.mask.space) :])
        outer = None if self.outer is None else self.outer[tile.wide]
        hole, transparent = find_hole(self.picture.piece(tile.wide), mask, self.own, outer)
        return hole[(slice(None), *tile.inner)], transparent

    def __getitem__(self, box: Box) -> ndarray:
        hole = self.find(whole(self.picture.space, box[1:]))[0]
        return np.broadcast_to(hole, (self.picture.channels, *hole.shape[1:]))

    def closed(self, part: Picture, box: Box) -> Picture:
        """`closed`, for the piece in a box."""
        return part if part.alpha is None and part.valid is None else closed(part, *self.find(box))

    def with_outer(self, outer: Any, cover: Sequence[Tile]) -> "Streamed":
        """Flood the zeroed array `outer` from the border, sweeping the tiles to and fro until it stops spreading."""
        from scipy.ndimage import label

        plain = replace(self, own=replace(self.own, inner_only=False, grow=0))
        spreading = True
        while spreading:
            spreading, cover = False, cover[::-1]
            for tile in cover:
                hole, before = plain[(slice(None), *tile.wide)].any(axis=0), outer[tile.wide]
                seeds = before.copy()
                for axis, (part, size) in enumerate(zip(tile.wide, self.picture.space)):
                    ends = [end for end, there in ((0, part.start == 0), (-1, part.stop == size)) if there and size > 1]
                    np.moveaxis(seeds, axis, 0)[ends] = True
                labels = label(hole, np.ones((3,) * hole.ndim))[0]
                if ((reached := hole & np.isin(labels, np.unique(labels[seeds]))) != before).any():
                    outer[tile.wide], spreading = reached, True
        return replace(self, outer=outer)
