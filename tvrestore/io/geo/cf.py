"""The CF conventions' coordinates and grid mappings. xarray and pyproj decode them."""

import math
import re
from dataclasses import replace
from typing import Any

import numpy as np
from numpy import ndarray

from ...errors import InputError, require
from .. import units
from ..picture import Axis, Picture
from ..volumes.zarrs import axis_names, named_axes
from .grids import WGS84, Grid, System, is_self_contained

EVEN = 0.02  # of a step, by which coordinates may miss a straight line, as they do once rounded to a few decimals
EASTWARD = ("x", "easting", "rlon", "projection_x_coordinate", "grid_longitude")
SPELLINGS = {"µm": "um", "µs": "us", "Å": "angstrom"}  # as UDUNITS knows them
FEET = {"ft": units.FOOT, "US_survey_foot": units.SURVEY_FOOT}
OTHER_LENGTHS = {"yd": 0.9144, "yard": 0.9144, "mi": 1609.344, "mile": 1609.344, "nautical_mile": 1852.0}
EITHER_FOOT = ("ft", "foot", "feet")  # files use these for the US survey foot too
WKT_KEYS = ("crs_wkt", "spatial_ref")
FALSE_ORIGIN = ("false_easting", "false_northing")
MAX_FALSE_ORIGIN = 1e8  # metres; zone numbers take real ones to 6e7
DEGREE = math.radians(1)


def _rounding(stored: Any, places: ndarray) -> float:
    """The step between the values that a coordinate can take. Doubles may have been single precision before."""
    if stored.dtype.kind != "f":
        return abs(float(np.ravel(stored.attrs.get("scale_factor", 0))[0]))
    is_single = (places == places.astype(np.float32)).all() and (stored.dtype.itemsize == 4 or (places % 1).any())
    return float(np.spacing(np.abs(places).max().astype(np.float32 if is_single else float)))


def _line(dataset: Any, name: str) -> tuple[ndarray, float, dict[str, Any]] | None:
    """A dimension's unpacked coordinates, their step and their attributes, if they are evenly spaced."""
    stored = dataset.variables.get(name)
    if stored is None or stored.ndim != 1 or stored.size < 2 or stored.dtype.kind not in "iuf":
        return None
    xarray = require("xarray", "geo")
    alone = xarray.Dataset({"line": xarray.Variable("along", stored.values, stored.attrs)})
    places = xarray.decode_cf(alone, decode_times=False, decode_timedelta=False, decode_coords=False).line.values
    places = places.astype(float)
    step = (places[-1] - places[0]) / (len(places) - 1)
    miss = np.abs(places - np.linspace(places[0], places[-1], len(places))).max()
    tolerance = min(EVEN * abs(step) + _rounding(stored, places), abs(step) / 2)
    return (places, float(step), stored.attrs) if miss < tolerance else None


def _mappings(variable: Any) -> dict[str, list[str]]:
    """The grid mappings, each with its coordinates: "osgb: x y wgs: lat lon". One alone is for the axes. See CF 5.6."""
    text = str(variable.attrs.get("grid_mapping", "")).strip()
    if ":" not in text:
        return {text: list(variable.dims)} if text else {}
    _, *parts = re.split(r"([^\s:]+)\s*:", text)
    return {name: coordinates.split() or list(variable.dims) for name, coordinates in zip(parts[::2], parts[1::2])}


def _metres(attributes: dict[str, Any]) -> float | None:
    """The metres in a coordinate's unit, if that is a length. UDUNITS allows a factor, as in "100 km"."""
    unit = re.fullmatch(r"(\d*\.?\d+(?:[eE][-+]?\d+)?)?[\s*]*(.*)", " ".join(str(attributes.get("units", "")).split()))
    assert unit
    name = unit[2]
    metres = units.METRES.get(units.named(name) or "") or OTHER_LENGTHS.get(name.lower().removesuffix("s"))
    is_foot = re.fullmatch(r"(?i)((us|survey|international)[ _-]?)*(ft|foot|feet)([ _]?us)?", name)
    metres = metres or (units.of_height(name) if is_foot else None)
    return metres and metres * float(unit[1] or 1)


