import struct
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
from PIL import Image, ImageCms, ImageOps
from reference import rms
from samples import SAME

from tvrestore.io.images.boxes import Container, Property

DOWN, ACROSS = np.mgrid[:24, :32]
RAMP = np.dstack([DOWN * 8, ACROSS * 6, DOWN * 0 + 90]).astype("u1")


def save(*properties, pixels=RAMP, **options):
    container = Container.parsed(bytes(imagecodecs.avif_encode(pixels, 99, **options)))
    container.main.properties += properties
    Path("a.avif").write_bytes(container.packed())


def test_the_crop_comes_before_the_turn(run):
    save(Property(b"clap", struct.pack(">8i", 16, 1, 12, 1, 4, 1, -2, 1), True), Property(b"irot", b"\1", True))
    run(f"denoise a.avif -o o.png {SAME}")
    assert rms(Image.open("o.png"), np.rot90(RAMP[4:16, 12:28])) < 2


@pytest.mark.parametrize("orientation", range(1, 9))
def test_it_is_turned_as_libavif_turns_it(run, orientation):
    exif = Image.Exif()
    exif[274] = orientation
    Image.fromarray(RAMP).save("a.avif", exif=exif.tobytes(), quality=99)
    run(f"denoise a.avif -o o.avif {SAME}")
    assert (
        rms(ImageOps.exif_transpose(Image.open("o.avif")), np.asarray(ImageOps.exif_transpose(Image.open("a.avif"))))
        < 2
    )


def test_hdr_is_kept_or_named(run):
    levels = Property(b"clli", struct.pack(">HH", 1000, 400))
    save(levels, pixels=RAMP.astype("u2") * 4, bitspersample=10, primaries=1, transfer=16, matrix=6)
    assert "warning" not in run(f"denoise a.avif -o o.avif {SAME}").err
    assert b"clli" + levels.body in Path("o.avif").read_bytes()
    assert b"nclx\0\1\0\x10" in Path("o.avif").read_bytes()
    assert "tone curve (PQ)" in run(f"denoise a.avif -o o.png {SAME}").err


def test_names_of_boxes_within_metadata_mislead_nothing(run):
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    text = b"<x>mdat av1C\xff\xff\xff colrnclx\0\x09\0\x10 iloc</x>"
    Image.fromarray(RAMP).save("a.avif", xmp=text, icc_profile=profile)
    run(f"denoise a.avif -o o.avif {SAME}")
    assert Image.open("o.avif").info["xmp"] == text
    assert Image.open("o.avif").info["icc_profile"] == profile
    assert "warning" not in run(f"denoise a.avif -o o.png {SAME}").err
