"""Where a raster lies: its affine transform and coordinate system, to and from GeoTIFF tags."""

import io
import math
import re
import uuid
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy import ndarray

from ...errors import InputError, brief, require
from ..units import FOOT, SURVEY_FOOT

SCALE = 33550
TIEPOINT = 33922
MATRIX = 34264
KEYS = 34735
DOUBLES = 34736
TEXT = 34737
MODEL = 1024
RASTER = 1025
GEOGRAPHIC = 2
AREA = 1
POINT = 2
MAP_UNIT = 3076
VERTICAL = 4096
HEIGHT_UNIT = 4099
UNITS = {9001: 1.0, 9002: FOOT, 9003: SURVEY_FOOT}  # by their EPSG codes
MAX_CODE = 32767  # GeoTIFF's "user-defined"; those above it are private, and mean nothing to others
METRES_PER_DEGREE = 111_195
_CODE = re.compile(r"(EPSG|ESRI):\d+(\+\d+)?|OGC:CRS84", re.I)
_WKT = re.compile(r"\w+\s*\[.*\]", re.S)
# WKT may hold a PROJ string or name a grid of shifts, and PROJ would follow a path there.
_PATH_IN_WKT = re.compile(
    r'(init|grids|file)\s*=\s*\S*[/\\]|(PARAMETERFILE|EXTENSION)\s*\[[^,]*(?<!PROJ4"),\s*"[^"]*[/\\]', re.I
)


def is_self_contained(text: str) -> bool:
    """Whether a file's text is a code or WKT. GDAL takes other text for the name of a file or a URL, and opens it."""
    text = text.strip()
    return bool(_CODE.fullmatch(text) or (_WKT.fullmatch(text) and not _PATH_IN_WKT.search(text)))


