"""What phones and editors put around a picture: gain maps, videos, XMP and rights; and codings that must stay."""

import io
import re
import struct
import zlib
from pathlib import Path
from xml.etree import ElementTree

import imagecodecs
import numpy as np
import pillow_heif
import pytest
import tifffile
from PIL import Image, ImageOps
from samples import SAME, speckled

from tvrestore.io.images.boxes import box, walk

COLOUR = speckled(100, (48, 64, 3))
GAIN = np.add.outer(8 * np.arange(12), 5 * np.arange(16)).astype("u1")
VIDEO = b"\0\0\0\x18ftypmp42" + b"frames" * 20
PACKET = (
    '<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">'
    '<rdf:Description xmlns:dc="http://purl.org/dc/elements/1.1/" dc:source="Ada" {}</rdf:Description>'
    "</rdf:RDF></x:xmpmeta>"
)
HDRGM = 'xmlns:hdrgm="http://ns.adobe.com/hdr-gain-map/1.0/" hdrgm:Version="1.0"'
CLAIMS = PACKET.format(
    f'{HDRGM} xmlns:C="http://ns.google.com/photos/1.0/container/" '
    'xmlns:I="http://ns.google.com/photos/1.0/container/item/" '
    "xmlns:Cam='http://ns.google.com/photos/1.0/camera/' Cam:MotionPhoto='1'>"
    "<Cam:MicroVideoOffset>132</Cam:MicroVideoOffset><C:Directory><rdf:Seq>"
    '<rdf:li><C:Item I:Semantic="GainMap" I:Length="1"/></rdf:li>'
    '<rdf:li><C:Item I:Semantic="MotionPhoto" I:Length="132"/></rdf:li></rdf:Seq></C:Directory>'
).encode()


def coded(pixels, format, **options):
    Image.fromarray(pixels).save(buffer := io.BytesIO(), format, **options)
    return buffer.getvalue()


def segment(marker, body):
    return struct.pack(">BBH", 255, marker, len(body) + 2) + body


def phone_jpeg(orientation=1, video=b""):
    """Its index is little-endian, and like many real ones gives no length for the first picture."""
    exif = Image.Exif()
    exif[274] = orientation
    gain_map = coded(GAIN, "jpeg", quality=100, xmp=PACKET.format(f'{HDRGM} hdrgm:GainMapMax="2">').encode())
    first = coded(COLOUR, "jpeg", xmp=CLAIMS, exif=exif)
    tags = struct.pack("<IH" + "HHII" * 2 + "I", 8, 2, 0xB001, 4, 1, 2, 0xB002, 7, 32, 38, 0)
    entries = struct.pack("<3I4x3I4x", 0x30000, 0, 0, 0, len(gain_map), len(first) - 2 + 70)
    Path("a.jpg").write_bytes(first[:2] + segment(0xE2, b"MPF\0II*\0" + tags + entries) + first[2:] + gain_map + video)
    return gain_map


def listed_gain_map(name):
    """The second picture, found by Pillow's reading of the index."""
    content = Path(name).read_bytes()
    with Image.open(name) as image:
        first, second = image._getmp()[0xB002]
        start = image.info["mpoffset"] + second["DataOffset"]
        assert (first["Size"], start + second["Size"]) == (start, len(content))
        assert re.findall(rb'Length="(\d+)"', image.info["xmp"]) == [b"%d" % second["Size"]]
        ElementTree.fromstring(image.info["xmp"])
    return content[start:]


def test_a_gain_map_is_carried_over(run):
    gain_map = phone_jpeg()
    assert "warning" not in run(f"denoise a.jpg -o o.jpg {SAME}").err
    run(f"denoise o.jpg -o p.jpg {SAME}")
    assert listed_gain_map("o.jpg") == listed_gain_map("p.jpg") == gain_map


@pytest.mark.parametrize("orientation", range(2, 9))
def test_a_gain_map_turns_with_its_picture(run, orientation):
    phone_jpeg(orientation)
    assert "warning" not in run(f"denoise a.jpg -o o.jpg {SAME}").err
    expected = Image.fromarray(GAIN)
    expected.getexif()[274] = orientation
    found = Image.open(io.BytesIO(listed_gain_map("o.jpg")))
    np.testing.assert_allclose(found, np.asarray(ImageOps.exif_transpose(expected), float), atol=2)
    assert b'GainMapMax="2"' in found.info["xmp"]


