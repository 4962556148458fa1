"""Choose the grid of a surface, and bring longitudes onto it."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy import ndarray

from ...errors import InputError, ParameterError
from ...io.geo.features import Features
from ...io.geo.grids import Grid, System

log = logging.getLogger("tvrestore")


@dataclass(frozen=True)
class Siting:
    """The options that choose a surface's grid, say how to read its inputs, and shape it."""

    like: Path | None = None
    cell: float | None = None
    bounds: tuple[float, float, float, float] | None = None
    size: tuple[int, int] | None = None
    crs: str | None = None
    field: str | None = None
    layer: str | None = None
    columns: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    mask: Path | None = None
    invert_mask: bool = False
    classes: Sequence[float] | None = None
    breaklines: Path | None = None
    flat: Path | None = None
    boundary: Path | None = None
    min: float | None = None
    max: float | None = None
    max_distance: float | None = None
    wrap: bool = False
    keep_blunders: bool = False
    returns: str | None = None
    find_ground: bool = False
    align: bool = False

    def __post_init__(self) -> None:
        if sum(map(bool, (self.like, self.cell, self.size))) > 1 or (self.like and self.bounds):
            raise ParameterError(
                "the grid comes from one of --like, --cell and --size; --bounds goes with the last two"
            )
        if self.align and (self.like or self.size):
            raise ParameterError(
                "--align puts the grid's edges on multiples of --cell, so it takes no --like or --size"
            )
        if self.find_ground and self.returns == "first":
            raise ParameterError(
                "--returns first gives the top surface, and --find-ground the ground; give one of them"
            )
        if self.bounds and (self.bounds[2] <= self.bounds[0] or self.bounds[3] <= self.bounds[1]):
            raise ParameterError("--bounds takes west, south, east and north, with west < east and south < north")

    @property
    def sets_grid(self) -> bool:
        return bool(self.like or self.cell or self.size or self.bounds or self.align)


def _round_number(value: float) -> float:
    """The largest of 1, 2 or 5 times a power of ten that is at most `value`."""
    power = 10.0 ** math.floor(math.log10(value))
    return power * max(step for step in (1, 2, 5) if step * power <= value * 1.000001)


def _usual_cell(found: Sequence[Features], extent: ndarray) -> float:
    """A third of the distance between the data, within 64 to 2000 cells a side."""
    length = sum(np.hypot(*np.diff(line, axis=0).T).sum() for one in found for _, line in one.lines)
    count = sum(len(one.points) + len(one.vectors) for one in found)
    apart = extent.prod() / length if length else math.sqrt(extent.prod() / max(count, 1))
    return _round_number(float(np.clip(apart / 3, extent.max() / 1000, extent.max() / 64)))


def new_grid(found: Sequence[Features], system: System | None, options: Siting) -> Grid:
    """Within `--bounds`, which are outer edges; or else with the outermost data at the centres of the rim.

    `--align` moves the edges out to multiples of the cell, so that neighbouring grids share one lattice.
    """
    if options.bounds:
        low, high = np.reshape(options.bounds, (2, 2))
    else:
        places = np.concatenate([one.places() for one in found])
        if len(places) < 3 or not np.ptp(places, axis=0).all():
            raise InputError("there are too few points, or they are collinear: a surface needs at least 3 off one line")
        low = places.min(axis=0)
        high = places.max(axis=0)
    rim = 0 if options.bounds or options.align else 1
    if options.wrap and not options.bounds:
        raise ParameterError("--wrap needs the edges that meet; give --bounds or --like")
    if options.size:
        counts = np.array(options.size)
        cell = (high - low) / (counts - rim)
    else:
        cell = np.full(2, options.cell or _usual_cell(found, high - low))
        with np.errstate(over="ignore"):
            if options.align:
                low = np.floor(low / cell + 1e-9) * cell
                high = np.ceil(high / cell - 1e-9) * cell
            counts = np.minimum(np.ceil((high - low) / cell - 1e-6) + rim, 1e18)
    grid = Grid.north_up(
        (int(counts[1]), int(counts[0])), low[0] - rim * cell[0] / 2, high[1] + rim * cell[1] / 2, cell, system
    )
    if options.cell and (min(grid.shape) < 2 or cell[0] > (high - low).max()):
        unit = (
            "; its coordinates are degrees, so give the cell in degrees, or a projected --crs"
            if grid.geographic
            else ""
        )
        raise InputError(f"--cell {cell[0]:g} is larger than the data, which spans {(high - low).max():g}{unit}")
    if not options.size and not options.cell:
        log.info(f"the cell is {cell[0]:g}, which gives {grid.shape[1]}×{grid.shape[0]} cells; --cell chooses another")
    return grid


def middle_longitude(found: Sequence[Features]) -> float:
    """The longitude opposite the widest gap in the data, or 0 if the data need not cross the date line."""
    some = np.unique(np.concatenate([one.places()[:, 0].round(2) for one in found]))
    if not len(some) or np.ptp(some) < 180 or np.diff(some).max() <= max(360 - np.ptp(some), 60):
        return float(some[[0, -1]].mean()) if len(some) else 0.0
    gap = int(np.diff(some).argmax())
    return float(some[gap : gap + 2].mean() + 180)


def around(middle: float, places: ndarray, is_line: bool = False) -> ndarray:
    """Rows that begin with a longitude, brought within half a turn of `middle`. A line is kept in one piece."""
    longitudes = np.unwrap(places[:, 0], period=360) if is_line and np.ptp(places[:, 0]) < 360 else places[:, 0]
    beyond = (longitudes.mean() if is_line else longitudes) - middle
    turns = np.where(np.abs(beyond) > 180, np.round(beyond / 360), 0)
    return np.column_stack([longitudes - 360 * turns, places[:, 1:]])


def check_globe(grid: Grid, wrap: bool) -> None:
    """Refuse to wrap a grid that does not circle the globe, and warn of one that reaches a pole."""
    if not grid.geographic:
        return
    rows, columns = grid.shape
    if wrap and abs((span := columns * grid.cell[1]) - 360) > 1.01 * grid.cell[1]:
        raise InputError(f"--wrap needs a grid that spans 360 degrees, and this spans {span:g}")
    if np.abs(grid.to_map(np.array([[0, 0], [rows - 1, 0]]))[:, 1]).max() + grid.cell[0] >= 90:
        log.warning("the grid reaches a pole, which it treats as a long edge; a polar --crs treats it as a point")
