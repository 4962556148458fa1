from pathlib import Path

import netCDF4
import nibabel
import numpy as np
import pyproj
import pytest
import rasterio
from samples import SAME, gdal_values, geotiff, speckled

FIELD = speckled(50, (12, 16), "f4")
UTM = pyproj.CRS.from_epsg(32633).to_cf()
BY_PARAMETERS = {key: value for key, value in UTM.items() if key != "crs_wkt"}
DEGREES = {
    "lat": (50 - 0.25 * np.arange(12), {"units": "degrees_north"}),
    "lon": (10 + 0.25 * np.arange(16), {"units": "degrees_east"}),
}


def save(data, axes, mapping=None, group=None, format="NETCDF4", **facts):
    with netCDF4.Dataset("a.nc", "w", format=format) as root:
        for name, (line, own) in axes.items():
            root.createDimension(name, len(line))
            root.createVariable(name, line.dtype, name)[:] = line
            root[name].setncatts(own)
        if mapping:
            root.createVariable("crs", "i4").setncatts(mapping)
            facts["grid_mapping"] = "crs"
        home = root.createGroup(group) if group else root
        variable = home.createVariable("v", data.dtype, tuple(axes), fill_value=facts.pop("fill", None))
        variable[:] = data
        variable.setncatts(facts)


def stored(name, variable="v"):
    with netCDF4.Dataset(name) as file:
        file.set_auto_maskandscale(False)
        return file[variable][...]


def projected(unit, metres):
    lines = {"y": 6e6 - 1000 * np.arange(12), "x": 5e5 + 1000 * np.arange(16)}
    return {name: (line / metres, {"units": unit}) for name, line in lines.items()}


@pytest.mark.parametrize("mapping", [UTM, BY_PARAMETERS], ids=["text", "parameters"])
@pytest.mark.parametrize(("unit", "metres"), [("m", 1), ("km", 1000), ("US_survey_foot", 1200 / 3937)])
def test_a_grid_mapping_gives_the_place(run, mapping, unit, metres):
    save(FIELD, projected(unit, metres), mapping | {"false_easting": 5e5 / metres})
    assert "warning" not in run(f"denoise a.nc -o o.tif {SAME}").err
    with rasterio.open("o.tif") as file:
        assert file.crs.to_epsg() == 32633
        assert file.bounds == pytest.approx((499_500, 5_988_500, 515_500, 6_000_500), abs=0.01)


def test_an_unknown_mapping_is_named(run):
    save(FIELD, projected("m", 1), {"grid_mapping_name": "unheard_of"})
    assert "coordinate system" in run(f"denoise a.nc -o o.tif {SAME}").err


@pytest.mark.parametrize("group", [None, "product/inner"])
def test_packed_coordinates_in_or_around_a_group(run, group):
    axes = {name: ((line * 100).astype("i2"), own | {"scale_factor": 0.01}) for name, (line, own) in DEGREES.items()}
    save(FIELD, axes, group=group)
    run(f"denoise a.nc -o o.tif {SAME}")
    assert rasterio.open("o.tif").bounds == pytest.approx((9.875, 47.125, 13.875, 50.125))
    path = f"{group or ''}/v".lstrip("/")
    run(f"denoise a.nc -o o.nc -m rof -p weight=9 --variable {path}")
    assert stored("o.nc", path).std() < FIELD.std() / 2


def test_flags_keep_their_own_values(run):
    ice = FIELD.astype("u1")
    ice[:2], ice[2], ice[-1] = 254, 253, 255
    save(ice, DEGREES, fill=255, valid_range=np.array([0, 100], "u1"))
    run("denoise a.nc -o o.nc -m rof -p weight=9")
    assert np.array_equal(stored("o.nc")[ice > 100], ice[ice > 100])
    assert stored("o.nc")[ice <= 100].max() < 55
    assert "flags" in run(f"denoise a.nc -o o.tif {SAME}").err


def test_a_marker_that_the_type_cannot_hold_marks_nothing(run):
    shorts = (FIELD - 50).astype("i2")
    save(shorts, DEGREES, format="NETCDF3_CLASSIC", xFillValue=np.nan)
    Path("a.nc").write_bytes(Path("a.nc").read_bytes().replace(b"xFillValue", b"_FillValue"))
    run(f"denoise a.nc -o o.tif {SAME}")
    run(f"denoise a.nc -o o.nc {SAME}")
    assert np.array_equal(gdal_values("o.tif")[0], shorts)
    assert np.array_equal(stored("o.nc"), shorts)


def test_coordinates_give_the_voxel_size(run):
    axes = {
        name: (step * np.arange(size), {"units": "um"}) for name, step, size in zip("zyx", (2, 0.5, 0.25), (6, 12, 16))
    }
    save(np.stack([FIELD] * 6), axes)
    assert "warning" not in run(f"denoise a.nc -o o.nii {SAME}").err
    assert nibabel.load("o.nii").header.get_zooms() == (0.25, 0.5, 2)


def test_an_axis_of_one_entry_is_no_obstacle(run):
    save(FIELD[None], {"time": (np.zeros(1), {"units": "days since 2000-01-01"}), **DEGREES})
    run(f"denoise a.nc -o o.asc {SAME}")
    run("reconstruct a.nc -o o.tif")
    assert np.allclose(gdal_values("o.asc")[0], FIELD)
    assert gdal_values("o.tif").shape == (1, 12, 16)


def test_a_new_file_follows_cf(run):
    geotiff("a.tif", FIELD)
    run(f"denoise a.tif -o o.nc {SAME}")
    with netCDF4.Dataset("o.nc") as file:
        assert file["crs"].grid_mapping_name == "transverse_mercator"
        assert file["x"].units == "m"


def test_a_mask_and_a_reference_are_matched_by_place(run):
    northwards = {"lat": (DEGREES["lat"][0][::-1], DEGREES["lat"][1]), "lon": DEGREES["lon"]}
    save(FIELD, northwards)
    where = {"crs": "EPSG:4326", "transform": rasterio.Affine(0.25, 0, 9.875, 0, -0.25, 50.125)}
    mask = np.zeros(FIELD.shape, "u1")
    mask[1] = 255
    geotiff("mask.tif", mask, **where)
    run("inpaint a.nc --mask mask.tif -o o.nc")
    assert np.flatnonzero((stored("o.nc") != FIELD).any(axis=1)).tolist() == [10]
    geotiff("clean.tif", FIELD[::-1] + 0.01, **where)
    assert run(f"denoise a.nc -o o.nc --reference clean.tif --json {SAME}").row["psnr"] > 50
    geotiff("elsewhere.tif", mask)
    assert "lies elsewhere" in run("inpaint a.nc --mask elsewhere.tif -o o.nc").err
