"""Heights and vectors in map coordinates, and how a table gives them."""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy import ndarray

from ...errors import InputError, listed
from ..tables.table import Table, ends_in_sums
from .grids import WGS84, Grid, System

HEIGHTS = ("z", "elev", "elevation", "height", "alt", "altitude", "level", "contour", "ele", "h", "depth", "value")
LONGITUDES = ("lon", "long", "lng", "longitude")
LATITUDES = ("lat", "latitude")
NAMES = {
    "x": ("x", "easting", "east", *LONGITUDES, "e"),
    "y": ("y", "northing", "north", *LATITUDES, "n"),
    "z": HEIGHTS,
    "dx": ("dx", "dzdx", "gx", "vx", "nx"),
    "dy": ("dy", "dzdy", "gy", "vy", "ny"),
    "tx": ("tx",),
    "ty": ("ty",),
}
log = logging.getLogger("tvrestore")


@dataclass(frozen=True)
class Features:
    """Rows of (x, y, z); lines as (level, rows of (x, y)); and rows of (x, y, east, north) for the vectors.

    `origins` has, for each point, its row in the table that it came from.
    """

    points: ndarray = field(default_factory=lambda: np.empty((0, 3)))
    lines: Sequence[tuple[float, ndarray]] = ()
    vectors: ndarray = field(default_factory=lambda: np.empty((0, 4)))
    tangents: ndarray = field(default_factory=lambda: np.empty((0, 4)))
    system: System | None = None
    grid: Grid | None = None
    origins: ndarray | None = None

    def places(self) -> ndarray:
        """Every (x, y), in a fixed order."""
        return np.concatenate(
            [self.points[:, :2], self.vectors[:, :2], self.tangents[:, :2], *(line for _, line in self.lines)]
        )

    def moved(self, places: ndarray) -> "Features":
        """The features at new places, given in the order of `places()`."""
        tables = (self.points, self.vectors, self.tangents)
        parts = np.split(places, np.cumsum([*map(len, tables), *(len(line) for _, line in self.lines)]))
        points, vectors, tangents = (np.column_stack([part, table[:, 2:]]) for part, table in zip(parts, tables))
        lines = [(level, part) for (level, _), part in zip(self.lines, parts[3:])]
        return replace(self, points=points, lines=lines, vectors=vectors, tangents=tangents)

    def in_cells(self, grid: Grid) -> "Features":
        """The features in a grid's rows and columns. The points, which may be many, are changed in place."""
        for start in range(0, len(self.points), 1 << 20):
            places = self.points[start : start + (1 << 20), :2]
            places[...] = grid.to_cells(places)
        others = replace(self, points=self.points[:0])
        return replace(others.moved(grid.to_cells(others.places())), points=self.points)


def _plain(name: str) -> str:
    """A column's name without case, punctuation or a unit."""
    return re.sub(r"[\W_]", "", re.sub(r"\s*[\[(].*|[ _](m|ft|deg)$", "", name.casefold()))


def _by_name(table: Table) -> dict[str, int]:
    """The column of each role, from the usual names. Where several fit, the choice is said."""
    plain = [_plain(name) for name in table.names]
    found = dict[str, int]()
    for role, usual in NAMES.items():
        # Beside nz, the columns nx and ny are a point cloud's normals, and no gradients.
        fits = [
            k
            for name in usual
            for k, own in enumerate(plain)
            if own == name and (name not in ("nx", "ny") or "nz" not in plain)
        ]
        if fits:
            found[role] = fits[0]
        if len(fits := fits[:1] + [k for k in fits[1:9] if table.is_numeric(k)]) > 1:
            taken, *rivals = (f"'{table.names[k]}'" for k in fits)
            log.warning(f"the column {taken} is taken as {role}, and not {listed(rivals)}; --columns chooses")
    if {"x", "y"} <= set(found) and not {"z", "dx", "tx"} & set(found):
        others = [k for k in range(min(len(plain), 100)) if k not in found.values() and table.is_numeric(k)]
        if len(others) == 1:
            found["z"] = others[0]
            log.info(f"taking the column '{table.names[others[0]]}' as the height")
    return found


def _by_place(table: Table) -> dict[str, int]:
    """x, y and z, and perhaps dx and dy, unless the first column only numbers the points."""
    if len(table.names) not in (3, 5):
        return {}
    first = table.numbers(0)
    if len(first) > 4 and not (first % 1).any() and (steps := np.diff(first)).min() > 0:
        if np.median(steps) == 1 and len(table.names) == 5:
            raise InputError("its first column counts the rows; name x, y and z with --columns, such as 2,3,4")
        log.warning("the first column is taken as x, though it may number the points; --columns chooses")
    return dict(zip(NAMES, range(len(table.names))))


def _roles(table: Table, columns: Sequence[str]) -> dict[str, int]:
    if columns and len(columns) not in (3, 5, 7):
        raise InputError("--columns takes x,y,z, then dx,dy and tx,ty if there are any; leave a name empty to skip it")
    if columns:
        found = {role: table.index(name) for role, name in zip(NAMES, columns) if name.strip()}
    else:
        found = _by_name(table) if table.has_header else {}
        if not table.has_header or (table.commented and not found.keys() & {"x", "y"}):  # it was only a remark
            found = _by_place(table)
    paired = all((a in found) == (b in found) for a, b in (("dx", "dy"), ("tx", "ty")))
    if not {"x", "y"} <= set(found) or not {"z", "dx"} & set(found) or not paired:
        raise InputError(
            f"cannot tell x, y and the height among its columns ({listed(table.names, 12)}); name them with --columns"
        )
    return found


def _are_degrees(longitudes: ndarray, latitudes: ndarray) -> bool:
    return bool((np.abs(longitudes) <= 360).all() and (np.abs(latitudes) <= 90).all())


def from_table(table: Table, columns: Sequence[str] = ()) -> Features:
    """Points, whose columns are named in order by `columns`, or else found by their usual names."""
    found = _roles(table, columns)
    values = {role: table.numbers(column) for role, column in found.items()}
    if ends_in_sums([values["x"], values["y"]]):
        log.warning(f"line {table.line(-1)} holds the sums of the rows above it, and is left out")
        values = {role: column[:-1] for role, column in values.items()}

    def rows(*roles: str) -> ndarray:
        if not set(roles) <= set(values):
            return np.empty((0, len(roles) + 2))
        every = np.column_stack([values[role] for role in ("x", "y", *roles)])
        return every if (whole := np.isfinite(every).all(axis=1)).all() else every[whole]

    features = Features(rows("z"), (), rows("dx", "dy"), rows("tx", "ty"))
    placed = np.isfinite(values["x"] + values["y"])
    x_name, y_name = (_plain(table.names[found[role]]) for role in "xy")
    if x_name in LONGITUDES and y_name in LATITUDES and _are_degrees(values["x"][placed], values["y"][placed]):
        features = replace(features, system=WGS84)
    known = np.array([np.isfinite(values[r]) for r in ("z", "dx", "tx") if r in values])
    features = replace(features, origins=np.flatnonzero(placed & known[0]).astype(np.uint32) if "z" in values else None)
    if skipped := np.count_nonzero(~(placed & known.any(axis=0))):
        log.warning(f"{skipped} row(s) lack a place, or both a height and a vector, and are left out")
    return features
