"""Write the simplest LAS and NIfTI files, so that the demo needs none of the extras."""

import gzip
import struct

import numpy as np

LAS_HEADER = 227
LAS_STEP = 0.001  # metres
LAS_POINT = np.dtype([("place", "<i4", 3), ("intensity", "<u2"), ("returns", "u1"), ("class", "u1"), ("rest", "V4")])
NIFTI_HEADER = 348


def write_las(path, points, epsg):
    """Rows of (x, y, z) with no classes, as LAS 1.2."""
    low, high = points.min(axis=0), points.max(axis=0)
    records = np.zeros(len(points), LAS_POINT)
    records["place"] = np.rint((points - low) / LAS_STEP)
    records["returns"] = 0b1001  # the first of one
    keys = struct.pack("<12H", 1, 1, 0, 2, 1024, 0, 1, 1, 3072, 0, 1, epsg)
    projection = struct.pack("<2x16sHH32x", b"LASF_Projection", 34735, len(keys)) + keys
    header = struct.pack("<4s20xBB68xHIIBH", b"LASF", 1, 2, LAS_HEADER, LAS_HEADER + len(projection), 1, 0, 20)
    header += struct.pack("<II16x", len(points), len(points))
    header += struct.pack("<12d", *[LAS_STEP] * 3, *low, *np.column_stack([high, low]).ravel())
    path.write_bytes(header + projection + records.tobytes())


def write_nifti(path, volume):
    """A volume of (slices, rows, columns), as floats in voxels of 1 mm."""
    header = bytearray(NIFTI_HEADER + 4)
    struct.pack_into("<i", header, 0, NIFTI_HEADER)
    struct.pack_into("<8h", header, 40, 3, *volume.shape[::-1], 1, 1, 1, 1)
    struct.pack_into("<2h", header, 70, 16, 32)  # the code of float32, and its bits
    struct.pack_into("<9f", header, 76, *[1] * 8, len(header))
    header[123] = 2  # millimetres
    header[344:348] = b"n+1\0"
    path.write_bytes(gzip.compress(bytes(header) + volume.astype("<f4").tobytes()))