def _crs(dataset: Any, variable: Any, axes: list[dict[str, Any]]) -> Any:
    """pyproj's reading of the grid mapping of the x and y `axes`. None if there is none that is understood."""
    pyproj = require("pyproj", "geo")
    names = [name for name, coordinates in _mappings(variable).items() if {*variable.dims[-2:]} <= {*coordinates}]
    try:
        mapping = dict(dataset.variables[names[0].rpartition("/")[2]].attrs)
        mapping = {key: one for key, one in mapping.items() if key not in WKT_KEYS or is_self_contained(str(one))}
        # CF gives a false origin in its coordinate's unit, and pyproj takes metres. So do some files, against CF.
        for key, axis in zip(FALSE_ORIGIN, axes):
            origin = float(np.ravel(mapping.get(key, 0))[0]) * (_metres(axis) or 1)
            mapping |= {key: origin} if 0 < abs(origin) < MAX_FALSE_ORIGIN else {}
        return pyproj.CRS.from_cf(mapping)
    except (LookupError, ValueError, TypeError, pyproj.exceptions.CRSError):
        return None


def _in_map_units(attributes: dict[str, Any], crs: Any) -> float | None:
    """How many of a system's units make one of a coordinate's. None if that cannot be told."""
    name = str(attributes.get("units", "")).strip()
    if crs is None or not name or not crs.axis_info:
        return None if name.lower().startswith("rad") else 1.0
    if crs.is_geographic:
        size = DEGREE if name.lower().startswith("deg") else 1.0 if name.lower().startswith("rad") else None
    else:
        size = _metres(attributes)
    factor = size and size / crs.axis_info[0].unit_conversion_factor
    return 1.0 if factor and abs(factor - 1) < (1e-5 if name in EITHER_FOOT else 1e-9) else factor


def place_of(dataset: Any, variable: Any) -> Grid | None:
    """The grid, if the last two axes have evenly spaced map coordinates."""
    lines = [line for name in variable.dims[-2:] if (line := _line(dataset, name))]
    if len(lines) < 2:
        return None
    (y, height, down), (x, width, across) = lines
    words = {str(variable.dims[-1]).lower(), across.get("standard_name"), str(across.get("axis", "")).lower()}
    is_longitude = str(across.get("units", "")).lower().endswith(("east", "_e")) or words & {"lon", "longitude"}
    is_degrees = is_longitude and not _metres(across)
    axes = [across, down if down.get("units") else across]
    crs = _crs(dataset, variable, axes)
    if crs is not None and is_degrees and crs.is_projected:
        crs = crs.geodetic_crs
    elif crs is not None and crs.is_geographic and _metres(across):  # it only names the datum
        crs = None
    is_microscopic = crs is None and (_metres(across) or 1) < 1e-2
    factors = [_in_map_units(axis, crs) for axis in axes]
    if not (is_degrees or words & set(EASTWARD)) or is_microscopic or not all(factors):
        return None
    affine = np.array(factors)[:, None] * [[width, 0, x[0] - width / 2], [0, height, y[0] - height / 2]]
    if crs is None:
        return Grid((len(y), len(x)), affine, WGS84 if is_degrees else None)
    system = System.declared(crs.to_wkt())
    return Grid((len(y), len(x)), affine, system if system.keys else None)


def axes_of(dataset: Any, variable: Any, place: Grid | None) -> tuple[Axis, ...]:
    """With the steps of the coordinates that are lengths or times, apart from those that a `place` holds."""
    axes = list(named_axes(variable.dims))
    for k, name in enumerate(variable.dims[: -2 if place else None]):
        if line := _line(dataset, name):
            _, step, attributes = line
            unit = units.named(str(attributes.get("units", "")).partition(" since ")[0])
            if unit in units.SECONDS:
                axes[k] = Axis("time", abs(step), unit)
            elif unit in units.METRES and axes[k].kind == "space" and not place:
                axes[k] = replace(axes[k], step=abs(step), unit=unit)
    return tuple(axes)


