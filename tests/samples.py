"""Inputs for the tests of files, written with each format's own library, and read back with it."""

import av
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


def film(name, codec, pixels="yuv420p", options=None, size=(24, 40), turn=None, sound=None, title=None):
    frames = np.random.default_rng(0).integers(60, 70, (20, *size, 4), np.uint8)
    with av.open(name, "w") as file:
        file.metadata.update({"title": title} if title else {})
        video = file.add_stream(codec, 30, options, height=size[0], width=size[1], pix_fmt=pixels)
        audio = sound and file.add_stream(sound, 8000, layout="mono")
        if turn:
            video.set_display_rotation(*turn)
        for k, frame in enumerate(frames):
            frame[..., :3] += 8 * k
            file.mux(video.encode(av.VideoFrame.from_ndarray(frame, "rgba")))
        file.mux(video.encode())
        if audio:
            tone = av.AudioFrame.from_ndarray(np.zeros((1, 4096), "f4"), "fltp", "mono")
            tone.sample_rate, tone.pts = 8000, 0
            file.mux(audio.encode(tone) + audio.encode())