@dataclass(frozen=True)
class System:
    """A coordinate system, as the GeoTIFF tags that describe it. Only comparing or converting needs rasterio."""

    keys: tuple[int, ...]
    doubles: tuple[float, ...] = ()
    text: str = ""

    @classmethod
    def declared(cls, text: str) -> "System":
        """From the text in a file, which must be a code or WKT."""
        if not is_self_contained(text):
            raise InputError(
                f"its coordinate system '{brief(text, 60)}' is neither an EPSG code nor self-contained WKT"
            )
        return cls.named(text.strip())

    @classmethod
    def named(cls, name: str) -> "System":
        """From what the user typed: an EPSG code, WKT or a PROJ string. A file's text goes through `declared`."""
        import tifffile

        rasterio = require("rasterio", "geo")
        parse = rasterio.crs.CRS.from_wkt if _WKT.fullmatch(name) else rasterio.crs.CRS.from_user_input
        try:
            with rasterio.Env(), rasterio.MemoryFile() as memory:
                crs = parse(name)
                memory.open("GTiff", 1, 1, 1, crs, rasterio.Affine(2, 0, 0, 0, -2, 0), "uint8").close()
                tags = tifffile.TiffFile(io.BytesIO(memory.read())).pages.first.tags
        except ValueError as error:
            raise InputError(f"'{brief(name, 60)}' is not a coordinate system; write one like EPSG:32633") from error
        return cls.from_tags({tag.code: tag.value for tag in tags})

    @classmethod
    def from_prj(cls, text: str) -> "System | None":
        """From a `.prj` file in any of Esri's dialects, as GDAL reads one beside a grid. None if it cannot."""
        rasterio = require("rasterio", "geo")
        grid = b"ncols 1\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 1\n0\n"
        folder = uuid.uuid4().hex
        with (
            rasterio.Env(),
            rasterio.MemoryFile(text.encode("latin-1") or b" ", folder, "grid.prj"),
            rasterio.MemoryFile(grid, folder, "grid.asc") as memory,
            memory.open() as raster,
        ):
            crs = raster.crs
        if not crs:
            return None
        return cls.declared(f"EPSG:{code}" if (code := crs.to_epsg()) else crs.to_wkt())

    @classmethod
    def from_tags(cls, geo: Mapping[int, Any]) -> "System":
        """From the values of GeoTIFF tags, by their codes."""
        keys = tuple(geo.get(KEYS, ()))
        # Some writers pad the directory with keys of zeros, for which GDAL rejects all of it.
        entries = [keys[k : k + 4] for k in range(4, len(keys) - 3, 4) if keys[k]][: sum(keys[3:4])]
        # GDAL would look such a unit up in vain, and PROJ would print an error of its own.
        entries = [entry for entry in entries if not (entry[0] == MAP_UNIT and entry[3] > MAX_CODE)]
        keys = (*keys[:3], len(entries), *(number for entry in entries for number in entry)) if keys else ()
        return cls(keys, tuple(np.ravel(geo.get(DOUBLES, ()))), geo.get(TEXT, ""))

    def key(self, code: int) -> int | None:
        """The value of a short GeoKey."""
        return next((self.keys[k + 3] for k in range(4, len(self.keys) - 3, 4) if self.keys[k] == code), None)

    @property
    def geographic(self) -> bool:
        """Whether its coordinates are degrees."""
        return self.key(MODEL) == GEOGRAPHIC

    @cached_property
    def map_metres(self) -> float:
        """The metres in a unit of x and y. Degrees count as 1, since heights beside them are in metres."""
        if self.geographic:
            return 1.0
        if metres := UNITS.get(self.key(MAP_UNIT) or 0):
            return metres
        return float(self.crs.linear_units_factor[1]) if self.crs and self.crs.is_projected else 1.0

    @cached_property
    def height_metres(self) -> float | None:
        """The metres in a unit of height, if it declares one. A unit overrides that of the vertical datum."""
        if metres := UNITS.get(self.key(HEIGHT_UNIT) or 0):
            return metres
        if not self.key(VERTICAL):
            return None
        pyproj = require("pyproj", "geo")
        try:
            return float(pyproj.CRS.from_epsg(self.key(VERTICAL)).axis_info[-1].unit_conversion_factor)
        except pyproj.exceptions.CRSError:
            return None

    def tags(self) -> list[tuple]:
        """tifffile's `extratags`, for a transform that gives the corners of cells."""
        keys = [AREA if k % 4 == 3 and k > 3 and self.keys[k - 3] == RASTER else key for k, key in enumerate(self.keys)]
        tags = [
            (KEYS, 3, len(keys), keys),
            (DOUBLES, 12, len(self.doubles), self.doubles),
            (TEXT, 2, 0, self.text.encode()),
        ]
        return [(*tag, True) for tag in tags if len(tag[3])]

    @cached_property
    def crs(self) -> Any:
        """rasterio's object for it."""
        import tifffile

        file = io.BytesIO()
        place = [(SCALE, 12, 3, (2, 2, 0)), (TIEPOINT, 12, 6, (0,) * 6)]
        tifffile.imwrite(file, np.zeros((1, 1), np.uint8), extratags=[*self.tags(), *place])  # type: ignore[list-item]
        with require("rasterio", "geo").MemoryFile(file.getvalue()) as memory, memory.open() as raster:
            return raster.crs

    def differs(self, other: "System | None") -> bool:
        """Whether coordinates must be converted to reach `other`."""
        return (
            other is not None and self.tags() != other.tags() and bool(self.crs and other.crs) and self.crs != other.crs
        )

    def convert(self, places: ndarray, other: "System") -> ndarray:
        """Rows of (x, y) in another system."""
        try:
            moved = np.column_stack(require("rasterio.warp", "geo").transform(self.crs, other.crs, *places.T))
        except Exception as error:  # PROJ's errors have no public type
            raise InputError(f"its coordinates cannot be converted to the grid's system ({error})") from error
        return np.nan_to_num(moved, nan=1e30, posinf=1e30, neginf=-1e30)


WGS84 = System((1, 1, 0, 3, MODEL, 0, 1, GEOGRAPHIC, RASTER, 0, 1, AREA, 2048, 0, 1, 4326))


