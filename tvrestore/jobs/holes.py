"""Find a picture's hole, from its mask, its colours, its gaps or its transparency."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy import ndarray

from ..errors import InputError
from ..io import masks
from ..io.masks import pieces
from ..io.picture import Picture, Planes, describe
from ..lazy import Box, LazyArray, WritableArray, loaded
from ..tasks.arrays import solved_dims
from ..tasks.inpaint import shaping
from ..tasks.inpaint import task as inpaint_task
from ..tasks.request import Request
from ..tiling.tiles import Tile, whole
from .aligning import laid_over

log = logging.getLogger("tvrestore")


@dataclass(frozen=True)
class Masking:
    """The options that shape the hole."""

    mask_color: tuple[float, ...] | None = None
    mask_tolerance: float | None = None
    invert_mask: bool = False
    grow: int | None = None
    inner_only: bool = False
    max_hole: int | None = None


def fitted(mask: Picture, space: tuple[int, ...]) -> Picture:
    """A mask, once it is found to have the shape of the image or of its slices."""
    if mask.guessed and mask.space != space and mask.data.shape[:-1] in (space, space[-2:]):
        mask = mask.with_channel_axis(-1)
    if mask.space not in (space, space[-2:]):
        raise InputError(f"the mask is {describe(mask.space)}, but the image is {describe(space)}")
    return mask


def _rule(source: Picture, own: Masking) -> Callable[[Picture], ndarray]:
    """What marks the hole in any piece of a mask, or of a picture that has the hole painted on it."""
    return masks.Paint.of(source, own.mask_color, own.mask_tolerance) if own.mask_color else masks.Whiteness.of(source)


def mask_cells(mask: Picture, space: tuple[int, ...], own: Masking) -> ndarray:
    """A mask file's hole, in the shape of the image's space. One 2-D mask serves every slice of a stack."""
    mask = fitted(mask, space)
    return np.broadcast_to(_rule(mask, own)(mask), space)


@dataclass(frozen=True)
class Marked:
    """The hole as it is marked, before it is shaped. Gaps may differ by channel, and every other hole has one.

    It is what the `rule` finds if the user gave a mask or a colour. Otherwise it is the gaps,
    or, in a picture that has none, the transparency. That then becomes `opaque`.
    """

    picture: Picture
    mask: Picture | None
    own: Masking
    rule: Callable[[Picture], ndarray] | None = None
    is_transparency: bool = False
    opaque: float = 1
    dtype = np.dtype(bool)

    @classmethod
    def of(cls, picture: Picture, mask: Picture | None, own: Masking) -> Self:
        """Every choice is made here, from all of the mask and the picture, so that no tile makes its own."""
        mask = mask and fitted(laid_over(mask, picture, "mask"), picture.space)
        if mask or own.mask_color:
            return cls(picture, mask, own, _rule(mask or picture, own), opaque=picture.white)
        if picture.alpha is None or any(part.missing(hidden=False) is not None for part in pieces(picture)):
            return cls(picture, None, own, opaque=picture.white)
        opaque = max(picture.white, *(part.alpha.max() for part in pieces(picture)))  # floats may run to 255
        return cls(picture, None, own, is_transparency=True, opaque=opaque)

    @property
    def is_painted(self) -> bool:
        """Whether the user marked the hole, with a mask or a colour."""
        return self.rule is not None

    @property
    def shape(self) -> tuple[int, ...]:
        return (1 if self.is_painted else self.picture.channels, *self.picture.space)

    def _cells(self, box: Box) -> ndarray:
        shape = (self.shape[0], *(part.stop - part.start for part in box))
        source = self.mask or self.picture
        part = source.piece(box[-len(source.space) :])
        if self.rule:
            return np.broadcast_to(self.rule(part), shape)
        if self.is_transparency:
            return np.broadcast_to(part.alpha == 0, shape)
        gaps = part.missing(hidden=False)
        return np.zeros(shape, bool) if gaps is None else part.planes(gaps)

    def __getitem__(self, box: Box) -> ndarray:
        marks = self._cells(whole(self.picture.space, box[1:]))
        return ~marks if self.own.invert_mask else marks


@dataclass(frozen=True)
class _StayingGaps:
    """The picture's gaps that lie outside its hole. Growing the hole leaves them as they are."""

    picture: Picture
    hole: LazyArray
    dtype = np.dtype(bool)

    @property
    def shape(self) -> tuple[int, ...]:
        return Planes(self.picture).shape

    def __getitem__(self, box: Box) -> ndarray:
        part = self.picture.piece(box[1:])
        gaps = part.missing(hidden=False)
        return np.zeros(Planes(part).shape, bool) if gaps is None else part.planes(gaps) & ~self.hole[box]


