"""Find a picture's hole, from its mask, its colours, its gaps or its transparency."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy import ndarray

from ..errors import InputError
from ..io import masks, streams
from ..io.mapped import Box, whole
from ..io.picture import Picture, describe
from ..operators import regions
from .tiles import Tile, widened

log = logging.getLogger("tvrestore")


def check_fit(mask: Picture, space: tuple[int, ...]) -> None:
    """Refuse a mask that has the shape neither of the image nor of its slices."""
    if mask.space not in (space, space[-2:]):
        raise InputError(f"the mask is {describe(mask.space)}, but the image is {describe(space)}")


def mask_cells(mask: Picture, space: tuple[int, ...], own: dict) -> ndarray:
    """A mask file's hole, in the shape of the image's space. One 2-D mask serves every slice of a stack."""
    if mask.guessed and mask.space != space and mask.data.shape[:-1] in (space, space[-2:]):
        mask = replace(mask, channel_axis=mask.data.ndim - 1)
    check_fit(mask, space)
    colour = own.get("mask_color")
    return np.broadcast_to(masks.painted(mask, colour, own["mask_tolerance"]) if colour else masks.marked(mask), space)


def grow(hole: ndarray, radius: int) -> ndarray:
    """The hole, with every cell within `radius` of it. It is (channels, *space)."""
    from scipy.ndimage import distance_transform_edt

    grown = hole.copy()
    for plane, target in zip(hole, grown):
        for box in regions.windows(plane, radius):
            target[box] = distance_transform_edt(~plane[box]) < radius + 0.5
    return grown


def find_hole(picture: Picture, mask: Picture | None, own: dict, outer: ndarray | None = None) -> tuple[ndarray, bool]:
    """The hole as (1 or channels, *space), and whether it came from transparency.

    For a piece of a larger picture, `outer` marks the part of the hole that reaches the whole's border.
    """
    gaps, transparent = picture.missing(), False
    if mask is not None:
        hole = mask_cells(mask, picture.space, own)[None]
    elif own.get("mask_color"):
        hole = masks.painted(picture, own["mask_color"], own["mask_tolerance"])[None]
    elif gaps is not None and not picture.keyed:
        hole = picture.planes(gaps)
    elif picture.alpha is not None:
        hole, transparent = (picture.alpha == 0)[None], True
    else:
        hole = np.zeros((1, *picture.space), bool)
    hole = ~hole if own.get("invert_mask") else hole
    if own.get("inner_only"):
        hole = np.stack([regions.enclosed(plane) for plane in hole]) if outer is None else hole & ~outer
    if own.get("grow"):
        outside = False if gaps is None else picture.planes(gaps) & ~hole  # nodata that is to stay
        hole = grow(hole, own["grow"]) & ~np.asarray(outside)
    return hole, transparent


def check_share(share: float, masked: bool) -> None:
    """Refuse a full hole, and speak up about an empty or a very large one."""
    if share == 1:
        raise InputError("the hole covers the whole image; white marks the hole, and --invert-mask swaps that")
    if share == 0:
        cause = "the mask is empty" if masked else "it has no holes to fill, and no --mask was given"
        log.warning(f"{cause}, so nothing is filled")
    elif share > 0.5:
        log.warning(f"the hole covers {share:.0%} of the image; if black marks your hole, give --invert-mask")


def opaque(picture: Picture, hole: ndarray, transparent: bool) -> ndarray | None:
    """The alpha after filling, if that changes it: holes that were transparency become opaque."""
    if picture.alpha is None or not (transparent or picture.keyed):
        return None
    full = np.iinfo(picture.alpha.dtype).max if picture.alpha.dtype.kind in "iu" else max(picture.alpha.max(), 1)
    return np.where(hole.all(axis=0), full, picture.alpha).astype(picture.alpha.dtype)


@dataclass(frozen=True)
class Streamed:
    """The hole of a picture that is read in pieces. It slices as (1, *space), and `outer` as space."""

    picture: Picture
    mask: Picture | None
    own: dict
    outer: Any = None
    dtype = np.dtype(bool)

    @property
    def shape(self) -> tuple[int, ...]:
        return (1, *self.picture.space)

    def find(self, box: Box) -> tuple[ndarray, bool]:
        """`find_hole` on a box, read wide enough for --grow."""
        tile = widened(box, self.picture.space, [self.own.get("grow") or 0] * len(box))
        mask = self.mask and streams.piece(self.mask, tile.wide[-len(self.mask.space) :])
        outer = None if self.outer is None else self.outer[tile.wide]
        hole, transparent = find_hole(streams.piece(self.picture, tile.wide), mask, self.own, outer)
        return hole[(slice(None), *tile.inner)], transparent

    def __getitem__(self, box: Box) -> ndarray:
        return self.find(whole(self.picture.space, box[1:]))[0].max(axis=0, keepdims=True)

    def with_outer(self, outer: Any, cover: Sequence[Tile]) -> "Streamed":
        """Flood the zeroed array `outer` from the border, sweeping the tiles to and fro until it stops spreading."""
        from scipy.ndimage import label

        plain = replace(self, own={**self.own, "inner_only": False, "grow": 0})
        spreading = True
        while spreading:
            spreading, cover = False, cover[::-1]
            for tile in cover:
                hole, before = plain[(slice(None), *tile.wide)][0], outer[tile.wide]
                seeds = before.copy()
                for axis, (part, size) in enumerate(zip(tile.wide, self.picture.space)):
                    ends = [end for end, there in ((0, part.start == 0), (-1, part.stop == size)) if there and size > 1]
                    np.moveaxis(seeds, axis, 0)[ends] = True
                labels = label(hole, np.ones((3,) * hole.ndim))[0]
                if ((reached := hole & np.isin(labels, np.unique(labels[seeds]))) != before).any():
                    outer[tile.wide], spreading = reached, True
        return replace(self, outer=outer)