@dataclass(frozen=True)
class Grid:
    """`affine` is 2×3: it takes (column, row, 1), counted from the outer corner, to (x, y).

    `placed` is false for a plain image, whose cells are 1 wide with the origin at its lower left corner.
    """

    shape: tuple[int, int]
    affine: ndarray
    system: System | None = None
    placed: bool = True

    @classmethod
    def north_up(
        cls, shape: tuple[int, int], west: float, north: float, cell: Sequence[float], system: System | None
    ) -> "Grid":
        """A grid whose cells are `cell` = (width, height)."""
        return cls(shape, np.array([[cell[0], 0, west], [0, -cell[1], north]], float), system)

    @classmethod
    def unplaced(cls, shape: tuple[int, int]) -> "Grid":
        """The grid of a plain image."""
        return cls(shape, np.array([[1, 0, 0], [0, -1, shape[0]]], float), placed=False)

    @classmethod
    def from_tags(cls, shape: tuple[int, int], geo: Mapping[int, Any]) -> "Grid | None":
        """The grid that GeoTIFF tags describe, if they give a transform."""
        if MATRIX in geo:
            affine = np.reshape(geo[MATRIX], (4, 4))[:2, [0, 1, 3]]
        elif SCALE in geo and TIEPOINT in geo:
            column, row, _, x, y = np.ravel(geo[TIEPOINT])[:5]
            width, height = geo[SCALE][:2]
            affine = np.array([[width, 0, x - column * width], [0, -height, y + row * height]], float)
        else:
            return None
        system = System.from_tags(geo) if KEYS in geo else None
        if system and system.key(RASTER) == POINT:  # the tie point is a cell's centre
            affine[:, 2] -= affine[:, :2].sum(axis=1) / 2
        return cls(shape, affine, system)

    @property
    def geographic(self) -> bool:
        """Whether its coordinates are degrees."""
        return self.system is not None and self.system.geographic

    @property
    def cell(self) -> ndarray:
        """A cell's height and width, in map units."""
        return np.hypot(*self.affine[:, 1::-1])

    @property
    def spacing(self) -> tuple[float, float]:
        """A cell's height and width on the ground. Degrees become metres, at the grid's middle latitude."""
        height, width = self.cell.tolist()
        if not self.geographic:
            return height, width
        latitude = self.to_map(np.array([self.shape]) / 2)[0, 1]
        return METRES_PER_DEGREE * height, METRES_PER_DEGREE * width * max(math.cos(math.radians(latitude)), 0.01)

    def to_map(self, places: ndarray) -> ndarray:
        """Rows of (row, column), whole at the cells' centres, as rows of (x, y)."""
        return (places[:, ::-1] + 0.5) @ self.affine[:, :2].T + self.affine[:, 2]

    def to_cells(self, points: ndarray) -> ndarray:
        """The inverse of `to_map`."""
        return ((points - self.affine[:, 2]) @ np.linalg.inv(self.affine[:, :2]).T - 0.5)[:, ::-1]

    def turn(self, vectors: ndarray) -> ndarray:
        """Rows of (east, north) as rows of (down, across), of the same length."""
        return vectors @ (self.affine[:, 1::-1] / self.cell)

    def tags(self) -> list[tuple]:
        """tifffile's `extratags` for it."""
        (width, shear, west), (skew, height, north) = self.affine.tolist()
        tags: list[tuple] = [(SCALE, 12, 3, (width, -height, 0)), (TIEPOINT, 12, 6, (0, 0, 0, west, north, 0))]
        if shear or skew or height > 0 or width < 0:
            tags = [(MATRIX, 12, 16, (width, shear, 0, west, skew, height, 0, north, *(0,) * 7, 1))]
        return [(*tag, True) for tag in tags] + (self.system.tags() if self.system else [])

    def same_as(self, other: "Grid | None") -> bool:
        """Whether another grid has the very same transform and system."""
        return other is not None and np.array_equal(self.affine, other.affine) and self.system == other.system
