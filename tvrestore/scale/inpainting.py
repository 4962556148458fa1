"""Inpaint one file."""

import logging
from dataclasses import replace

import numpy as np
from numpy import ndarray

from ..api.inpaint import inpaint
from ..errors import InputError
from ..io import convert, masks
from ..io.picture import Picture, describe
from ..operators import regions
from ..result import Result
from . import files
from .batch import Row, Turn
from .jobs import Job

log = logging.getLogger("tvrestore")


def mask_cells(mask: Picture, space: tuple[int, ...], own: dict) -> ndarray:
    """A mask file's hole, in the shape of the image's space. One 2-D mask serves every slice of a stack."""
    if mask.guessed and mask.space != space and mask.data.shape[:-1] in (space, space[-2:]):
        mask = replace(mask, channel_axis=mask.data.ndim - 1)
    if mask.space not in (space, space[-2:]):
        raise InputError(f"the mask is {describe(mask.space)}, but the image is {describe(space)}")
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


def find_hole(picture: Picture, mask: Picture | None, own: dict) -> tuple[ndarray, bool]:
    """The hole as (1 or channels, *space), and whether it came from transparency."""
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
        hole = np.stack([regions.enclosed(plane) for plane in hole])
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


def process(settings: files.Settings, job: Job, turn: Turn) -> Row:
    """Read, fill and write a job's input."""
    picture, mask = files.load(job.input, settings.channel_axis), files.companion(job, "mask")
    hole, transparent = find_hole(picture, mask, settings.own)
    share = np.count_nonzero(hole) / hole.size
    check_share(share, mask is not None or bool(settings.own.get("mask_color")))

    def solve() -> tuple[Result, Picture]:
        values, template = picture.values(), picture
        if picture.alpha is not None and (transparent or picture.keyed):
            opaque = np.iinfo(picture.alpha.dtype).max if picture.alpha.dtype.kind in "iu" else picture.alpha.max()
            template = replace(picture, alpha=np.where(hole.all(axis=0), opaque, picture.alpha))
        marks = hole[0] if len(hole) == 1 else picture.unplanes(hole)
        with turn.solving:
            call = {"spacing": picture.spacing, **settings.call}
            result = inpaint(values, marks, channel_axis=picture.channel_axis, callback=turn.report, **call)
        if settings.dtype and not np.isfinite(result.image).all():
            convert.check_gaps(picture, np.dtype(settings.dtype))
        return result, template

    return files.restore(job, settings, picture, solve) | {"hole": share}
