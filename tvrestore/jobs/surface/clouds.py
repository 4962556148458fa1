"""Bring a survey's heights into one unit, and choose the points of its clouds that are ground."""

import logging
import math
from dataclasses import replace

import numpy as np
from numpy import ndarray

from ...errors import InputError, listed
from ...io.geo.grids import METRES_PER_DEGREE, System
from ...io.units import FOOT
from ...tasks.reconstruct import bare_earth
from .gridding import Siting
from .inputs import Input, about

# Two files are compared where they meet: so many points of each, with so many neighbours, make at least so many pairs.
SEAM_SAMPLE = 2000
SEAM_NEIGHBOURS = 6
SEAM_PAIRS = 10
SEAM_TOLERANCE = 0.1
UNCLASSED = 2  # the classes below this say nothing
log = logging.getLogger("tvrestore")


def _declared(one: Input) -> float | None:
    """The metres in a unit of an input's heights, if its file says."""
    return one.metres or (one.features.system and one.features.system.height_metres) or None


def _unit_name(metres: float) -> str:
    return "metres" if metres == 1 else "feet" if abs(metres - FOOT) < 1e-3 else f"units of {metres:g} m"


def height_unit(inputs: list[Input], system: System | None) -> float:
    """The metres in a unit of the surface's heights: the system's own, or an input's in it, or that of its map."""
    if system is None:
        return next(filter(None, map(_declared, inputs)), 1.0)
    at_home = (_declared(one) for one in inputs if not one.features.system or not one.features.system.differs(system))
    is_converted = any(one.features.system and one.features.system.differs(system) for one in inputs)
    return system.height_metres or next(filter(None, at_home), None) or (system.map_metres if is_converted else 0.0)


def in_one_unit(inputs: list[Input], system: System | None, wanted: float) -> list[Input]:
    """A cloud that declares no unit for its heights uses that of its map. For other files that cannot be assumed."""
    converted = []
    for one in inputs:
        own_system = one.features.system
        declared = _declared(one)
        assumed = declared or (own_system.map_metres if own_system else None)
        is_foreign = own_system is not None and system is not None and own_system.map_metres != system.map_metres
        is_foreign |= one.counts is not None
        if not wanted or not assumed or math.isclose(assumed, wanted, rel_tol=1e-9) or not (declared or is_foreign):
            converted.append(one)
            continue
        change = f"from {_unit_name(assumed)} to {_unit_name(wanted)}"
        with about(one.path):
            if declared:
                log.info(f"its heights are converted {change}")
            elif one.counts is not None:
                log.warning(f"it names no vertical unit, so its heights are converted as its map is, {change}")
            else:
                log.warning(f"its map is converted {change}, but it names no vertical unit, so its heights are not")
        factor = assumed / wanted if declared or one.counts is not None else 1.0
        lines = [(level * factor, line) for level, line in one.features.lines]
        converted.append(
            replace(one, features=replace(one.features, points=one.features.points * [1, 1, factor], lines=lines))
        )
    _warn_of_steps(converted)
    return converted


def _warn_of_steps(inputs: list[Input]) -> None:
    """Where a file names no unit, its heights may still be seen to be 3.28 times those beside them."""
    tables = [one.features.points[:: len(one.features.points) // SEAM_SAMPLE + 1] for one in inputs]
    if sum(len(table) > SEAM_PAIRS for table in tables) < 2 or all(map(_declared, inputs)):
        return
    from scipy.spatial import KDTree

    points = np.concatenate(tables)
    owners = np.repeat(np.arange(len(tables)), [len(table) for table in tables])
    near = KDTree(points[:, :2]).query(points[:, :2], SEAM_NEIGHBOURS)[1]
    own, other = np.repeat(near[:, 0], SEAM_NEIGHBOURS), near.ravel()
    is_across = (owners[own] != owners[other]) & (points[other, 2] != 0)
    own, other = own[is_across], other[is_across]
    is_in_feet = np.abs(FOOT * points[own, 2] / points[other, 2] - 1) < SEAM_TOLERANCE
    seams, which, counts = np.unique([owners[own], owners[other]], return_inverse=True, return_counts=True, axis=1)
    is_step = (counts >= SEAM_PAIRS) & (np.bincount(which.ravel(), is_in_feet, len(counts)) > 0.6 * counts)
    if is_step.any():
        higher = listed(inputs[k].path for k in np.unique(seams[0, is_step]))
        log.warning(f"{higher}: the heights are 3.3 times those of the files beside them, as if feet met metres")


def _in_metres(points: ndarray, system: System | None, height_metres: float) -> ndarray:
    across = along = system.map_metres if system else 1.0
    if system and system.geographic:
        along = METRES_PER_DEGREE
        across = along * math.cos(math.radians(points[0, 1]))
    return (points - points[0]) * [across, along, height_metres or (system.map_metres if system else 1.0)]


def _sifted(inputs: list[Input], system: System | None, height_metres: float) -> list[Input]:
    """All points are judged together, so that no tile's border shows."""
    clouds = [k for k, one in enumerate(inputs) if one.counts is not None]
    clouds = clouds or [k for k, one in enumerate(inputs) if len(one.features.points)]
    if not clouds:
        raise InputError("--find-ground needs a cloud of points, and there are only lines")
    tables = [inputs[k].features.points for k in clouds]
    is_ground = bare_earth.find(_in_metres(np.concatenate(tables), system, height_metres))
    log.info(f"found {np.count_nonzero(is_ground):,} ground points among {len(is_ground):,}")
    sifted = list(inputs)
    for k, table, own in zip(clouds, tables, np.split(is_ground, np.cumsum([len(one) for one in tables]))):
        sifted[k] = replace(inputs[k].with_points(table[own]), is_trusted=True, is_ground=True)
    return sifted


def _without_groundless(inputs: list[Input]) -> list[Input]:
    """In a classed survey, a tile may hold nothing but a roof or a canopy."""
    if not any(one.is_ground for one in inputs):
        return inputs
    is_left = [one.counts is not None and not one.is_ground and not one.counts[:UNCLASSED].any() for one in inputs]
    if any(is_left):
        log.info(f"{listed(one.path for one, left in zip(inputs, is_left) if left)}: no ground points to take")
    return [one for one, left in zip(inputs, is_left) if not left]


def ground_of(inputs: list[Input], system: System | None, height_metres: float, options: Siting) -> list[Input]:
    """With --find-ground, only the ground's points. Without it, a warning names the clouds that would need it."""
    if options.find_ground:
        return _sifted(inputs, system, height_metres)
    if options.classes or options.returns:
        return inputs
    inputs = _without_groundless(inputs)
    clouds = [(one, one.counts) for one in inputs if one.counts is not None]
    taken = sum(len(one.features.points) for one, _ in clouds if one.is_ground)
    if taken and taken < sum(counts.sum() for one, counts in clouds if one.is_ground):
        log.info(f"taking the {taken:,} ground points, water included; --classes chooses others")
    cluttered = [
        one.path
        for one, counts in clouds
        if not one.is_ground
        if counts[3:7].any() or bare_earth.is_cluttered(_in_metres(one.features.points, system, height_metres))
    ]
    if cluttered:
        log.warning(
            f"{listed(cluttered)}: no point is classed as ground, so trees and buildings go into the surface; "
            "--find-ground leaves them out"
        )
    return inputs