def test_a_video_after_the_gain_map_is_named_and_no_longer_claimed(run):
    gain_map = phone_jpeg(video=VIDEO)
    assert "such as a video" in run(f"denoise a.jpg -o o.jpg {SAME}").err
    assert listed_gain_map("o.jpg") == gain_map
    assert not re.search(b"MotionPhoto|MicroVideo", Path("o.jpg").read_bytes())


@pytest.mark.parametrize("suffix", ["png", "tif", "webp", "avif", "heic"])
def test_other_formats_claim_nothing_that_they_lack(run, suffix):
    phone_jpeg(video=VIDEO)
    assert "gain map" in run(f"denoise a.jpg -o o.{suffix} {SAME}").err
    packet = re.search(b"<x:xmpmeta.*</x:xmpmeta>", Path(f"o.{suffix}").read_bytes())[0]
    assert not re.search(b"hdrgm|GainMap|MotionPhoto|MicroVideo", packet)
    assert list(ElementTree.fromstring(packet)[0][0].attrib.values()) == ["Ada"]


def test_a_gain_map_by_itself_keeps_its_description(run):
    Path("map.jpg").write_bytes(phone_jpeg())
    run(f"denoise map.jpg -o o.jpg {SAME}")
    assert Image.open("o.jpg").info["xmp"] == Image.open("map.jpg").info["xmp"]


def test_a_gain_map_that_shows_a_removed_object_is_warned_of(run, monkeypatch):
    mask = np.zeros(COLOUR.shape[:2], "u1")
    mask[16:32, 16:32] = 255
    Image.fromarray(mask).save("mask.png")
    monkeypatch.setitem(globals(), "COLOUR", np.maximum(COLOUR, mask[..., None]))
    phone_jpeg()
    assert "traces" in run("inpaint a.jpg --mask mask.png -o o.jpg").err


def test_photoshop_s_rights_are_kept_or_named(run):
    resources = {0x40A: b"\1", 0x40B: b"https://example.org/ada"}
    blocks = (b"8BIM" + struct.pack(">HHI", code, 0, len(body)) + body + b"\0" for code, body in resources.items())
    Path("a.jpg").write_bytes(coded(COLOUR, "jpeg", extra=segment(0xED, b"Photoshop 3.0\0" + b"".join(blocks))))
    assert "warning" not in run(f"denoise a.jpg -o o.jpg {SAME}").err
    assert Image.open("o.jpg").info["photoshop"] == resources
    assert "copyright flag or the copyright URL" in run(f"denoise a.jpg -o o.png {SAME}").err


def chunk(name, body):
    return struct.pack(">I", len(body)) + name + body + struct.pack(">I", zlib.crc32(name + body))


RIGHTS = PACKET.format(">").encode()
TEXTS = [
    (b"iTXt", b"\1\0\0\0" + zlib.compress(RIGHTS)),
    (b"iTXt", b"\0\0en\0XMP\0" + RIGHTS),
    (b"zTXt", b"\0" + zlib.compress(RIGHTS)),
    (b"tEXt", RIGHTS),
]


@pytest.mark.parametrize(("name", "text"), TEXTS, ids=["compressed", "language", "zTXt", "tEXt"])
def test_xmp_in_any_png_text(run, name, text):
    content = coded(COLOUR, "png")
    Path("a.png").write_bytes(content[:33] + chunk(name, b"XML:com.adobe.xmp\0" + text) + content[33:])
    assert "warning" not in run(f"denoise a.png -o o.tif {SAME}").err
    assert Image.open("o.tif").info["xmp"] == RIGHTS
    run(f"denoise a.png -o o.png {SAME}")
    assert Path("o.png").read_bytes().count(b"XML:com.adobe.xmp") == 1


def test_an_animated_png_keeps_its_xmp(run):
    content = coded(COLOUR, "png", save_all=True, append_images=[Image.fromarray(COLOUR + 9)])
    Path("a.png").write_bytes(content[:33] + chunk(b"zTXt", b"XML:com.adobe.xmp\0" + TEXTS[2][1]) + content[33:])
    run(f"denoise a.png -o o.png {SAME}")
    assert Image.open("o.png").info["xmp"] == RIGHTS


def test_png_chunks_stay_on_their_side_of_the_pixels(run):
    content = coded(COLOUR, "png")
    Path("a.png").write_bytes(
        content[:33] + chunk(b"onEa", b"") + content[33:-12] + chunk(b"twOa", b"") + content[-12:]
    )
    run(f"denoise a.png -o o.png {SAME}")
    assert re.findall(b"onEa|IDAT|twOa", Path("o.png").read_bytes()) == [b"onEa", b"IDAT", b"twOa"]


