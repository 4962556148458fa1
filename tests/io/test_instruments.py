"""The formats of instruments and phones, each written and read back by its own library."""

from pathlib import Path

import imagecodecs
import mrcfile
import numpy as np
import pillow_heif
import pytest
import rasterio
import tifffile
import xarray
import zarr
from astropy.io import fits
from PIL import Image, ImageCms, ImageOps
from samples import SAME, WHERE, gdal_values, geotiff, speckled

SMOOTH = "-m rof -p weight=30"
ICC = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
RAMP = np.add.outer(np.arange(40), np.arange(56))[..., None] * [2, 1.5, 1] / 200


@pytest.mark.parametrize("kind", ["u2", "i1", "f4", "scaled", "packed"])
def test_fits(run, kind):
    data = speckled(100, dtype=kind if len(kind) == 2 else "i2")
    data[3, 4] = np.nan if kind == "f4" else 7
    image = (fits.CompImageHDU if kind == "packed" else fits.ImageHDU)(data, name="SCI")
    image.header.update(
        CTYPE1="RA---TAN",
        CRVAL1=83.5,
        BUNIT="Jy",
        **{"BSCALE": 0.5, "BZERO": 9, "BLANK": 7} if kind == "scaled" else {},
    )
    table = fits.BinTableHDU.from_columns([fits.Column("flux", "E", array=[1, 2])])
    fits.HDUList([fits.PrimaryHDU(), image, table, fits.ImageHDU(data, name="ERR")]).writeto(
        "a.fits", checksum=kind == "f4"
    )
    assert "--variable" in run(f"denoise a.fits -o o.fits {SAME}").err
    run(f"denoise a.fits -o p.fits {SMOOTH} --variable err --dtype float32")
    with fits.open("a.fits") as a, fits.open("o.fits", checksum=True) as o, fits.open("p.fits") as p:
        o.verify("exception")
        for k in (1, 2, 3):
            np.testing.assert_array_equal(o[k].data, a[k].data)
        assert (o[1].header["CRVAL1"], o[1].header["BUNIT"]) == (83.5, "Jy")
        assert np.isnan(o[1].data[3, 4]) == (kind in ("f4", "scaled"))
        assert p["ERR"].data[9:].std() < 0.2
        assert np.array_equal(p["SCI"].data, a["SCI"].data, equal_nan=True)


def test_mrc_and_a_stack_is_no_volume(run):
    data = speckled(np.arange(6)[:, None, None] * 10, (6, 20, 28), "f4")
    for name in ("volume", "stack"):
        with mrcfile.new(f"{name}.mrc", data) as file:
            if name == "stack":
                file.set_image_stack()
            file.voxel_size, file.header.origin.x = (1.5, 1.5, 3), 12
        run(f"denoise {name}.mrc -o o.mrc {SMOOTH}")
        assert mrcfile.validate("o.mrc")
        with mrcfile.open("o.mrc") as file:
            assert (file.voxel_size.item(), file.header.origin.x) == ((1.5, 1.5, 3), 12)
            assert file.is_image_stack() == (name == "stack") == (abs(file.data[0].mean()) < 0.5)
    run(f"denoise volume.mrc -o o.tif {SAME}")
    run(f"denoise o.tif -o p.mrc {SAME}")
    with mrcfile.open("p.mrc") as file:
        assert file.voxel_size.item() == (1.5, 1.5, 3)


