"""NetCDF, through xarray. One variable is restored, and the rest of the file comes back as it was."""

import threading
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy import ndarray

from ...errors import InputError, listed, require
from .. import inventory
from ..limits import check_claim, check_size
from ..picture import Coding, Native, Picture
from ..source import How, Source, pick
from . import cf
from .netcdf_access import ascii_name, in_memory

RANGES = ("valid_range", "valid_min", "valid_max")
PACKING = ("scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned", *RANGES)
HANDLED = {*PACKING, "units", "grid_mapping", "coordinates", "actual_range", "Conventions", "history", "GDAL"}
# Unwritten chunks take no room, so an HDF5 file has no true bound. This is far beyond Deflate's, for sparse maps.
MAX_EXPANSION = 20_000
_library = threading.Lock()  # netCDF and HDF5 are not safe in threads


@dataclass(frozen=True)
class Original(Native):
    """The whole file, and the path of the variable that was read, with its type and coding."""

    content: bytes
    name: str
    dtype: np.dtype
    coding: Coding

    def subdivided(self, factors: tuple[int, ...]) -> None:
        """The other variables share the old dimensions."""


def _variables(group: Any) -> Iterator[tuple[str, Any]]:
    """Every variable under a group, by its path."""
    yield from group.variables.items()
    for name, inner in group.groups.items():
        yield from ((f"{name}/{path}", variable) for path, variable in _variables(inner))


def _name(file: Any, wanted: str | None) -> tuple[str, list[str]]:
    """The variable to restore, and the others. Coordinates and their bounds are no candidates."""
    variables = dict(_variables(file))
    keys = ("bounds", "coordinates", "grid_mapping")
    words = " ".join(str(getattr(one, key, "")) for one in variables.values() for key in keys)
    helpers = set(words.replace(":", " ").split())
    data = {name: one for name, one in variables.items() if one.dimensions != (one.name,)}
    ranks = {name: one.ndim for name, one in data.items() if one.ndim and np.dtype(one.dtype).kind in "iuf"}
    others = [name for name, one in data.items() if one.name not in helpers]
    found = [name for name in others if name in ranks]
    found = [pick(wanted.strip("/"), ranks)] if wanted else [name for name in found if ranks[name] > 1] or found
    if not found:
        raise InputError("it has no variable of numbers to restore")
    if len(found) > 1:
        raise InputError(f"it has {len(found)} variables to restore; name one with --variable: {listed(found, 20)}")
    return found[0], [name for name in others if name != found[0]]


def _limits(dtype: np.dtype, attributes: Any) -> tuple[float, float]:
    """The lowest and the highest valid sample."""
    ends = (attributes.get("valid_min", -np.inf), attributes.get("valid_max", np.inf))
    low, high = np.ravel(attributes.get("valid_range", ends))
    # Some files give the range of the unpacked values, against the convention.
    given = next((np.asarray(attributes[key]) for key in RANGES if key in attributes), np.zeros(1, int))
    is_unpacked = dtype.kind != "f" and "scale_factor" in attributes and given.dtype.kind == "f"
    return (-np.inf, np.inf) if is_unpacked or _is_unsigned(dtype, attributes) else (low, high)


def _is_unsigned(dtype: np.dtype, attributes: Any) -> bool:
    return str(attributes.get("_Unsigned")).lower() == "true" and dtype.kind == "i"


def _missing(data: ndarray, attributes: Any) -> tuple[ndarray, ndarray]:
    """The cells that the attributes call missing, and a marker for them, if there is one."""
    given = [one for key in ("_FillValue", "missing_value") for one in np.ravel(attributes.get(key, ()))]
    given = [one for one in given if np.asarray(one).dtype.kind in "iuf"]
    usual = require("netCDF4", "geo").default_fillvals[data.dtype.str[1:]]
    if not given and data.itemsize > 1 and (data == usual).any():
        given = [usual]
    if data.dtype.kind != "f":  # a marker that the type cannot hold marks nothing
        span = np.iinfo(data.dtype)
        top = 2 * span.max + 1 if _is_unsigned(data.dtype, attributes) else span.max
        given = [int(one) for one in given if span.min <= one <= top and one % 1 == 0]
    markers = np.array(given).astype(data.dtype)
    low, high = _limits(data.dtype, attributes)
    lost = np.isin(data, markers) | (data < low) | (data > high)
    return lost, markers[:1] if markers.size else data[lost][:1]


def _marked(data: ndarray, attributes: Any) -> tuple[ndarray, float | None]:
    """The samples with one nodata value in every missing cell, and that value."""
    lost, marker = _missing(data, attributes)
    data = np.where(lost, marker[0], data) if marker.size else data
    if _is_unsigned(data.dtype, attributes):
        data, marker = (one.view(f"u{one.itemsize}") for one in (data, marker))
    return data, float(marker[0]) if marker.size and not np.isnan(marker[0]) else None


def _check_shapes(variables: Iterable[Any], content: bytes) -> None:
    """Raise unless the file, and the memory, can hold each of the variables that are about to be loaded."""
    for variable in variables:
        itemsize = np.dtype(variable.dtype).itemsize or 1  # a string has none
        check_claim(variable.shape, itemsize, len(content), 1 if content[:3] == b"CDF" else MAX_EXPANSION)
        if 0 not in variable.shape:
            check_size(variable.shape, max(itemsize, 4))


