"""CCITT Group 4 for bilevel pages. tifffile and imagecodecs only decode it, so Pillow's libtiff encodes."""

import io
from typing import BinaryIO

import tifffile
from numpy import ndarray
from tifffile import COMPRESSION

# Group 4 also takes the place of its forerunners.
COMPRESSIONS = (COMPRESSION.CCITTRLE, COMPRESSION.CCITTFAX3, COMPRESSION.CCITTFAX4)
# tifffile takes encoded strips only under a compression that it could have written itself.
STAND_IN = COMPRESSION.ADOBE_DEFLATE
ROWS_PER_STRIP = 278


def encoded(bits: ndarray) -> bytes:
    """Rows of bits as one strip."""
    from PIL import Image

    Image.fromarray(bits).save(file := io.BytesIO(), "TIFF", compression="group4", tiffinfo={ROWS_PER_STRIP: len(bits)})
    file.seek(0)
    with tifffile.TiffFile(file) as tiff:
        (start,), (count,) = tiff.pages.first.dataoffsets, tiff.pages.first.databytecounts
    return file.getvalue()[start : start + count]


def relabel(file: BinaryIO) -> None:
    """Put Group 4 in the stand-in's place, in a finished file."""
    file.seek(0)
    with tifffile.TiffFile(file, name="output.tif") as tiff:
        for page in [one.aspage() for one in tiff.pages]:
            if not page.is_mask:
                page.tags["Compression"].overwrite(COMPRESSION.CCITTFAX4)
