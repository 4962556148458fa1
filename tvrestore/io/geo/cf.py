"""The CF conventions' coordinates and grid mappings. xarray and pyproj decode them."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy import ndarray

from ...errors import InputError, require
from .. import units
from ..picture import Axis, Picture
from ..volumes.zarrs import axis_names, named_axes
from .grids import WGS84, Grid, System

EVEN = 0.02  # the share by which the steps of a coordinate may differ, as they do once they are rounded
EASTWARD = ("x", "easting", "rlon", "projection_x_coordinate", "grid_longitude")
SPELLINGS = {"µm": "um", "µs": "us", "Å": "angstrom"}  # as UDUNITS knows them
FEET = {"ft": units.FOOT, "foot": units.FOOT, "feet": units.FOOT, "US_survey_foot": units.SURVEY_FOOT}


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
    return (places, float(step), stored.attrs) if step and np.allclose(np.diff(places), step, EVEN, 0) else None


def _mapping_name(variable: Any) -> str:
    """The attribute may also list coordinates, as in "crs: x y"."""
    return str(variable.attrs.get("grid_mapping", "")).partition(":")[0].strip()


def _crs(dataset: Any, variable: Any) -> Any:
    """pyproj's reading of a variable's grid mapping. None if it has none, or one that is not understood."""
    pyproj = require("pyproj", "geo")
    try:
        return pyproj.CRS.from_cf(dataset.variables[_mapping_name(variable)].attrs)
    except (KeyError, ValueError, TypeError, pyproj.exceptions.CRSError):
        return None


def _in_map_units(attributes: dict[str, Any], crs: Any) -> float | None:
    """How many of a system's units make one of a coordinate's. None if that cannot be told."""
    if crs is None or not crs.is_projected:
        return 1.0
    name = str(attributes.get("units", ""))
    if not name:
        return 1.0
    metres = FEET.get(name) or units.METRES.get(units.named(name) or "")
    factor = metres and metres / crs.axis_info[0].unit_conversion_factor
    return 1.0 if factor and abs(factor - 1) < 1e-5 else factor  # "ft" may be either foot


def place_of(dataset: Any, variable: Any) -> Grid | None:
    """The grid, if the last two axes have evenly spaced map coordinates."""
    lines = [line for name in variable.dims[-2:] if (line := _line(dataset, name))]
    if len(lines) < 2:
        return None
    (y, height, _), (x, width, across) = lines
    words = {str(variable.dims[-1]).lower(), across.get("standard_name"), str(across.get("axis", "")).lower()}
    is_degrees = str(across.get("units", "")).lower().endswith(("east", "_e")) or words & {"lon", "longitude"}
    crs = _crs(dataset, variable)
    is_microscopic = crs is None and units.METRES.get(units.named(across.get("units")) or "", 1) < 1e-2
    factor = _in_map_units(across, crs)
    if not (is_degrees or words & set(EASTWARD)) or is_microscopic or not factor:
        return None
    affine = factor * np.array([[width, 0, x[0] - width / 2], [0, height, y[0] - height / 2]])
    if crs is None or (is_degrees and crs.is_projected):
        return Grid((len(y), len(x)), affine, WGS84 if is_degrees else None)
    system = System.named(crs.to_wkt())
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
    return {
        "coordinates": left or variable.attrs.get("coordinates", _mapping_name(variable)) != _mapping_name(variable),
        "coordinate system": _mapping_name(variable) and not (place and place.system),
    }


def _map_coordinates(place: Grid, crs: Any) -> dict[str, Any]:
    if place.affine[0, 1] or place.affine[1, 0]:
        raise InputError("NetCDF cannot hold a rotated grid; write .tif instead")
    coordinates = {}
    for k, (name, word) in enumerate((("x", "longitude"), ("y", "latitude"))):
        said = {"standard_name": f"projection_{name}_coordinate", "axis": name.upper()}
        if place.geographic:
            said |= {"standard_name": word, "units": ("degrees_east", "degrees_north")[k]}
        elif crs is not None and crs.axis_info:
            metres = crs.axis_info[0].unit_conversion_factor
            said["units"] = next((name for name, size in FEET.items() if np.isclose(size, metres, 1e-7)), "m")
        centres = place.affine[k, 2] + place.affine[k, k] * (np.arange(place.shape[1 - k]) + 0.5)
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
