"""NetCDF's places and units as CF defines them, and files that the library itself stumbles over."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import netCDF4
import numpy as np
import pyproj
import pytest
import rasterio
from samples import SAME, geotiff, speckled

STEPS = np.arange(16.0)
EAST, NORTH = {"units": "degrees_east"}, {"units": "degrees_north"}
MERCATOR = {
    "grid_mapping_name": "transverse_mercator",
    "latitude_of_projection_origin": 49.0,
    "longitude_of_central_meridian": -2.0,
    "scale_factor_at_central_meridian": 0.9996,
}


def save(x, y, mappings=(), link=None, name="a.nc", format="NETCDF4", **options):
    with netCDF4.Dataset(name, "w", format=format) as file:
        for axis, (places, said) in (("y", y), ("x", x)):
            file.createDimension(axis, len(places))
            file.createVariable(axis, places.dtype, axis).setncatts(said)
            file[axis][:] = places
        for mapping, said in dict(mappings).items():
            file.createVariable(mapping, "i4").setncatts(said)
        file.createVariable("z", "f4", ("y", "x"), **options)[:] = speckled(50, (len(y[0]), len(x[0])), "f4")
        if link:
            file["z"].grid_mapping = link


def first_cell():
    with rasterio.open("o.tif") as raster:
        crs = pyproj.CRS(raster.crs.to_wkt())
        return pyproj.Transformer.from_crs(crs, crs.geodetic_crs, always_xy=True).transform(*raster.xy(0, 0))


@pytest.mark.parametrize(
    ("unit", "metres", "origin_metres"),
    [("km", 1e3, 1e3), ("100 m", 100, 100), ("feet", 0.3048, 0.3048), ("km", 1e3, 1)],
)
def test_a_false_origin_is_in_the_unit_of_the_coordinates(run, unit, metres, origin_metres):
    mapping = MERCATOR | {"false_easting": 4e5 / origin_metres, "false_northing": -1e5 / origin_metres}
    save((4e5 / metres + STEPS, {"units": unit}), (-1e5 / metres + STEPS, {"units": unit}), {"crs": mapping}, "crs")
    run(f"denoise a.nc -o o.tif {SAME}")
    assert first_cell() == pytest.approx((-2, 49), abs=1e-6)


def test_of_several_mappings_that_of_the_axes_is_taken(run):
    mappings = {"wgs": {"grid_mapping_name": "latitude_longitude"}, "map": MERCATOR}
    save((STEPS, {"units": "m"}), (STEPS, {"units": "m"}), mappings, "wgs: lat lon map: x y")
    run(f"denoise a.nc -o o.tif {SAME}")
    assert first_cell() == pytest.approx((-2, 49), abs=1e-6)
    save((STEPS, {"units": "m"}), (STEPS, {"units": "m"}), mappings, "wgs")
    assert "coordinate system" in run(f"denoise a.nc -o o.tif {SAME}").err


def test_evenness_is_judged_against_a_line_and_the_type_s_rounding(run):
    save((STEPS / 500, EAST), (40 + np.cumsum(np.linspace(0.00198, 0.00202, 1000)), NORTH))
    assert "coordinates" in run(f"denoise a.nc -o o.tif {SAME}").err
    assert "evenly spaced" in run("reconstruct a.nc -o o.tif").err
    save(((170 + STEPS / 1e4).astype("f4"), EAST), ((40 + STEPS / 1e4).astype("f4"), NORTH))
    assert "warning" not in run(f"denoise a.nc -o o.tif {SAME}").err
    assert first_cell() == pytest.approx((170, 40), abs=2e-5)


@pytest.mark.parametrize(("code", "corner"), [(2136, 3e5), (2232, 3e6), (2314, 3e5), (4807, 2)])
def test_a_map_s_unit_survives_netcdf(run, code, corner):
    transform = rasterio.Affine(corner / 1e4, 0, corner, 0, -corner / 1e4, corner)
    geotiff("a.tif", speckled(50, (16, 16), "f4"), crs=f"EPSG:{code}", transform=transform)
    run(f"denoise a.tif -o b.nc {SAME}")
    run(f"denoise b.nc -o o.tif {SAME}")
    with rasterio.open("o.tif") as raster, netCDF4.Dataset("b.nc") as file:
        assert raster.transform.almost_equals(transform, corner * 1e-9)
        assert file["x"].units != "m"


class AsOnWindows(netCDF4.Dataset):
    """Not inside its test: netCDF4 crashes if a subclass is collected together with its instances."""

    def __init__(self, name, *arguments, **options):
        if not os.fspath(name).isascii():
            raise FileNotFoundError(name)
        super().__init__(name, *arguments, **options)


@pytest.mark.parametrize("format", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_the_library_is_shown_only_ascii_names(run, monkeypatch, format):
    save((STEPS, EAST), (STEPS, NORTH), format=format)
    os.renames("a.nc", "Müller/Łódź.nc")
    with monkeypatch.context() as patch:
        patch.setattr(netCDF4, "Dataset", AsOnWindows)
        patch.setattr(tempfile, "tempdir", str(Path("Müller").absolute()))
        run(f"denoise Müller/Łódź.nc -o Müller/é.nc {SAME}")
        run(f"denoise Müller/é.nc -o Müller/ß.nc --dtype float64 {SAME}")
    run(f"denoise Müller/ß.nc -o o.npy {SAME}")
    np.testing.assert_array_equal(np.load("o.npy"), speckled(50, (16, 16), "f4"))


def test_a_cut_classic_file_is_not_filled_with_zeros(run):
    save((np.arange(200.0), EAST), (np.arange(80.0), NORTH), format="NETCDF3_CLASSIC")
    Path("a.nc").write_bytes(Path("a.nc").read_bytes()[:-800])
    assert "truncated" in run(f"denoise a.nc -o o.tif {SAME}", status=1).err


@pytest.mark.parametrize("culprit", ["variable", "coordinate"])
def test_an_empty_file_s_shape_is_checked_first(run, culprit):
    save((STEPS, EAST), (STEPS, NORTH))
    with netCDF4.Dataset("a.nc", "a") as file:
        file.createDimension("n", 20_000 if culprit == "variable" else 2**40)
        file.createVariable(*(("v", "f4", ("n", "n")) if culprit == "variable" else ("n", "f8", "n")), zlib=True)
    name = "v" if culprit == "variable" else "z"
    assert "its header says" in run(f"denoise a.nc -o o.tif --variable {name}", status=1).err


def test_a_missing_filter_is_not_damage(run, tmp_path):
    try:
        save((STEPS, EAST), (STEPS, NORTH), compression="bzip2")
    except (RuntimeError, netCDF4.NetCDF4MissingFeatureException):
        pytest.skip("this build has no plugins")
    command = [sys.executable, "-c", "from tvrestore.cli import main; main()", "denoise", "a.nc"]
    done = subprocess.run(command, env=os.environ | {"HDF5_PLUGIN_PATH": str(tmp_path)}, capture_output=True)
    assert b"HDF5 filter" in done.stderr
    assert b"damaged" not in done.stderr
