"""Find the ground in a cloud of points that also holds trees and buildings.

A thin plate is fitted to the lowest points of ever finer cells, and refitted with those above it counting for less.
This follows Kraus and Pfeifer's "Determination of terrain models in wooded areas with airborne laser scanner data", and
Evans and Hudak's "A multiscale curvature algorithm for classifying discrete return LiDAR in forested environments".
A roof may be wider than any cell, so roofs are taken out first, by their walls; see `segments`.

Points are rows of (x, y, height), and every length is in metres.
"""

import itertools
import math

import numpy as np
from numpy import ndarray

from ... import threads
from ...operators import plates
from ...operators.regions import dilate
from ...solvers import plate
from ...solvers.run import Run, Stop
from . import segments
from .lowest import Lowest, spacing_of

BLOCK = 500  # the side, in finest cells, of a part of the cloud that is judged at once
HALO = 100  # and how many more are looked at on each side
COARSEST = 16.0  # the side of a cell in which even a forest lets a pulse reach the ground
FINEST = 0.5
SPACINGS = 1.5  # between points, that the finest cell is wide if that is more
PIT_SIDES = (7, 15)  # the cells a side that show a stray echo, before and after the roofs are taken out
REFITS = 3  # on each scale
ROUGH = Stop(1e-3, 12)
FIT = 10.0  # how firmly the plate follows a point that counts in full
NOISE = 0.08  # of a return's height
SLOPE = 0.14  # a point that lies so far above the plate, for each metre of a cell's side, counts half
FALL = 4  # the power by which it counts less beyond that
BAND = 0.15  # the ground's points lie at most so far above the last plate,
STEEP = 0.1  # and this share of the plate's fall across a cell
DEPTH = 4  # or so many times as far below it, and a cell's side
CUT = 0.5  # smooth ground that lies so far above the plate is the top of a cliff
RAMP = 3  # cells, by which that ramp reaches past the top
TALL = 1.0  # a point so far above its cell's lowest, and more than any slope explains, is no ground
CLUTTER = 0.01  # the share of such points, or of raised cells, that is plain
FEWEST = 100  # points, that can show it
NO_CUTS = np.empty((0, 2, 2))


def _weights(rise: ndarray, cell: float) -> ndarray:
    """Kraus and Pfeifer's, for points at some heights above the plate."""
    allowed = NOISE + SLOPE * cell
    excess = np.maximum(rise, 0) / allowed
    return np.where(excess < 3, 1 / (1 + excess**FALL), 0.0)


def _on_finer_grid(surface: ndarray, shape: tuple[int, int], ratio: float) -> ndarray:
    return plates.sample(surface, np.indices(shape).reshape(2, -1).T * ratio).reshape(shape)


def _plate(seeds: ndarray, extent: ndarray, finest: float) -> ndarray:
    """The ground under some lowest points, on a grid whose nodes are `finest` apart."""
    surface = np.zeros((2, 2))
    levels = max(round(math.log2(COARSEST / finest)), 0)
    for level in range(levels, -1, -1):
        cell = finest * 2**level
        rows, columns = np.ceil(extent / cell).astype(int) + 1
        shape = (max(rows, 2), max(columns, 2))
        own = Lowest.of(seeds, cell).points if level else seeds
        places = own[:, :2] / cell
        surface = _on_finer_grid(surface, shape, 0.5)
        weights = (
            np.ones(len(own)) if level == levels else _weights(own[:, 2] - plates.sample(surface, places), 2 * cell)
        )
        for _ in range(REFITS):
            data = (places, own[:, 2], FIT * weights + 1e-9)
            surface = plate.solve(surface, (1, 1), *data, 1.0, 0.0, 0.0, 0.0, Run(), "ground", ROUGH, NO_CUTS)
            weights = _weights(own[:, 2] - plates.sample(surface, places), cell)
    return surface


