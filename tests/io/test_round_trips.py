"""Drawn pictures, written by each format's own library, mean the same in every format that can hold them."""

import shutil
from pathlib import Path

import nibabel
import numpy as np
import pytest
import rasterio
import tifffile
import zarr
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from PIL import Image
from samples import SAME, WHERE, gdal_values, geotiff, speckled, voxels

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
drawn = settings(max_examples=20, suppress_health_check=[HealthCheck.function_scoped_fixture])
TYPES = st.sampled_from(["u1", "u2", "i2", "i4", "f4", "f8"])
MICRONS = {"micron": 1, "µm": 1, "mm": 1e3, "nm": 1e-3, "meter": 1e6}


def convert(run, source, output, *more):
    shutil.rmtree(output, ignore_errors=True)
    return run(f"denoise {source} -o {output} {SAME} -q", *more).err


def zarr_values(name):
    array = zarr.open_array(name)
    values = np.where(array[...] == (array.fill_value or np.nan), np.nan, array[...])
    return values * array.attrs.get("scale_factor", 1) + array.attrs.get("add_offset", 0)


@drawn
@given(
    TYPES, st.integers(1, 5), st.sampled_from([1, 0.01, -2.5]), st.sampled_from([None, "nodata", "mask"]),
    st.sampled_from([0, 30]), st.sampled_from(["band", "pixel"]), st.booleans(),
)  # fmt: skip
def test_maps(run, dtype, bands, scale, gaps, angle, interleave, tiled):
    data, hole = speckled(60, (bands, *((90, 100) if tiled else (9, 12))), dtype, 30), np.s_[..., 2:5, 3:7]
    mask, transform = np.full(data.shape[1:], 255, "u1"), WHERE["transform"] * rasterio.Affine.rotation(angle)
    data[hole] = mask[hole] = 0
    data[hole] += 7 * (gaps == "nodata")
    facts = {"scales": scale * np.arange(1.0, bands + 1), "offsets": [100] * bands} if scale != 1 else {}
    options = {"nodata": 7 if gaps == "nodata" else None, "transform": transform, "interleave": interleave}
    geotiff("a.tif", data, mask if gaps == "mask" else None, facts=facts, photometric="minisblack", **options)
    wanted, way = gdal_values("a.tif"), ["--memory", "1MB"] * tiled
    for more in (way, [*way, "--dtype", "float64"]):
        assert not convert(run, "a.tif", "o.tif", *more)
        np.testing.assert_allclose(gdal_values("o.tif"), wanted, rtol=1e-5, atol=1e-4)
        with rasterio.open("o.tif") as file:
            assert file.transform.almost_equals(transform)
            assert file.crs == WHERE["crs"]
    last = interleave == "pixel" and bands > 1
    for output, read in (("o.nii", voxels), ("o.npy", np.load), ("o.zarr", zarr_values)):
        said, found = convert(run, "a.tif", output, *way), read(output)
        found = (np.moveaxis(found, -1, 0) if last and output != "o.nii" else found).reshape(wanted.shape)
        unmarked = np.isnan(wanted) & ("nodata" in said or "mask" in said)
        np.testing.assert_allclose(np.where(unmarked, np.nan, found), wanted, rtol=1e-5, atol=1e-4)
        assert ("georeferencing" in said) != (output == "o.zarr")


def tiff_stack(name):
    """The values as TZCYX, and the steps of X, Y and Z in microns and of T in seconds."""
    with tifffile.TiffFile(name) as file:
        series, imagej = file.series[0], file.imagej_metadata
        letters = series.axes.replace("S", "C") + "".join(
            one for one in "TZC" if one not in series.axes.replace("S", "C")
        )
        values = series.asarray().reshape(*series.shape, *[1] * (5 - series.ndim))
        if imagej:
            sides = [*(1 / one for one in file.pages[0].resolution), imagej["spacing"]]
            steps = [*np.multiply(sides, MICRONS[imagej["unit"]]), imagej.get("finterval")]
        else:
            pixels = tifffile.xml2dict(file.ome_metadata)["OME"]["Image"]["Pixels"]
            steps = [pixels[f"PhysicalSize{one}"] * MICRONS[pixels[f"PhysicalSize{one}Unit"]] for one in "XYZ"]
            steps.append(pixels.get("TimeIncrement"))
        return values.transpose([letters.index(one) for one in "TZCYX"]), steps


