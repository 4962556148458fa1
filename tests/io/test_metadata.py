"""What travels beside the pixels of photographs, and the formats that imageio codes."""

import struct
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image, IptcImagePlugin
from samples import SAME, speckled

COLOUR = speckled((40, 120, 200), (20, 28, 3))


@pytest.mark.parametrize("path", ["jpg tif jpg", "png tif webp"])
def test_exif_text_keeps_its_bytes(run, path):
    text, exif, (first, *later) = "Zoë Ångström".encode(), Image.Exif(), path.split()
    exif[315], exif[0x8769] = "_" * len(text), {0xA430: "_" * len(text)}
    Image.fromarray(COLOUR).save(name := f"0.{first}", exif=exif.tobytes().replace(b"_" * len(text), text))
    for k, suffix in enumerate(later, 1):
        run(f"denoise {name} -o {k}.{suffix} {SAME}")
        name = f"{k}.{suffix}"
        assert Path(name).read_bytes().count(text) == 2
    assert Image.open(name).getexif().get_ifd(0x8769)[0xA430].encode("latin-1") == text


def test_iptc(run):
    record = struct.pack(">BBBH", 0x1C, 2, 120, 4) + b"Pier"
    tifffile.imwrite("a.tif", COLOUR, extratags=[(33723, 7, len(record), record, True)])
    for source, output in (("a.tif", "b.jpg"), ("b.jpg", "c.jpg"), ("c.jpg", "d.tif")):
        run(f"denoise {source} -o {output} {SAME}")
        assert IptcImagePlugin.getiptcinfo(Image.open(output))[2, 120] == b"Pier"
    assert "IPTC" in run(f"denoise a.tif -o o.png {SAME}").err


def test_what_jpeg_drops_is_named(run):
    tifffile.imwrite("a.tif", COLOUR, extratags=[(700, 1, 80_000, b" " * 80_000, True)])
    assert "XMP" in run(f"denoise a.tif -o o.jpg {SAME}").err
    Image.fromarray(COLOUR).save("b.mpo", save_all=True, append_images=[Image.fromarray(COLOUR)])
    assert "2 pictures" in run(f"denoise b.mpo {SAME}").err


def test_a_still_image_stays_apart_from_the_animation(run):
    still, *frames = (Image.fromarray(speckled(level, (9, 9, 3))) for level in (200, 50, 100))
    still.save("a.png", save_all=True, append_images=frames, default_image=True, duration=[40, 70])
    run(f"denoise a.png -o o.png {SAME}")
    with Image.open("o.png") as image:
        assert image.default_image
        assert image.n_frames == 3
        assert np.array_equal(image, still)
        image.seek(2)
        assert image.info["duration"] == 70
        assert np.array_equal(image.convert("RGB"), frames[1])


def test_sound_files_are_not_called_damaged(run):
    Path("a.jpg").write_bytes(imagecodecs.jpeg8_encode(speckled(900, dtype="u2"), bitspersample=12))
    header = struct.pack("<IiiHHIIiiII3I", 40, 2, 2, 1, 32, 3, 16, 0, 0, 0, 0, 0xFF00, 0xFF, 0xFF0000)
    Path("a.bmp").write_bytes(struct.pack("<2sI4xI", b"BM", 82, 66) + header + bytes(16))
    Path("a.jp2").write_bytes(imagecodecs.jpeg2k_encode(COLOUR * np.uint16(99)))
    for name, cause in (("a.jpg", "12-bit"), ("a.bmp", "bitfields"), ("a.jp2", "16-bit colour")):
        error = run(f"denoise {name} -o o.tif", status=1).err
        assert cause in error
        assert "damaged" not in error


@pytest.mark.parametrize("suffix", ["jp2", "j2k", "tga", "pcx", "sgi", "qoi", "dds", "pfm"])
def test_other_formats(run, suffix):
    pixels = COLOUR[..., 0] / np.float32(7) if suffix == "pfm" else COLOUR
    Image.fromarray(pixels).save(f"a.{suffix}")
    run(f"denoise a.{suffix} {SAME}")
    np.testing.assert_array_equal(Image.open(f"a.denoised.{suffix}"), pixels)