def unread(dataset: Any, variable: Any, axes: tuple[Axis, ...], place: Grid | None) -> dict[str, object]:
    """Whether each of these is more than the axes and the place say."""

    def is_held(name: str, axis: Axis) -> bool:
        line = _line(dataset, name)
        return name not in dataset.variables or bool(
            axis.step and line and not line[0][0] and "since" not in str(line[2])
        )

    left = [name for name, axis in zip(variable.dims[: -2 if place else None], axes) if not is_held(name, axis)]
    mappings = _mappings(variable)
    auxiliary = {*str(variable.attrs.get("coordinates", "")).split()} - {*mappings}
    auxiliary |= {name for names in mappings.values() for name in names} - {*variable.dims}
    has_no_system = place is not None and not place.system
    return {
        "coordinates": left or auxiliary,
        "coordinate system": mappings and not (place and place.system),
        "unit of the coordinates": has_no_system and (_metres(dataset.variables[variable.dims[-1]].attrs) or 1) != 1,
    }


def _length_name(metres: float) -> str:
    """A unit as UDUNITS reads it: by name, or else as a multiple of the metre."""
    known = {"m": 1.0, "km": 1e3, **FEET}
    return next((name for name, size in known.items() if math.isclose(size, metres, rel_tol=1e-10)), f"{metres:.15g} m")


def _map_coordinates(place: Grid, crs: Any) -> dict[str, Any]:
    if place.affine[0, 1] or place.affine[1, 0]:
        raise InputError("NetCDF cannot hold a rotated grid; write .tif instead")
    coordinates = {}
    for k, (name, word) in enumerate((("x", "longitude"), ("y", "latitude"))):
        said = {"standard_name": f"projection_{name}_coordinate", "axis": name.upper()}
        centres = place.affine[k, 2] + place.affine[k, k] * (np.arange(place.shape[1 - k]) + 0.5)
        unit = crs.axis_info[0].unit_conversion_factor if crs is not None and crs.axis_info else None
        if place.geographic:
            said |= {"standard_name": word, "units": ("degrees_east", "degrees_north")[k]}
            centres = centres * round((unit or DEGREE) / DEGREE, 12)  # some systems are in grads
        elif unit:
            said["units"] = _length_name(unit)
        coordinates[name] = (name, centres, said)
    return coordinates


def dataset_for(picture: Picture) -> tuple[Any, str]:
    """A dataset for a picture from another format, and the name of its variable."""
    place = picture.place
    names = [{"c": "band", "t": "time"}.get(name, name) for name in axis_names(picture)]
    coordinates: dict[str, Any] = {
        name: (name, axis.step * np.arange(size), {"units": SPELLINGS.get(axis.unit, axis.unit)} if axis.unit else {})
        for name, axis, size in zip(names, picture.axes, picture.data.shape)
        if axis.step
    }
    facts = {"units": picture.coding.unit} if picture.coding.unit else {}
    variables: dict[str, Any] = {}
    crs = None
    if place and place.system and place.system.crs:
        text = place.system.crs.to_wkt()
        crs = require("pyproj", "geo").CRS.from_wkt(text)
        variables["crs"] = ((), np.int32(0), crs.to_cf() | {"crs_wkt": text, "spatial_ref": text})
        facts["grid_mapping"] = "crs"
    coordinates |= _map_coordinates(place, crs) if place else {}
    name = "values" if "z" in names else "z"
    variables[name] = (names, picture.data, facts)
    dataset = require("xarray", "geo").Dataset(variables, coordinates, {"Conventions": "CF-1.8"})
    return dataset.transpose(*["band"] * ("band" in names), ...), name
