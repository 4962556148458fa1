"""Inputs for the tests of files, written with each format's own library, and read back with it."""

import nibabel
import numpy as np
import pydicom
import rasterio

SAME = "-m rof -p weight=0"
WHERE = {"crs": "EPSG:25832", "transform": rasterio.Affine(5, 0, 4e5, 0, -5, 5.5e6)}


def speckled(level, shape=(20, 28), dtype="u1", spread=2):
    return (level + np.random.default_rng(3).integers(-spread, spread + 1, shape)).astype(dtype)


def geotiff(name, data, mask=None, colours=None, facts=(), **options):
    data = data.reshape(-1, *data.shape[-2:])
    with rasterio.open(name, "w", "GTiff", *data.shape[::-1], dtype=data.dtype, **WHERE | options) as file:
        if colours:
            file.write_colormap(1, colours)
        file.write(data)
        if mask is not None:
            file.write_mask(mask)
        for key, value in dict(facts).items():
            setattr(file, key, value)


def gdal_values(name):
    """Real values, with NaN wherever GDAL sees none."""
    with rasterio.open(name) as file:
        values = file.read(masked=True).astype(float).filled(np.nan)
        return values * np.reshape(file.scales, (-1, 1, 1)) + np.reshape(file.offsets, (-1, 1, 1))


def voxels(name):
    return nibabel.load(name).get_fdata().T


def record(**fields):
    one = pydicom.Dataset()
    one.update(fields)
    return one


def dicom(name, pixels, photometric="MONOCHROME2", bits=12, change=None, **fields):
    one = record(SOPClassUID=pydicom.uid.CTImageStorage, SeriesInstanceUID="2.25.7", **fields)
    one.set_pixel_data(pixels, photometric, bits)
    if change:
        change(one)
    one.save_as(name, enforce_file_format=True)