def _dataset(group: Any) -> Any:
    """Without any scalar that is named like a dimension, as in MINC, since xarray rejects those."""
    clashing = [name for name, one in group.variables.items() if name in group.dimensions and not one.ndim]
    xarray = require("xarray", "geo")
    return xarray.open_dataset(xarray.backends.NetCDF4DataStore(group), decode_cf=False, drop_variables=clashing)


def _with_inherited(group: Any) -> Any:
    """A group's dataset, with the coordinates, grid mappings and attributes of the groups around it."""
    dataset = _dataset(group)
    while (group := group.parent) is not None:
        outer = _dataset(group)
        fits = {
            name: one
            for name, one in outer.variables.items()
            if name not in dataset.variables and one.ndim < 2
            if all(dataset.sizes.get(axis) == size for axis, size in one.sizes.items())
        }
        dataset = dataset.assign(fits).assign_attrs(outer.attrs | dataset.attrs)
    return dataset


def _picture(dataset: Any, name: str, others: list[str], content: bytes) -> Picture:
    variable = dataset[name.rpartition("/")[2]]
    check_size(variable.shape, max(variable.dtype.itemsize, 4))
    facts = variable.attrs
    stored = variable.values.astype(variable.dtype.newbyteorder("="), copy=False)
    data, nodata = _marked(stored, facts)
    scale, offset = (float(np.ravel(facts.get(key, usual))[0]) for key, usual in zip(PACKING, (1, 0)))
    coding = Coding((scale,), (offset,), str(facts.get("units", "")) or None)
    place = cf.place_of(dataset, variable)
    axes = cf.axes_of(dataset, variable, place)
    flags = np.unique(stored[_missing(stored, facts)[0]])
    extras = (
        *inventory.present(cf.unread(dataset, variable, axes, place) | {"flags of the missing cells": len(flags) > 1}),
        *inventory.others("attribute", [*facts, *dataset.attrs], HANDLED),
        *inventory.others("other variable", others),
    )
    native = Original(content, name, data.dtype, coding, extras=extras)
    return Picture(data, "netcdf", axes, coding, nodata=nodata, place=place, native=native)


def read(source: Source) -> Picture:
    content = source.file.read()
    with _library, warnings.catch_warnings(action="ignore"), in_memory(content) as file:
        name, others = _name(file, source.variable)
        coordinates = [one for _, one in _variables(file) if one.dimensions == (one.name,)]
        _check_shapes([file[name], *coordinates], content)
        return _picture(_with_inherited(file[name].group()), name, others, content)


def _mend_fill(variable: Any, facts: dict[str, Any]) -> None:
    """The library writes nothing beside a `_FillValue` of another type. One that fits lives on as `missing_value`."""
    variable.delncattr("_FillValue")
    _, marker = _missing(np.zeros(1, variable.dtype), {"_FillValue": facts["_FillValue"]})
    if marker.size:
        variable.missing_value = np.append(marker, facts.get("missing_value", ())).astype(variable.dtype)


def _update(path: Path, picture: Picture, name: str) -> None:
    """Store new samples in a copy of the old file. Cells that are still missing keep their own flags."""
    with require("netCDF4", "geo").Dataset(path, "r+") as file:
        variable = file[name]
        variable.set_auto_maskandscale(False)
        facts = {key: variable.getncattr(key) for key in variable.ncattrs()}
        if "_FillValue" in facts and np.asarray(facts["_FillValue"]).dtype.str[1:] != variable.dtype.str[1:]:
            _mend_fill(variable, facts)
        old = variable[...].astype(variable.dtype.newbyteorder("="))
        new = picture.data.view(old.dtype)
        low, high = _limits(old.dtype, facts)
        new = np.where(new < low, low, np.where(new > high, high, new)) if np.isfinite([low, high]).any() else new
        gaps = picture.missing()
        variable[...] = new if gaps is None else np.where(gaps, old, new)
        if "actual_range" in facts:
            values = picture.values()
            variable.actual_range = [np.nanmin(values), np.nanmax(values)]


def _retyped(content: bytes, picture: Picture, name: str) -> Any:
    """The old dataset with a new variable, since a variable's type cannot change in place."""
    with in_memory(content) as file:
        if file.groups:
            raise InputError("its groups would be lost with another --dtype; keep its own type")
        _check_shapes(file.variables.values(), content)
        dataset = _dataset(file).load()
    kept = {key: value for key, value in dataset[name].attrs.items() if key not in PACKING}
    dataset[name] = (dataset[name].dims, picture.data, kept)
    return dataset


def write(path: Path, picture: Picture, how: How) -> None:
    own = picture.own(Original)
    require("netCDF4", "geo")
    with _library, warnings.catch_warnings(action="ignore"), ascii_name(path) as output:
        if own and (own.dtype, own.coding) == (picture.data.dtype, picture.coding):
            output.write_bytes(own.content)
            _update(output, picture, own.name)
            return
        dataset, name = (_retyped(own.content, picture, own.name), own.name) if own else cf.dataset_for(picture)
        unfilled = {
            key: {"_FillValue": None} for key, one in dataset.variables.items() if "_FillValue" not in one.attrs
        }
        fill = picture.nodata if picture.nodata is not None else np.nan if picture.data.dtype.kind == "f" else None
        dataset.to_netcdf(output, engine="netcdf4", encoding=unfilled | {name: {"_FillValue": fill, "zlib": True}})
