"""What a file means, as its format's own library reads it."""

import warnings
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

import imagecodecs
import mrcfile
import nibabel
import numpy as np
import pillow_heif
import png
import rasterio
import tifffile
import xarray
import zarr
from astropy.io import fits
from numpy.lib.recfunctions import structured_to_unstructured
from PIL import Image

MICRONS = {"micron": 1, "um": 1, "µm": 1, "micrometer": 1, "mm": 1e3, "millimeter": 1e3, "angstrom": 1e-4, "Å": 1e-4}


@dataclass
class Meaning:
    """`values` have NaN in their gaps, and alpha as their last channel. `sides` are in micrometres, from x on."""

    values: np.ndarray
    white: float | None = None
    sides: tuple | None = None
    place: tuple | None = None


def _gaps(values, marker):
    return values if marker is None else np.where(values == marker, np.nan, values)


def _place(name):
    with warnings.catch_warnings(action="ignore"), rasterio.open(name) as file:
        return (file.crs.to_epsg(), *file.bounds) if file.crs else None


def _whole(values):
    return Meaning(values, {"uint8": 255, "uint16": 65535, "bool": 1}.get(values.dtype.name))


def _png(name):
    width, height, rows, facts = png.Reader(filename=name).asDirect()
    return Meaning(np.array(list(rows)).reshape(height, width, -1), 2 ** facts["bitdepth"] - 1)


def _pillow(name):
    with Image.open(name) as image:
        mode = {"P": "RGBA" if image.has_transparency_data else "RGB", "1": "L"}.get(image.mode, image.mode)
        values = np.asarray(image.convert(mode))
    return _whole(values)


def _pnm(name):
    content = Path(name).read_bytes()
    if content[:2] == b"P4":
        return _pillow(name)
    _, size, top, body = content.split(b"\n", 3)
    width, height = map(int, size.split())
    return Meaning(np.frombuffer(body, ">u2" if int(top) > 255 else "u1").reshape(height, width, -1), int(top))


def _heif(name):
    image = pillow_heif.open_heif(name, convert_hdr_to_8bit=False, hdr_to_16bit=False)
    return Meaning(np.array(image), 2 ** image.info["bit_depth"] - 1)


def _avif(name):
    content = Path(name).read_bytes()
    return Meaning(imagecodecs.avif_decode(content), 2 ** content[content.index(b"pixi") + 9] - 1)


def _tiff(name):
    with tifffile.TiffFile(name) as file:
        page = file.pages.first
        found = _whole(file.asarray())
        found.white = found.white and 2**page.bitspersample - 1
        found.values = _gaps(found.values, page.nodata if 42113 in page.tags else None)
        if file.is_ome:
            pixels = ElementTree.fromstring(file.ome_metadata).find(".//{*}Pixels").attrib
            letters = [one for one in "XYZ" if pixels.get(f"PhysicalSize{one}Unit") in MICRONS]
            found.sides = [float(pixels[f"PhysicalSize{k}"]) * MICRONS[pixels[f"PhysicalSize{k}Unit"]] for k in letters]
        elif unit := (file.imagej_metadata or {}).get("unit"):
            sides = [*(1 / one for one in page.resolution), file.imagej_metadata.get("spacing", 1)]
            found.sides = np.multiply(sides, MICRONS[unit])
        if file.is_geotiff:
            found.place = _place(name)
    return found


def _nifti(name):
    image = nibabel.load(name)
    values = np.asarray(image.dataobj)
    found = _whole(structured_to_unstructured(values) if values.dtype.names else values)
    if (unit := image.header.get_xyzt_units()[0]) in MICRONS:
        found.sides = np.multiply(image.header.get_zooms()[:3], MICRONS[unit])
    return found


def _mrc(name):
    with mrcfile.open(name) as file:
        return Meaning(
            file.data.copy(), _whole(file.data).white, sides=np.multiply(file.voxel_size.item(), MICRONS["angstrom"])
        )


def _fits(name):
    with fits.open(name, memmap=False) as file:
        return _whole(file[0].data)


def _netcdf(name):
    with xarray.open_dataset(name, decode_times=False, decode_timedelta=False) as file:
        (variable,) = (one for one in file.data_vars.values() if one.ndim)
        lines = [file[axis] for axis in "xyz" if axis in file.coords and file[axis].attrs.get("units") in MICRONS]
        found = Meaning(
            variable.values,
            _whole(variable.values).white,
            sides=[float(one[1] - one[0]) * MICRONS[one.units] for one in lines],
        )
        is_map = "crs" in file
    if is_map:
        found.place = _place(name)
    return found


def _zarr(name):
    node = zarr.open(name, mode="r")
    array = node["0"] if isinstance(node, zarr.Group) else node
    found = _whole(_gaps(array[...], array.fill_value if "_FillValue" in array.attrs else None))
    if array is not node:
        image = node.attrs["ome"]["multiscales"][0]
        steps = zip(image["axes"], image["datasets"][0]["coordinateTransformations"][0]["scale"])
        found.sides = [step * MICRONS[axis["unit"]] for axis, step in steps if axis.get("unit") in MICRONS][::-1]
    if "proj:wkt2" in array.attrs:
        sides = array.shape[-2:] if array.metadata.dimension_names[-1] == "x" else array.shape[:2]
        bounds = rasterio.transform.array_bounds(*sides, rasterio.Affine(*array.attrs["spatial:transform"]))
        found.place = (rasterio.crs.CRS.from_wkt(array.attrs["proj:wkt2"]).to_epsg(), *bounds)
    return found


def _ascii(name):
    with rasterio.open(name) as file:
        values = file.read(1, masked=True).astype(float).filled(np.nan)
    return Meaning(values, place=_place(name))


JUDGES = dict.fromkeys(("jpg", "webp", "bmp", "gif", "jp2", "tga", "pcx", "sgi", "qoi", "dds", "pfm"), _pillow)
JUDGES |= {"png": _png, "pnm": _pnm, "heic": _heif, "avif": _avif, "tif": _tiff, "ome.tif": _tiff}
JUDGES |= {"npy": lambda name: _whole(np.load(name)), "nii": _nifti, "mrc": _mrc, "fits": _fits, "nc": _netcdf}
JUDGES |= {"zarr": _zarr, "ome.zarr": _zarr, "asc": _ascii}


def meaning(name):
    return JUDGES[name.partition(".")[2]](name)
