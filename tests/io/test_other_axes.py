"""An axis that is neither space nor time is never solved as depth, and never written as depth."""

from pathlib import Path
from xml.etree import ElementTree

import mrcfile
import nibabel
import numpy as np
import pytest
import tifffile
import xarray
import zarr
from astropy.io import fits
from recordings import czi, lif, planes
from samples import SAME, speckled

from tvrestore import io

LEVELS = 100 + 4 * (np.arange(5) % 2)  # a solve along the axis would even these out
CUBE = speckled(LEVELS[:, None, None], (5, 12, 16), "u2")
SWEEP = speckled(900, (2, 5, 3, 12, 16), "u2", 50)  # time, wavelength, depth, rows and columns


def as_fits():
    fits.writeto("a.fits", CUBE, fits.Header({"CTYPE3": "FREQ-LSR"}))
    return "a.fits"


def as_ome():
    tifffile.imwrite("a.ome.tif", CUBE, metadata={"axes": "HYX"})
    return "a.ome.tif"


def as_ome_zarr():
    axes = [{"name": "delay", "type": "lifetime"}, *({"name": name, "type": "space"} for name in "yx")]
    said = {"ome": {"version": "0.5", "multiscales": [{"axes": axes, "datasets": [{"path": "0"}]}]}}
    zarr.open_group("a.zarr", mode="w", attributes=said).create_array("0", data=CUBE)
    return "a.zarr"


def as_netcdf():
    xarray.Dataset({"light": (("wavelength", "y", "x"), CUBE)}).to_netcdf("a.nc")
    return "a.nc"


SOURCES = {
    "czi": lambda: czi(planes(CUBE, "H")) or "a.czi",
    "lif": lambda: lif(CUBE, "λYX") or "a.lif",
    "fits": as_fits,
    "ome-tiff": as_ome,
    "ome-zarr": as_ome_zarr,
    "netcdf": as_netcdf,
}


@pytest.mark.parametrize("source", SOURCES)
def test_it_is_not_solved_as_depth(run, source):
    run(f"denoise {SOURCES[source]()} -o o.npy -m rof -p weight=50 --spacing 1,1,1 --dtype float32")
    np.testing.assert_allclose(np.load("o.npy").mean(axis=(1, 2)), CUBE.mean(axis=(1, 2)), atol=0.05)


def test_it_is_not_blurred_along(run):
    run(f"degrade {as_fits()} -o o.npy --blur gaussian:1 --sigma 0")
    np.testing.assert_allclose(np.load("o.npy").mean(axis=(1, 2)), LEVELS, atol=0.5)


@pytest.mark.parametrize("output", ["o.tif", "o.ome.tif", "o.nii", "o.mrc", "o.ome.zarr", "o.zarr", "o.nc"])
@pytest.mark.parametrize("source", ["lif", "fits", "ome-tiff"])
def test_it_is_not_written_as_depth(run, source, output):
    said = run(f"denoise {SOURCES[source]()} -o {output} {SAME}").err
    back = io.read(Path(output))
    kinds = [axis.kind for axis, size in zip(back.axes, back.data.shape) if size > 1]
    assert kinds == ["channel" if output == "o.nii" else "other", "space", "space"]
    assert np.array_equal(back.data.squeeze(), CUBE)
    assert ("meaning of the" in said) != output.endswith(".tif")


def test_with_time_and_depth_in_ome_tiff(run):
    lif(SWEEP, "TλZYX")
    run(f"denoise a.lif -o o.tif {SAME}")
    run(f"denoise o.tif -o p.tif {SAME}")
    with tifffile.TiffFile("p.tif") as file:
        assert file.series[0].axes == "TEZYX"
        assert np.array_equal(file.asarray(), SWEEP)
        root = ElementTree.fromstring(file.ome_metadata)
    pixels = root.find(".//{*}Pixels")
    assert [pixels.get(key) for key in ("SizeT", "SizeZ", "PhysicalSizeZ", "TimeIncrement")] == ["2", "3", "0.5", "2.5"]
    assert [label.text for label in root.find(".//{*}ModuloAlongC")] == [f"{500 + 10 * k} nm" for k in range(5)]
    assert "wavelength axis (500 nm, 510 nm" in run(f"denoise p.tif -o o.npy {SAME}").err


def test_with_time_and_depth_in_nifti_and_ome_zarr(run):
    lif(SWEEP, "TλZYX")
    run(f"denoise a.lif -o o.nii {SAME}")
    image = nibabel.load("o.nii")
    assert np.array_equal(image.dataobj, SWEEP.transpose(4, 3, 2, 0, 1))
    assert image.header.get_zooms()[:4] == pytest.approx((0.1, 0.2, 0.5, 2.5))
    run(f"denoise a.lif -o o.ome.zarr {SAME}")
    group = zarr.open_group("o.ome.zarr")
    assert [axis["name"] for axis in group.attrs["ome"]["multiscales"][0]["axes"]] == ["t", "wavelength", *"zyx"]
    assert np.array_equal(group["0"], SWEEP)


def test_depth_beside_it_is_still_solved_as_depth(run):
    lif(np.stack([CUBE, CUBE + 50]), "λZYX")
    run("denoise a.lif -o o.mrc -m rof -p weight=200")
    with mrcfile.open("o.mrc") as file:
        assert file.is_volume_stack()
        np.testing.assert_allclose(file.data.mean(axis=(2, 3)), [[102] * 5, [152] * 5], atol=1)


def test_more_axes_than_a_format_has(run):
    stack = speckled(900, (2, 2, 3, 2, 2, 2, 6, 7), "u2", 50)
    czi(planes(stack, "TVIHCZ"))
    run(f"denoise a.czi -o o.ome.tif {SAME}")
    back = io.read(Path("o.ome.tif"))
    assert [axis.name or axis.kind for axis in back.axes[:5]] == [
        "time",
        "phase and illumination",
        "channel",
        "view",
        "space",
    ]
    assert back.axes[1].labels[1] == "phase 0, illumination 1"
    assert np.array_equal(back.data, stack.transpose(0, 3, 2, 4, 1, 5, 6, 7).reshape(back.data.shape))
    for output in ("o.ome.zarr", "o.nii"):
        assert "cannot hold its further axes" in run(f"denoise a.czi -o {output}", status=1).err


def test_a_tiff_that_names_it_becomes_ome_tiff(run):
    tifffile.imwrite("a.tif", stack := SWEEP[0].swapaxes(0, 1), metadata={"axes": "ZPYX"}, photometric="minisblack")
    run(f"denoise a.tif -o o.ome.tif {SAME}")
    with tifffile.TiffFile("o.ome.tif") as file:
        assert file.series[0].axes == "PZYX"
        assert np.array_equal(file.asarray(), stack.swapaxes(0, 1))


def test_samples_beside_it_become_channels(run):
    stack = speckled(90, (4, 12, 16, 2))
    tifffile.imwrite("a.tif", stack, metadata={"axes": "EYXS"}, photometric="miniswhite", planarconfig="contig")
    run(f"denoise a.tif -o o.ome.tif {SAME}")
    assert np.array_equal(io.read(Path("o.ome.tif")).data, 255 - stack.transpose(3, 0, 1, 2))
