"""An enlarged file is better than an interpolated one, agrees with its input, and lies where that did."""

from pathlib import Path

import mrcfile
import nibabel
import numpy as np
import pictures
import pytest
import rasterio
import tifffile
import xarray
from astropy.io import fits
from astropy.wcs import WCS
from PIL import Image
from reference import psnr, rms
from samples import film

import tvrestore
from tvrestore import io
from tvrestore.degradations.shrink import Shrink

SCENE = Image.fromarray(np.uint8(pictures.motorcycle()[:120, :120]))
GREY = np.asarray(SCENE.convert("L"))[:24, :32]
STACK = np.uint16(pictures.volume()[:5, :12, :16].clip(0))
pytestmark = pytest.mark.filterwarnings("ignore::tvrestore.NoiseWarning")


def resized(image, side, kernel="BICUBIC"):
    return image.resize((side, side), Image.Resampling[kernel])


@pytest.mark.parametrize("scale", [2, 3, 5, 8])
def test_it_beats_lanczos_and_is_reduced_to_its_input(scale):
    small = resized(SCENE, 120 // scale)
    large = tvrestore.enlarge(np.asarray(small), scale, sigma=0).image
    assert psnr(large, np.asarray(SCENE)) > psnr(np.asarray(resized(small, 120, "LANCZOS")), np.asarray(SCENE)) + 0.2
    again = resized(Image.fromarray(np.uint8(np.rint(large).clip(0, 255))), 120 // scale)
    assert rms(np.asarray(again)[2:-2, 2:-2], np.asarray(small)[2:-2, 2:-2]) < 0.6


def test_print_on_a_grey_panel_gets_no_halo():
    screen = np.full((40, 48), 192, np.uint8)
    screen[18:25, 10:38:3] = screen[21, 10:38] = 0
    screen[2:5, 2:5] = 255
    assert tvrestore.enlarge(screen).image[30:56].max() < 193


@pytest.mark.parametrize("damage", ["--sigma 12", "--jpeg 30", "--blur gaussian:1 --sigma 1"])
def test_damage_is_removed_and_not_sharpened(damage, run):
    SCENE.save("clean.png")
    run(f"degrade clean.png -o small.png --shrink 2 {damage}")
    psf = "--psf gaussian:1" * ("blur" in damage)
    row = run(f"enlarge small.png {psf} --reference clean.png --json").row
    assert row["psnr"] > psnr(np.asarray(resized(Image.open("small.png"), 120, "LANCZOS")), np.asarray(SCENE)) + 0.3
    params = [
        f"-p{name}={','.join(map(str, np.ravel(value)))}" for name, value in row["params"].items() if value is not None
    ]
    run(f"enlarge small.png -o again.png --sigma {row['sigma']}", *params)
    assert rms(np.asarray(Image.open("again.png")), np.asarray(Image.open("small.enlarged.png"))) < 0.05


def test_units_and_tiles_change_nothing():
    image = pictures.grey(pictures.garage())
    whole = tvrestore.enlarge(image, (2, 3)).image
    assert rms(tvrestore.enlarge(image * 1e3 - 5, (2, 3)).image, whole * 1e3 - 5) < 200
    tiled = tvrestore.enlarge(image, (2, 3), memory="8MB")
    assert tiled.details["tiles"] > 1
    assert rms(tiled.image, whole) < 0.2 * rms(whole, Shrink((2, 3)).interpolated(image))


@pytest.mark.parametrize("shape", [(1, 1), (2, 9), (30, 30)])
def test_tiny_and_flat_pictures(shape):
    np.testing.assert_allclose(tvrestore.enlarge(np.full(shape, 7.0)).image, np.full(np.multiply(shape, 2), 7.0))
    ramp = np.add.outer(*map(np.arange, shape)) * 1.0
    np.testing.assert_allclose(Shrink((3, 3)).forward(tvrestore.enlarge(ramp, 3, sigma=0).image), ramp, atol=1e-3)


def test_a_map_keeps_its_bounds_and_its_nodata(run):
    heights = np.int16(pictures.terrain()[:30, :40])
    heights[5:8, 6:9] = -9999
    with rasterio.open(
        "a.tif", "w", "GTiff", 40, 30, 1, "EPSG:32633", rasterio.Affine(30, 0, 5e5, 0, -30, 4e6), "int16", -9999
    ) as file:
        file.write(heights, 1)
    for name, flags in (("o.tif", ""), ("t.tif", "--memory 1MB"), ("o.asc", "")):
        run(f"enlarge a.tif -o {name} --scale 3 {flags}")
        with rasterio.open("a.tif") as before, rasterio.open(name) as after:
            assert (after.bounds, after.res, after.nodata) == (before.bounds, (10, 10), -9999)
            np.testing.assert_array_equal(after.read_masks(1) == 0, np.kron(heights == -9999, np.ones((3, 3))))
            assert after.read(1, masked=True).min() > heights[heights > 0].min() - 20


def test_resolution_exif_and_alpha_follow(run):
    exif = Image.Exif()
    exif.update({282: 150.0, 283: 150.0, 296: 2})
    exif.get_ifd(0x8769).update({40962: 32, 40963: 24})
    Image.fromarray(GREY).save("a.jpg", dpi=(150, 150), exif=exif)
    run("enlarge a.jpg")
    after = Image.open("a.enlarged.jpg")
    assert (after.size, after.info["dpi"], after.getexif()[282]) == ((64, 48), (300, 300), 300)
    assert after.getexif().get_ifd(0x8769)[40962] == 64
    alpha = np.uint8(np.clip(np.arange(32) * 16 - 64, 0, 255) * np.ones((24, 1)))
    Image.fromarray(np.dstack([np.where(alpha, 200, 0).astype("u1"), alpha])).save("a.png")
    run("enlarge a.png")
    grey, new_alpha = np.moveaxis(np.asarray(Image.open("a.enlarged.png")), -1, 0)
    assert set(grey[new_alpha > 0]) == {200}
    np.testing.assert_allclose(np.diff(new_alpha[0, 14:34].astype(int)), 8, atol=1)


def test_thick_slices_become_cubes_in_the_same_place(run):
    affine = np.array([[0, -1, 0, 10], [1, 0, 0, 20], [0, 0, 3, 30], [0, 0, 0, 1.0]])
    image = nibabel.Nifti1Image(STACK.T, affine)
    image.set_qform(affine, 1)
    image.to_filename("a.nii")
    run("enlarge a.nii --scale 3,1,1")
    after = nibabel.load("a.enlarged.nii")
    assert (after.shape, after.header.get_zooms(), after.header["qform_code"]) == ((16, 12, 15), (1, 1, 1), 1)
    for transform in (after.get_sform(), after.get_qform()):
        np.testing.assert_allclose(transform @ [2, 3, 4, 1], affine @ [2, 3, 1, 1], atol=1e-5)


@pytest.mark.parametrize("name", ["imagej.tif", "a.ome.tif", "a.mrc", "a.ome.zarr"])
def test_a_microscopes_voxels_shrink(name, run):
    sizes = {"axes": "ZYX", "spacing": 2.0, "unit": "um"}
    tifffile.imwrite("imagej.tif", STACK, imagej=True, resolution=(2, 2), metadata=sizes)
    if name != "imagej.tif":
        run(f"denoise imagej.tif --sigma 0 -o {name}")
    after = io.read(Path(run(f"enlarge {name} --scale 4,2,2 --json").row["output"]))
    assert after.space == (20, 24, 32)
    np.testing.assert_allclose([axis.step_in("µm") for axis in after.axes], [0.5, 0.25, 0.25], rtol=1e-5)
    assert name != "a.mrc" or mrcfile.validate("a.enlarged.mrc")


def test_stars_keep_their_coordinates(run):
    header = {
        "CTYPE1": "RA---TAN-SIP",
        "CTYPE2": "DEC--TAN-SIP",
        "CRPIX1": 9.0,
        "CRPIX2": 4.0,
        "CRVAL1": 10,
        "CRVAL2": 40,
    }
    header |= {
        "CD1_1": -1e-3,
        "CD1_2": 2e-4,
        "CD2_1": 2e-4,
        "CD2_2": 1e-3,
        "A_ORDER": 2,
        "B_ORDER": 2,
        "A_1_1": 1e-3,
        "B_2_0": 2e-3,
    }
    fits.PrimaryHDU(np.float32(GREY), fits.Header(header)).writeto("a.fits")
    run("enlarge a.fits --scale 3,5")
    before, after = (WCS(fits.getheader(name)) for name in ("a.fits", "a.enlarged.fits"))
    np.testing.assert_allclose(
        after.all_pix2world([[5 * 20 + 2, 3 * 15 + 1]], 0), before.all_pix2world([[20, 15]], 0), atol=1e-9
    )


def test_packed_netcdf_keeps_its_values_and_its_place(run):
    places = {
        "lat": ("lat", 50 - np.arange(24.0), {"units": "degrees_north"}),
        "lon": ("lon", np.arange(32.0), {"units": "degrees_east"}),
    }
    packing = {"t": {"dtype": "i2", "scale_factor": 0.1, "add_offset": 200.0, "_FillValue": -32768}}
    xarray.Dataset({"t": (("lat", "lon"), GREY + 100.0)}, places).to_netcdf("a.nc", encoding=packing)
    run("enlarge a.nc")
    after = io.read(Path("a.enlarged.nc"))
    assert after.values().mean() == pytest.approx(GREY.mean() + 100, abs=0.5)
    np.testing.assert_allclose(after.place.affine, io.read(Path("a.nc")).place.affine * [0.5, 0.5, 1], atol=1e-9)


def test_what_cannot_be_enlarged_is_refused(run):
    Path("a.csv").write_text("t,v\n1,2\n2,3\n")
    film("a.mp4", "mpeg4")
    np.save("signal.npy", np.arange(50.0))
    np.save("a.npy", GREY)
    with rasterio.open("a.tif", "w", "GTiff", 32, 24, 1, "EPSG:32633", rasterio.Affine.scale(30, -30), "uint8") as file:
        file.write(np.kron(GREY[:6, :8] % 5, np.ones((4, 4), "u1")), 1)
        profile = file.profile | {"photometric": "palette"}
    with rasterio.open("palette.tif", "w", **profile) as file:
        file.write_colormap(1, {0: (0, 0, 255), 1: (0, 255, 0), 2: (255, 0, 0)})
        file.write(GREY % 3, 1)
    for line, cause in (
        ("a.csv", "table"),
        ("a.mp4", "video"),
        ("signal.npy", "signal"),
        ("a.tif", "seems to hold class codes"),
        ("palette.tif", "it holds class codes"),
        ("a.npy --scale 2,2,2", "only its rows and columns"),
        ("a.npy --scale 1", "from 2 to 8"),
    ):
        assert cause in run(f"enlarge {line}", status=1).err
    assert "whole" in run("enlarge a.npy --scale 2.5", status=2).err
    assert not list(Path().glob("*enlarged*"))


def test_compare_ranks_it_above_lanczos_and_its_command_repeats_it(run):
    SCENE.convert("L").save("clean.png")
    ours, lanczos = run("compare clean.png --scale 2 -m nonlocal-tv-stokes -m lanczos --figure f.png --json").rows
    assert (ours["rank"], lanczos["method"]) == (1, "lanczos")
    degrade, enlarge = (line.removeprefix("tvrestore ") for line in ours["command"].split(" && "))
    run(degrade)
    assert run(f"{enlarge} --reference clean.png --json").row["psnr"] == pytest.approx(ours["psnr"], abs=0.02)
