"""NetCDF, through xarray. One variable is restored, and the rest of the file comes back as it was."""

import threading
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy import ndarray

from ...errors import InputError, listed, require
from ..limits import check_claim, check_size
from ..picture import Coding, Native, Picture
from ..source import How, Source, pick
from ..volumes.zarrs import axis_names, named_axes
from .grids import WGS84, Grid, System

PACKING = (
    "scale_factor",
    "add_offset",
    "_FillValue",
    "missing_value",
    "_Unsigned",
    "valid_range",
    "valid_min",
    "valid_max",
)
_library = threading.Lock()  # netCDF and HDF5 are not safe in threads


@dataclass(frozen=True)
class Original(Native):
    """The whole file, and the variable that was read, with its type and coding."""

    content: bytes
    name: str
    dtype: np.dtype
    coding: Coding


def _name(dataset: Any, wanted: str | None) -> str:
    """The variable to restore. Coordinates and their bounds are no candidates."""
    words = (str(one.attrs.get(key, "")) for one in dataset.variables.values() for key in ("bounds", "coordinates"))
    helpers = set(" ".join(words).split())
    numeric = [str(name) for name, one in dataset.data_vars.items() if one.ndim and one.dtype.kind in "iuf"]
    if wanted:
        return pick(wanted, numeric)
    found = [name for name in numeric if name not in helpers]
    found = [name for name in found if dataset[name].ndim > 1] or found
    if len(found) != 1:
        raise InputError(f"it has {len(found)} variables to restore; name one with --variable: {listed(found, 20)}")
    return found[0]


def _place(dataset: Any, variable: Any) -> Grid | None:
    """The grid, if the last two axes have evenly spaced map coordinates."""
    lines = [dataset.variables.get(name) for name in variable.dims[-2:]]
    if len(lines) < 2 or any(line is None or line.size < 2 or line.dtype.kind not in "iuf" for line in lines):
        return None
    y, x = (line.values.astype(float) for line in lines)
    across = lines[1].attrs
    height, width = ((line[-1] - line[0]) / (len(line) - 1) for line in (y, x))
    even = all(step and np.allclose(np.diff(line), step, 0.02) for line, step in ((y, height), (x, width)))
    degrees = "east" in str(across.get("units", "")).lower() or str(variable.dims[-1]).lower() in ("lon", "longitude")
    if not even or not (degrees or str(variable.dims[-1]).lower() in ("x", "easting")):
        return None
    mapping = getattr(dataset.variables.get(variable.attrs.get("grid_mapping")), "attrs", {})
    text = mapping.get("crs_wkt") or mapping.get("spatial_ref")
    affine = np.array([[width, 0, x[0] - width / 2], [0, height, y[0] - height / 2]])
    return Grid((len(y), len(x)), affine, System.named(text) if text else WGS84 if degrees else None)


def _marked(data: ndarray, attributes: Any) -> tuple[ndarray, float | None]:
    """The samples with one nodata value in every cell that the attributes call missing, and that value."""
    markers = [one for key in ("_FillValue", "missing_value") for one in np.ravel(attributes.get(key, ()))]
    usual = require("netCDF4", "geo").default_fillvals[data.dtype.str[1:]]
    if not markers and data.itemsize > 1 and (data == usual).any():
        markers = [usual]
    low, high = attributes.get(
        "valid_range", (attributes.get("valid_min", -np.inf), attributes.get("valid_max", np.inf))
    )
    unsigned = str(attributes.get("_Unsigned")).lower() == "true" and data.dtype.kind == "i"
    # Some files give the range of the unpacked values, against the convention.
    checked = not unsigned and (
        data.dtype.kind == "f" or "scale_factor" not in attributes or np.asarray(low).dtype.kind != "f"
    )
    lost = np.isin(data, np.array(markers).astype(data.dtype)) | (((data < low) | (data > high)) & checked)
    marker = np.array(markers[:1] or data[lost][:1]).astype(data.dtype)
    data = np.where(lost, marker[0], data) if marker.size else data
    data, marker = (one.view(f"u{one.itemsize}") if unsigned else one for one in (data, marker))
    return data, float(marker[0]) if marker.size and not np.isnan(marker[0]) else None


def _opened(path: Path) -> Any:
    require("netCDF4", "geo")
    return require("xarray", "geo").open_dataset(path, engine="netcdf4", decode_cf=False)


