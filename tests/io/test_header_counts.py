"""A count in an instrument's header is refused before anything loops over it, or allocates by it."""

import re
import struct
import time
import tracemalloc
from pathlib import Path

import imagecodecs
import mrcfile
import nibabel
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from pydicom import uid
from pydicom.encaps import encapsulate
from recordings import czi, lif, lsm, planes
from samples import dicom, speckled

STACK = speckled(90, (2, 12, 16))
MANY = 200_000_000


def described(old, new, axes="ZYX", **options):
    tifffile.imwrite("a.tif", STACK, metadata={"axes": axes}, **options)
    text = tifffile.tiffcomment("a.tif")
    assert re.search(old, text)
    tifffile.tiffcomment("a.tif", re.sub(old, new, text))
    return "a.tif"


def patched(name, offset, number):
    content = bytearray(Path(name).read_bytes())
    struct.pack_into("<i", content, offset, number)
    Path(name).write_bytes(content)
    return name


def czi_directory():
    czi(planes(STACK, "Z"))
    return patched("a.czi", Path("a.czi").read_bytes().index(b"ZISRAWDIRECTORY") + 32, MANY)


def card(key, number):
    fits.HDUList([fits.PrimaryHDU(), fits.CompImageHDU(STACK)]).writeto("a.fits")
    content = Path("a.fits").read_bytes()
    start = content.rindex(f"{key:8}=".encode())
    Path("a.fits").write_bytes(content[: start + 10] + f"{number:20}".encode() + content[start + 30 :])
    return "a.fits"


def mrc(offset):
    mrcfile.new("a.mrc", STACK).close()
    return patched("a.mrc", offset, 10 * MANY)


def nifti_extension():
    image = nibabel.Nifti1Image(STACK, np.eye(4))
    image.header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", b"a remark"))
    image.to_filename("a.nii")
    return patched("a.nii", 352, 10 * MANY)


def dicom_frames():
    def claim(one):
        one.file_meta.TransferSyntaxUID = uid.JPEGLSLossless
        one.PixelData = encapsulate([bytes(imagecodecs.jpegls_encode(STACK[0]))])
        one["PixelData"].VR, one["PixelData"].is_undefined_length = "OB", True
        one.NumberOfFrames, one.Rows, one.Columns = MANY // 10, 1, 1

    dicom("a.dcm", STACK[0], bits=8, change=claim)
    return "a.dcm"


CLAIMS = {
    "OME depth": lambda: described('SizeZ="2"', f'SizeZ="{MANY}"', ome=True),
    "OME rows": lambda: described('SizeY="12"', f'SizeY="{12 * MANY}"', ome=True),
    "OME run of planes": lambda: described('PlaneCount="2"', f'PlaneCount="{MANY}"', ome=True),
    "OME modulo": lambda: described('End="1"', f'End="{MANY}"', "EYX", ome=True),
    "ImageJ": lambda: described("(images|slices)=2", rf"\1={MANY}", imagej=True),
    "LSM": lambda: lsm(STACK[None, None, None], MANY) or "a.lsm",
    "CZI index": lambda: czi([(STACK[0], {"Z": 0}), (STACK[1], {"Z": MANY})]) or "a.czi",
    "CZI corner": lambda: czi([(STACK[0], {"M": 0}), (STACK[1], {"M": 1, "X": MANY // 10})]) or "a.czi",
    "CZI directory": czi_directory,
    "LIF": lambda: lif(STACK, "ZYX", MANY) or "a.lif",
    "FITS axes": lambda: card("NAXIS", MANY),
    "FITS packed axes": lambda: card("ZNAXIS", MANY),
    "FITS fields": lambda: card("TFIELDS", MANY),
    "FITS negative size": lambda: card("PCOUNT", -5000),
    "MRC sections": lambda: mrc(8),
    "MRC extended header": lambda: mrc(92),
    "NIfTI extension": nifti_extension,
    "DICOM frames": dicom_frames,
}


@pytest.mark.parametrize("claim", CLAIMS)
def test_it_is_refused_cheaply(run, claim):
    name = CLAIMS[claim]()
    tracemalloc.start()
    try:
        start = time.process_time()
        said = run(f"denoise {name} -o o.npy", status=1).err
        assert time.process_time() - start < 10
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()
    assert re.search("header says|truncated|over the limit", said)