@pytest.mark.parametrize("format", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_netcdf(run, format):
    heat = speckled(280, dtype="f8")
    heat[2:4, 5:9] = np.nan
    coordinates = {"lat": np.arange(20) / 2 + 40, "lon": np.arange(28) / 2}
    dataset = xarray.Dataset(
        {"heat": (("lat", "lon"), heat, {"units": "K"}), "wind": (("lat", "lon"), heat / 9)},
        coordinates,
        {"title": "A day"},
    )
    packing = {"dtype": "i2", "scale_factor": 0.01, "add_offset": 273, "_FillValue": -32767}
    dataset.to_netcdf("a.nc", format=format, encoding={"heat": packing})
    assert "heat, wind" in run("denoise a.nc", status=1).err
    for more, stored in (("", "int16"), ("--dtype float32", "float32")):
        run(f"denoise a.nc --variable heat -o o.nc {SMOOTH} {more}")
        out = xarray.load_dataset("o.nc")
        assert out.drop_vars("heat").identical(dataset.drop_vars("heat"))
        assert out.heat.attrs == {"units": "K"}
        assert out.heat.encoding["dtype"] == stored
        np.testing.assert_allclose(out.heat, 280 + 0 * heat, atol=0.3)
    run(f"denoise a.nc --variable heat -o o.tif {SAME}")
    with rasterio.open("o.tif") as file:
        assert file.crs == "EPSG:4326"
        assert file.xy(1, 2) == (1, 40.5)
    np.testing.assert_allclose(gdal_values("o.tif")[0], heat, atol=0.01)


@pytest.mark.parametrize("output", ["o.nc", "o.asc"])
def test_a_map_keeps_its_place(run, output):
    geotiff("a.tif", speckled(5, dtype="i2"), nodata=3)
    assert not run(f"denoise a.tif -o {output} {SAME}").err
    run(f"denoise {output} -o back.tif {SAME}")
    for name in (output, "back.tif"):
        np.testing.assert_array_equal(gdal_values(name), gdal_values("a.tif"))
        with rasterio.open(name) as file:
            assert file.transform == WHERE["transform"]
            assert file.crs.to_epsg() == 25832


@pytest.mark.parametrize("version", [2, 3])
def test_ome_zarr(run, version):
    axes = [{"name": "c", "type": "channel"}, *({"name": n, "type": "space", "unit": "micrometer"} for n in "zyx")]
    levels = [
        {"path": f"s{k}", "coordinateTransformations": [{"type": "scale", "scale": [1, 3, 2**k, 2**k]}]} for k in (0, 1)
    ]
    said = {
        "multiscales": [{"axes": axes, "datasets": levels}],
        "omero": {"channels": [{"label": "DAPI"}, {"label": "GFP"}]},
    }
    said = said if version == 2 else {"ome": {"version": "0.5", **said}}
    group, data = (
        zarr.open_group("a.zarr", mode="w", zarr_format=version, attributes=said),
        speckled(90, (2, 4, 20, 27), "u2"),
    )
    for name, values in (("s0", data), ("s1", data[..., ::2, ::2]), ("labels/cells", data[0] > 90)):
        group.create_array(name, data=values)
    run(f"denoise a.zarr -o o.zarr {SAME}")
    out = zarr.open_group("o.zarr")
    assert dict(out.attrs) == said
    assert np.array_equal(out["s0"], data)
    assert np.array_equal(out["labels/cells"], data[0] > 90)
    np.testing.assert_allclose(
        out["s1"][..., :13], data[..., :26].reshape(2, 4, 10, 2, 13, 2).mean(axis=(3, 5)), atol=0.5
    )
    run(f"denoise a.zarr -o o.tif {SAME}")
    with tifffile.TiffFile("o.tif") as file:
        assert file.series[0].axes == "ZCYX"
        assert file.imagej_metadata["spacing"] == 3
    run(f"denoise o.tif -o new.ome.zarr {SAME}")
    new = zarr.open_group("new.ome.zarr")
    assert new.attrs["ome"]["multiscales"][0]["axes"] == axes
    assert np.array_equal(new["0"], data)


def tags():
    exif = Image.Exif()
    exif[271], exif[274] = "Maker", 6
    return {"icc_profile": ICC, "exif": exif.tobytes()}


@pytest.mark.parametrize("depth", [8, 10, 12])
def test_heif(run, depth):
    pixels = np.rint(RAMP * (2**depth - 1)).astype("u1" if depth == 8 else "u2")
    pillow_heif.encode("RGB" + f";{depth}" * (depth > 8), (56, 40), pixels.tobytes(), "a.heic", quality=100, **tags())
    run(f"denoise a.heic -o o.heic {SAME}")
    before, after = (pillow_heif.open_heif(name, False, hdr_to_16bit=False) for name in ("a.heic", "o.heic"))
    assert (after.info["bit_depth"], after.info["icc_profile"]) == (depth, ICC)
    assert b"Maker" in after.info["exif"]
    np.testing.assert_allclose(after, before, atol=2**depth / 60)


@pytest.mark.parametrize("alpha", [False, True])
def test_avif(run, alpha):
    pixels = np.dstack([RAMP, RAMP[..., :1]]) if alpha else RAMP
    Image.fromarray(np.uint8(255 * pixels + 1)).save("a.avif", quality=100, **tags())
    run(f"denoise a.avif -o o.avif {SAME}")
    before, after = (ImageOps.exif_transpose(Image.open(name)) for name in ("a.avif", "o.avif"))
    assert after.size == (40, 56)
    assert after.info["icc_profile"] == ICC
    assert after.getexif()[271] == "Maker"
    np.testing.assert_allclose(after, np.asarray(before, float), atol=4)
    deep = np.uint16(1000 * pixels + 9)
    tifffile.imwrite("b.tif", deep, photometric="rgb", bitspersample=10, iccprofile=ICC, extrasamples=[2] * alpha)
    run(f"denoise b.tif -o b.avif {SAME}")
    run(f"denoise b.avif -o c.avif {SAME}")
    assert Image.open("c.avif").info["icc_profile"] == ICC
    np.testing.assert_allclose(imagecodecs.avif_decode(Path("c.avif").read_bytes()), deep * 1.0, atol=16)


def test_a_raw_file_is_refused_with_advice(run):
    tifffile.imwrite("a.NEF", speckled(9))
    error = run("denoise a.NEF -o o.tif", status=1).err
    assert "--bayer" in error
    assert "linear TIFF" in error