def read(source: Source) -> Picture:
    with _library, warnings.catch_warnings(action="ignore"), source.on_disk() as path, _opened(path) as dataset:
        variable = dataset[name := _name(dataset, source.variable)]
        content = path.read_bytes()
        check_claim(variable.shape, variable.dtype.itemsize, len(content), 1 if content[:3] == b"CDF" else 1e6)
        check_size(variable.shape, max(variable.dtype.itemsize, 4))
        facts = variable.attrs
        stored = variable.values
        data, nodata = _marked(stored.astype(stored.dtype.newbyteorder("="), copy=False), facts)
        scale, offset = (float(np.ravel(facts.get(key, usual))[0]) for key, usual in zip(PACKING, (1, 0)))
        coding = Coding((scale,), (offset,), facts.get("units") or None)
        place = _place(dataset, variable)
        extras = ("coordinates",) * bool(dataset.coords and (not place or data.ndim > 2))
        native = Original(content, name, data.dtype, coding, extras=extras)
        return Picture(data, "netcdf", named_axes(variable.dims), coding, nodata=nodata, place=place, native=native)


def _fresh(picture: Picture) -> Any:
    """A dataset for a picture from another format, after the CF conventions."""
    xarray = require("xarray", "geo")
    place = picture.place
    names = [{"c": "band", "t": "time"}.get(name, name) for name in axis_names(picture)]
    coordinates: dict[str, Any] = {
        name: (name, axis.step * np.arange(size), {"units": axis.unit} if axis.unit else {})
        for name, axis, size in zip(names, picture.axes, picture.data.shape)
        if axis.step
    }
    facts = {"units": picture.coding.unit} if picture.coding.unit else {}
    others = {}
    if place:
        if place.affine[0, 1] or place.affine[1, 0]:
            raise InputError("NetCDF cannot hold a rotated grid; write .tif instead")
        for k, (name, word) in enumerate((("x", "longitude"), ("y", "latitude"))):
            said = {"standard_name": word, "units": ("degrees_east", "degrees_north")[k]}
            said = said if place.geographic else {"standard_name": f"projection_{name}_coordinate"}
            centres = place.affine[k, 2] + place.affine[k, k] * (np.arange(place.shape[1 - k]) + 0.5)
            coordinates[name] = (name, centres, said | {"axis": name.upper()})
        if place.system and place.system.crs:
            others["crs"] = ((), np.int32(0), dict.fromkeys(("crs_wkt", "spatial_ref"), place.system.crs.to_wkt()))
            facts["grid_mapping"] = "crs"
    dataset = xarray.Dataset({"z": (names, picture.data, facts), **others}, coordinates, {"Conventions": "CF-1.8"})
    return dataset.transpose(*["band"] * ("band" in names), ...)


def write(path: Path, picture: Picture, how: How) -> None:
    own = picture.own(Original)
    data = picture.data
    with _library, warnings.catch_warnings(action="ignore"):
        if own:
            path.write_bytes(own.content)
        if own and (own.dtype, own.coding) == (data.dtype, picture.coding):
            with require("netCDF4", "geo").Dataset(path, "r+") as file:
                variable = file[own.name]
                variable.set_auto_maskandscale(False)
                variable[...] = data.view(variable.dtype.newbyteorder("="))
                if "actual_range" in variable.ncattrs():
                    values = picture.values()
                    variable.actual_range = [np.nanmin(values), np.nanmax(values)]
            return
        if own:  # a variable's type cannot change in place
            with require("netCDF4", "geo").Dataset(path) as file:
                if file.groups:
                    raise InputError("its groups would be lost with another --dtype; keep its own type")
            with _opened(path) as dataset:
                dataset.load()
            kept = {key: value for key, value in dataset[own.name].attrs.items() if key not in PACKING}
            dataset[own.name] = (dataset[own.name].dims, data, kept)
        else:
            dataset = _fresh(picture)
        name = own.name if own else "z"
        unfilled = {
            key: {"_FillValue": None} for key, one in dataset.variables.items() if "_FillValue" not in one.attrs
        }
        fill = picture.nodata if picture.nodata is not None else np.nan if data.dtype.kind == "f" else None
        dataset.to_netcdf(path, engine="netcdf4", encoding=unfilled | {name: {"_FillValue": fill, "zlib": True}})
