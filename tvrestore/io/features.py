"""Heights and vectors in map coordinates, and how a table gives them."""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy import ndarray

from ..errors import InputError
from .grids import Grid, System
from .table import Table

HEIGHTS = ("z", "elev", "elevation", "height", "alt", "altitude", "level", "contour", "ele", "h", "depth", "value")
NAMES = {
    "x": ("x", "easting", "east", "lon", "long", "lng", "longitude", "e"),
    "y": ("y", "northing", "north", "lat", "latitude", "n"),
    "z": HEIGHTS,
    "dx": ("dx", "dzdx", "gx", "vx", "nx"),
    "dy": ("dy", "dzdy", "gy", "vy", "ny"),
    "tx": ("tx",),
    "ty": ("ty",),
}
log = logging.getLogger("tvrestore")


@dataclass(frozen=True)
class Features:
    """Rows of (x, y, z); lines as (level, rows of (x, y)); and rows of (x, y, east, north) for the vectors."""

    points: ndarray = field(default_factory=lambda: np.empty((0, 3)))
    lines: Sequence[tuple[float, ndarray]] = ()
    vectors: ndarray = field(default_factory=lambda: np.empty((0, 4)))
    tangents: ndarray = field(default_factory=lambda: np.empty((0, 4)))
    system: System | None = None
    grid: Grid | None = None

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


def _plain(name: str) -> str:
    """A column's name without case, punctuation or a unit."""
    return re.sub(r"[\W_]", "", re.sub(r"\s*[\[(].*|[ _](m|ft|deg)$", "", name.casefold()))


def from_table(table: Table, columns: Sequence[str] = ()) -> Features:
    """Points, whose columns are named in order by `columns`, or else found by their usual names."""
    if columns:
        if len(columns) not in (3, 5, 7):
            raise InputError(
                "--columns takes x,y,z, then dx,dy and tx,ty if there are any; leave a name empty to skip it"
            )
        found = {role: table.index(name) for role, name in zip(NAMES, columns) if name.strip()}
    elif table.has_header:
        plain = [_plain(name) for name in table.names]
        found = {
            role: plain.index(hits[0]) for role, usual in NAMES.items() if (hits := [n for n in usual if n in plain])
        }
        others = [k for k in range(len(plain)) if k not in found.values() and table.is_numeric(k)]
        if len(others) == 1 and not {"z", "dx", "tx"} & set(found):
            found["z"] = others[0]
            log.info(f"taking the column '{table.names[others[0]]}' as the height")
    elif len(table.names) in (3, 5):
        found = dict(zip(NAMES, range(len(table.names))))
    else:
        found = {}
    if (
        not {"x", "y"} <= set(found)
        or not {"z", "dx"} & set(found)
        or any((a in found) != (b in found) for a, b in (("dx", "dy"), ("tx", "ty")))
    ):
        raise InputError(
            f"cannot tell x, y and the height among its columns ({', '.join(table.names)}); name them with --columns"
        )
    values = {role: table.numbers(column) for role, column in found.items()}

    def rows(*roles: str) -> ndarray:
        if not set(roles) <= set(values):
            return np.empty((0, len(roles) + 2))
        every = np.column_stack([values[role] for role in ("x", "y", *roles)])
        return every[np.isfinite(every).all(axis=1)]

    features = Features(rows("z"), (), rows("dx", "dy"), rows("tx", "ty"))
    placed = np.isfinite(values["x"] + values["y"])
    known = np.isfinite([values[r] for r in ("z", "dx", "tx") if r in values])
    if skipped := np.count_nonzero(~(placed & known.any(axis=0))):
        log.warning(f"{skipped} row(s) lack a place, or both a height and a vector, and are left out")
    return features
