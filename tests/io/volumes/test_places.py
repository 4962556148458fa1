"""Where volumes lie, and how they are wrapped."""

import gzip
from pathlib import Path

import mrcfile
import nibabel
import numpy as np
import pytest
import tifffile
import zarr
from astropy.io import fits
from samples import SAME, gdal_values, speckled

VOLUME = speckled(100, (6, 10, 14), "f4")


def save_map(name="a.mrc", **header):
    with mrcfile.new(name, VOLUME) as file:
        for key, value in header.items():
            file.header[key] = value
        file.voxel_size = 2.0


def in_angstroms(name):
    image = nibabel.load(name)
    assert image.header.get_xyzt_units()[0] == "micron"
    return image.affine[:3] * 1e4


@pytest.mark.parametrize("header", [{"origin": (10, 20, -30)}, {"nxstart": 5, "nystart": 10, "nzstart": -15}])
def test_the_origin_of_a_map(run, header):
    save_map(**header)
    run(f"denoise a.mrc -o o.nii {SAME}")
    assert in_angstroms("o.nii") == pytest.approx(np.column_stack([2 * np.eye(3), [10, 20, -30]]), abs=1e-4)
    assert "origin" in run(f"denoise a.mrc -o o.tif {SAME}").err
    assert "warning" not in run(f"denoise a.mrc -o o.map {SAME}").err


def test_swapped_axes_in_an_oblique_cell(run):
    save_map(mapc=3, mapr=1, maps=2, mx=10, my=6, mz=14, cellb=(90, 120, 90))
    run(f"denoise a.mrc -o o.nii {SAME}")
    assert pytest.approx(np.array([[-1, 0, 3**0.5], [2, 0, 0], [0, 2, 0]]), abs=1e-4) == in_angstroms("o.nii")[:, :3].T


def test_a_mode_that_is_not_read_is_named(run):
    save_map(mode=101)
    assert "mode 101" in run("denoise a.mrc", status=1).err


@pytest.mark.parametrize(("name", "read"), [("a.map", mrcfile.read), ("a.fits", fits.getdata)])
def test_files_inside_gzip(run, name, read):
    save_map("a.map")
    fits.writeto("a.fits", VOLUME)
    Path(f"{name}.gz").write_bytes(gzip.compress(Path(name).read_bytes()))
    run(f"denoise {name}.gz {SAME}")
    output = Path(f"a.denoised{name[1:]}.gz")
    assert output.read_bytes()[:2] == b"\x1f\x8b"
    assert np.array_equal(read(output), VOLUME)


def image(group):
    group.create_array("0", data=VOLUME)
    moves = [{"type": "scale", "scale": [2, 0.5, 0.5]}, {"type": "translation", "translation": [0, 70, 90]}]
    axes = [{"name": name, "type": "space", "unit": "micrometer"} for name in "zyx"]
    group.attrs["multiscales"] = [{"axes": axes, "datasets": [{"path": "0", "coordinateTransformations": moves}]}]


def test_a_lone_image_in_a_series_is_restored_in_its_place(run):
    series = zarr.open_group("a.ome.zarr", mode="w", zarr_format=2)
    image(series.create_group("0"))
    run(f"denoise a.ome.zarr -o o.nii {SAME}")
    assert nibabel.load("o.nii").affine[:3].tolist() == [[0.5, 0, 0, 90], [0, 0.5, 0, 70], [0, 0, 2, 0]]
    image(series.create_group("1"))
    assert run("denoise a.ome.zarr -o o.nii", status=1).err.endswith("a.ome.zarr/0, a.ome.zarr/1\n")


def test_a_fill_among_the_measurements_is_no_nodata(run):
    zarr.create_array("a.zarr", data=speckled(40), fill_value=40)
    run(f"denoise a.zarr -o o.tif {SAME}")
    assert np.array_equal(gdal_values("o.tif")[0], speckled(40))


def test_a_composite_hyperstack_stays_one(run):
    text = "ImageJ=1.54f\nimages=6\nchannels=2\nframes=3\nhyperstack=true\nmode=composite\n"
    table = np.outer([257, 0, 0], np.arange(256)).astype("u2")
    tifffile.imwrite(
        "a.tif", VOLUME.astype("u1"), photometric="palette", colormap=table, description=text, metadata=None
    )
    run(f"denoise a.tif -o o.tif {SAME}")
    with tifffile.TiffFile("o.tif") as file:
        assert file.imagej_metadata["mode"] == "composite"
        assert file.imagej_metadata["hyperstack"]
        assert np.array_equal(file.pages.first.colormap, table)