def _in_block(points: ndarray, cell: float) -> ndarray:
    """Which points of one block are ground."""
    points = points - points.min(axis=0)
    lowest = Lowest.of(points, cell)
    lowest = lowest.only(~lowest.pits(PIT_SIDES[0]))
    is_raised = segments.raised(lowest)
    seeds = lowest.only(~is_raised)
    surface = _plate(seeds.points[~seeds.pits(PIT_SIDES[1])], points[:, :2].max(axis=0), cell)
    bands = BAND + STEEP * cell * np.hypot(*np.gradient(surface, cell))

    def judged(some: ndarray) -> tuple[ndarray, ndarray]:
        places = some[:, :2] / cell
        rises = some[:, 2] - plates.sample(surface, places)
        allowed = bands[*np.rint(places).astype(int).T]
        return (rises < allowed) & (rises > -DEPTH * allowed - cell), rises

    is_ground, rises = judged(lowest.points)
    is_land, is_brink = segments.brinks(lowest, is_ground, (rises > CUT) & ~is_raised)
    # Up a cliff the plate is a ramp, which passes through the crowns at its foot. There, only smooth ground counts.
    is_ramp = dilate(lowest.only(is_brink).heights(np.inf) < np.inf, RAMP)
    smooth = lowest.only(is_brink | (is_land & is_ramp.flat[lowest.cells]))
    cells = np.minimum((points[:, :2] / cell).astype(np.intp), np.subtract(lowest.shape, 1))
    above_smooth = points[:, 2] - smooth.heights(np.inf)[*cells.T]
    is_low = points[:, 2] - seeds.heights(np.nan)[*cells.T] < TALL + cell
    is_low |= lowest.heights(np.inf)[*cells.T] == np.inf  # a stray echo was its cell's lowest
    return np.where(is_ramp[*cells.T], np.abs(above_smooth) < BAND + STEEP * cell, judged(points)[0] & is_low)


def is_cluttered(points: ndarray) -> bool:
    """Whether trees or buildings plainly stand in a window near the middle of a cloud."""
    if len(points) < FEWEST:
        return False
    cell = max(SPACINGS * spacing_of(points), FINEST)
    middle = points[np.abs(points[::97, :2] - np.median(points[::97, :2], axis=0)).sum(axis=1).argmin() * 97]
    window = points[(np.abs(points[:, :2] - middle[:2]) < BLOCK * cell / 2).all(axis=1)]
    lowest = Lowest.of(window - window.min(axis=0), cell)
    cells = np.ravel_multi_index(((window[:, :2] - window[:, :2].min(axis=0)) / cell).astype(np.intp).T, lowest.shape)
    rises = window[:, 2] - window[:, 2].min() - lowest.heights(np.inf).flat[cells]
    return max(np.mean(rises > TALL + 2 * cell), segments.raised(lowest).mean()) > CLUTTER


def find(points: ndarray) -> ndarray:
    """Which points are ground. The blocks do not depend on the memory, so neither does the answer."""
    cell = max(SPACINGS * spacing_of(points), FINEST)
    cells = ((points[:, :2] - points[:, :2].min(axis=0)) / cell).astype(np.int32)
    counts = np.maximum(np.rint((cells.max(axis=0) + 1) / BLOCK), 1).astype(int)
    sides = cells.max(axis=0) // counts + 1
    is_ground = np.zeros(len(points), bool)

    def judge(block: tuple[ndarray, int, int]) -> None:
        band, row, column = block
        inner = cells[band] - sides * [row, column]
        near = (inner[:, 1] >= -HALO) & (inner[:, 1] < sides[1] + HALO)
        own = ((inner[near] >= 0) & (inner[near] < sides)).all(axis=1)
        if own.any():
            is_ground[band[near][own]] = _in_block(points[band[near]], cell)[own]

    for row in range(counts[0]):
        band = np.flatnonzero((cells[:, 0] >= row * sides[0] - HALO) & (cells[:, 0] < (row + 1) * sides[0] + HALO))
        threads.spread(judge, list(itertools.product([band], [row], range(counts[1]))))
    return is_ground
