"""Lay a mask or a reference over its image, where both files say how they lie."""

import logging
from dataclasses import replace

import numpy as np
from numpy import ndarray

from ..io.picture import Picture

NEAR = 0.5  # cells, by which two grids may differ at their corners


def _mapping(other: Picture, picture: Picture) -> ndarray | None:
    """The matrix from the picture's cells (across, down, ..., 1) to the other's. None unless both files give one."""
    if other.place and picture.place:
        centre = np.array([[1, 0, 0.5], [0, 1, 0.5], [0, 0, 1]])
        own, theirs = (np.vstack([one.affine, [0, 0, 1]]) @ centre for one in (picture.place, other.place))
    elif other.pose is not None and picture.pose is not None and other.format[:3] == picture.format[:3]:
        own, theirs = picture.pose, other.pose
    else:
        return None
    return np.linalg.solve(theirs, own) if np.linalg.det(theirs) else None


def laid_over(other: Picture, picture: Picture, role: str) -> Picture:
    """`other`, mirrored along the axes that it stores the other way round. If it lies elsewhere, a warning says so."""
    mapping = _mapping(other, picture)
    if mapping is None or other.space != picture.space[-len(other.space) :]:
        return other
    dims = len(mapping) - 1
    lasts = np.array([*other.space[::-1], 1][:dims]) - 1
    is_mirrored = np.diag(mapping)[:dims] < 0
    corners = np.array(list(np.ndindex((2,) * dims))) * lasts
    found = corners @ mapping[:dims, :dims].T + mapping[:dims, dims]
    if np.abs(found - np.where(is_mirrored, lasts - corners, corners)).max() > NEAR:
        logging.getLogger("tvrestore").warning(f"the {role} lies elsewhere than the image, but is matched cell by cell")
        return other
    axes = tuple(-1 - int(axis) for axis in np.flatnonzero(is_mirrored & (lasts > 0)))
    if not axes:
        return other
    other = other.piece()
    alpha, valid = (None if part is None else np.flip(part, axes) for part in (other.alpha, other.valid))
    data = other.unplanes(np.flip(other.planes(), axes))
    return replace(other, data=data, alpha=alpha, valid=valid, place=picture.place, pose=picture.pose)