def shaped(
    marked: Marked, request: Request, cover: list[Tile], blank: Callable[[tuple[int, ...]], WritableArray]
) -> LazyArray:
    """The hole under --inner-only, --max-hole and --grow. `blank` makes an array of False.

    If one of the `scan_tiles` is its whole `cover`, it is worked out now, and otherwise as it is read.
    """
    picture = marked.picture
    own = marked.own
    dims = solved_dims(picture.space, request.slicewise)
    is_small = len(cover) == 1
    hole: LazyArray = loaded(marked) if is_small else marked
    if own.inner_only:
        outer = np.zeros(hole.shape, bool) if is_small else blank(hole.shape)
        shaping.flood_from_border(hole, outer, cover, dims, request.wrap)
        hole = shaping.Without(hole, outer)
    if own.max_hole:
        hole = shaping.Small(hole, own.max_hole, dims, request.wrap)
        hole = loaded(hole) if is_small else hole
    if own.grow:
        grown: LazyArray = shaping.Grown(hole, own.grow, dims, request.wrap)
        has_gaps = picture.may_have_gaps or picture.dtype.kind == "f"
        hole = shaping.Without(grown, _StayingGaps(picture, hole)) if has_gaps else grown
    return loaded(hole) if is_small else hole


def find_hole(marked: Marked, request: Request) -> ndarray:
    """The shaped hole of a picture in memory, as (1 or channels, *space)."""
    cover = inpaint_task.scan_tiles(Planes(marked.picture), None)
    return loaded(shaped(marked, request, cover, lambda shape: np.zeros(shape, bool)))


def count_greys(marked: Marked) -> int:
    """How many faint pixels of a mask count as known, and are not grown over."""
    if not marked.mask or not isinstance(marked.rule, masks.Whiteness) or marked.own.grow:
        return 0
    return marked.rule.undecided(marked.mask, marked.own.invert_mask)


def warn_of_greys(count: int) -> None:
    if count:
        remedy = "--grow 1 covers a soft rim"
        log.warning(f"{count:,} grey pixels of the mask count as known, and may spoil the fill; {remedy}")


def check_share(share: float, as_marked: Callable[[], float], marked: Marked) -> None:
    """Refuse a full hole, and speak up about an empty or a very large one. `as_marked` is its share before shaping."""
    if 0 < share <= 0.5:
        return
    if share == 0:
        if marked.own.max_hole and as_marked():
            log.warning("every hole is larger than --max-hole, or is left out otherwise, so nothing is filled")
        elif marked.own.inner_only and as_marked():
            through = "; in a stack, --slicewise judges each slice by itself" * (len(marked.picture.space) > 2)
            log.warning(f"every hole reaches the border, so --inner-only leaves nothing to fill{through}")
        else:
            cause = "the mask is empty" if marked.is_painted else "it has no holes to fill, and no --mask was given"
            log.warning(f"{cause}, so nothing is filled")
        return
    is_overgrown = marked.own.grow and as_marked() <= 0.5
    if share == 1:
        remedy = "lower --grow" if is_overgrown else "white marks the hole, and --invert-mask swaps that"
        raise InputError(f"the hole covers the whole image; {remedy}")
    remedy = "--invert-mask made it so" if marked.own.invert_mask else "if black marks your hole, give --invert-mask"
    remedy = "--grow made it so" if is_overgrown else remedy
    log.warning(f"the hole covers {share:.0%} of the image; {remedy}")


def closed(marked: Marked, hole: LazyArray, part: Picture, box: Box) -> Picture:
    """The piece in a box once its hole is filled: no longer masked there, and if the hole was transparency, opaque."""
    if part.fills and not (part.planes(part.at_fills()) & ~hole[whole(hole.shape, (slice(None), *box))]).any():
        part = replace(part, fills=None)
    if part.alpha is None and part.valid is None:
        return part
    filled = hole[whole(hole.shape, (slice(None), *box))].all(axis=0)
    turns_opaque = part.alpha is not None and (part.keyed or marked.is_transparency)
    if part.valid is not None:
        part = replace(part, valid=part.valid | filled)
    if not turns_opaque:
        return part
    return replace(part, alpha=np.where(filled, marked.opaque, part.alpha).astype(part.alpha.dtype))