@pytest.mark.parametrize("mode", ["L", "RGB", "RGBA", "RGB;10"])
def test_lossless_heic_stays_lossless(run, rng, mode):
    is_deep = ";" in mode
    pixels = rng.integers(1, 1024 if is_deep else 256, (64, 64, len(mode.partition(";")[0])), "u2" if is_deep else "u1")
    colours = {"matrix_coefficients": 0, "color_primaries": 12, "transfer_characteristics": 13, "full_range_flag": 1}
    pillow_heif.encode(mode, (64, 64), pixels.tobytes(), "a.heic", quality=-1, chroma=444, **colours)
    run(f"denoise a.heic -o o.heic {SAME}")
    after = pillow_heif.open_heif("o.heic", False, hdr_to_16bit=False)
    np.testing.assert_array_equal(np.atleast_3d(np.asarray(after)), pixels)
    assert after.info["nclx_profile"]["color_primaries"] == 12
    run(f"denoise a.heic -o p.heic --quality 50 {SAME}")
    run(f"denoise p.heic -o q.heic {SAME}")
    assert b"lossless" not in Path("q.heic").read_bytes().replace(b"no-lossless", b"").replace(b"cu-lossless", b"")


@pytest.mark.parametrize("channels", [1, 2, 3, 4])
def test_lossless_avif_stays_lossless(run, rng, channels):
    pixels = rng.integers(1, 256, (40, 72, channels), "u1").squeeze()
    Path("a.avif").write_bytes(imagecodecs.avif_encode(pixels, 100))
    run(f"denoise a.avif -o o.avif {SAME}")
    np.testing.assert_array_equal(imagecodecs.avif_decode(Path("o.avif").read_bytes()), pixels)


@pytest.mark.parametrize("quality", [90, 100])
def test_avif_is_lossless_by_its_quantiser(run, rng, quality):
    Image.fromarray(rng.integers(0, 256, (130, 200, 3), "u1")).save("a.avif", quality=quality, tile_cols=1)
    run(f"denoise a.avif -o o.avif {SAME}")
    before, after = (imagecodecs.avif_decode(Path(name).read_bytes()) for name in ("a.avif", "o.avif"))
    assert np.array_equal(before, after) == (quality == 100)


@pytest.mark.parametrize(
    ("scale", "dtype", "ending"), [("-1.0", "<f4", "\n"), ("2.5", ">f4", "\n"), ("-1", "<f4", "\r\n")]
)
def test_colour_pfm(run, scale, dtype, ending):
    pixels = COLOUR / np.float32(7)
    samples = pixels[::-1].astype(dtype).tobytes()
    Path("a.pfm").write_bytes(ending.join(["PF", "64 48", scale, ""]).encode() + samples)
    assert ("scale factor" in run(f"denoise a.pfm -o o.tif {SAME}").err) == (scale == "2.5")
    np.testing.assert_array_equal(tifffile.imread("o.tif"), pixels)
    assert "warning" not in run(f"denoise a.pfm -o o.pfm {SAME}").err
    assert Path("o.pfm").read_bytes() == f"PF\n64 48\n{float(scale)}\n".encode() + samples


def test_a_jpx_s_further_pictures_are_named(run):
    Path("a.jpx").write_bytes(coded(COLOUR, "jpeg2000") + box(b"jp2c", coded(GAIN, "jpeg2000", no_jp2=True)))
    assert "2 pictures" in run(f"denoise a.jpx -o o.png {SAME}").err
    np.testing.assert_array_equal(Image.open("o.png"), COLOUR)


def test_a_jp2_s_order_of_channels_counts(run):
    order = box(b"cdef", struct.pack(">10H", 3, 0, 0, 3, 1, 0, 2, 2, 0, 1))
    parts = walk(coded(COLOUR[..., ::-1], "jpeg2000"))
    Path("a.jp2").write_bytes(b"".join(box(name, body + order * (name == b"jp2h")) for name, body in parts))
    run(f"denoise a.jp2 -o o.png {SAME}")
    np.testing.assert_array_equal(Image.open("o.png"), COLOUR)


def test_jpeg_2000_that_pillow_cannot_read_is_not_damaged_but_a_cut_one_is(run):
    bands = speckled(100, (48, 64, 6))
    content = imagecodecs.jpeg2k_encode(bands, codecformat="j2k", planar=False)
    Path("a.j2k").write_bytes(content)
    run(f"denoise a.j2k -o o.npy {SAME}")
    np.testing.assert_array_equal(np.load("o.npy"), bands)
    Path("a.j2k").write_bytes(content[:-500])
    assert "truncated" in run(f"denoise a.j2k -o o.npy {SAME}", status=1).err