def nifti_stack(name):
    image = nibabel.load(name)
    values, (length, time) = image.get_fdata(), image.header.get_xyzt_units()
    zooms = image.header.get_zooms()
    steps = [*np.multiply(zooms[:3], MICRONS[length]), zooms[3] * {"msec": 1e-3}.get(time, 1) if len(zooms) > 3 else 0]
    return values.reshape(*values.shape, *[1] * (5 - values.ndim)).transpose(3, 2, 4, 1, 0), steps


@drawn
@given(
    TYPES,
    st.sampled_from([1, 2]),
    st.sampled_from([1, 2, 3]),
    st.sampled_from(["nifti", "imagej", "ome"]),
    st.booleans(),
)
def test_stacks(run, dtype, times, channels, maker, scaled):
    data, (x, y, z, t) = speckled(60, (times, 5, channels, 8, 9), dtype, 30), (0.25, 0.5, 2.0, 1.5)
    if maker == "nifti":
        ordered = data.transpose(4, 3, 1, 0, 2)
        image = nibabel.Nifti1Image(ordered if channels > 1 else ordered[..., 0], np.diag([x, y, z, 1]))
        image.header.set_xyzt_units("micron", "msec")
        image.header["pixdim"][4] = 1000 * t
        image.header.set_slope_inter(*((0.5, -3) if scaled else (1, 0)))
        nibabel.save(image, source := "a.nii")
        data = data * 0.5 - 3 if scaled else data
    elif maker == "imagej" and dtype in ("u1", "u2", "f4"):
        metadata = {"axes": "TZCYX", "unit": "micron", "spacing": z, "finterval": t}
        tifffile.imwrite(source := "a.tif", data, imagej=True, resolution=(1 / x, 1 / y), metadata=metadata)
    else:
        metadata = {"axes": "TZCYX", "TimeIncrement": t}
        for letter, size in zip("XYZ", (x, y, z)):
            metadata |= {f"PhysicalSize{letter}": 1000 * size, f"PhysicalSize{letter}Unit": "nm"}
        tifffile.imwrite(source := "a.tif", data, ome=True, photometric="minisblack", metadata=metadata)
    for output, read in (("o.tif", tiff_stack), ("o.nii.gz", nifti_stack)):
        assert not convert(run, source, output)
        values, steps = read(output)
        np.testing.assert_array_equal(values, data)
        assert steps[: 3 + (times > 1)] == pytest.approx([x, y, z, t][: 3 + (times > 1)])
    assert "size of the pixels" in convert(run, source, "o.npy")


@drawn
@given(st.sampled_from(["L", "LA", "RGB", "RGBA", "P", "1"]), st.sampled_from(["png", "tif", "tga", "webp"]))
def test_pictures(run, mode, suffix):
    image = (
        Image.fromarray(speckled(128, (9, 11, 4), spread=120)).convert("RGB" if mode == "P" else "RGBA").convert(mode)
    )
    image.save(source := f"a.{suffix}", lossless=True, exact=True)
    wanted = Image.open(source).convert("RGBA")
    for output in ("o.png", "o.tif", "o.webp", "o.jp2", "o.tga", *["o.bmp", "o.ppm"] * ("A" not in mode)):
        convert(run, source, output)
        np.testing.assert_array_equal(Image.open(output).convert("RGBA"), wanted)


@pytest.mark.parametrize("version", [2, 3])
def test_a_zarr_fill_value_marks_gaps(run, version):
    values = np.full((32, 32), 80, "f4")
    values[4:9, 4:9] = -1
    shards = {"shards": (16, 16)} if version == 3 else {}
    zarr.create_array("a.zarr", data=values, chunks=(8, 8), fill_value=-1, zarr_format=version, **shards)
    run("denoise a.zarr -o o.zarr -m rof -p weight=20")
    out = zarr.open_array("o.zarr")
    assert out.fill_value == -1
    assert np.array_equal(out[...], values)
    assert out.shards == shards.get("shards")
    run("denoise a.zarr -o o.tif -m rof -p weight=20")
    assert np.isnan(gdal_values("o.tif")).sum() == 25
    assert not list(Path().glob(".*"))
