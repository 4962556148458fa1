"""Every kind of file, through the command, read back by another decoder."""

import struct
import zlib
from pathlib import Path

import numpy as np
import png
import pytest
import rasterio
import tifffile
from PIL import Image, ImageCms, ImageOps
from reference import rms

COPY = "denoise -m rof -p weight=0"
ICC = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")


def write_png(name, pixels, **options):
    with open(name, "wb") as file:
        png.Writer(pixels.shape[1], len(pixels), **options).write(file, pixels.reshape(len(pixels), -1).tolist())


def read_png(name):
    _, _, rows, info = png.Reader(bytes=Path(name).read_bytes()).asRGBA()
    return np.array([list(row) for row in rows]), info


def gdal(name):
    with rasterio.open(name) as file:
        return file.read(), (file.dtypes, file.colorinterp, file.nodata, file.crs, file.transform)


@pytest.mark.parametrize("interlace", [False, True])
@pytest.mark.parametrize(
    ("depth", "planes", "more"),
    [(depth, 1, {}) for depth in (1, 2, 4)]
    + [(depth, planes, {}) for depth in (8, 16) for planes in (1, 2, 3, 4)]
    + [(4, 1, {"transparent": 3}), (16, 1, {"transparent": 3}), (8, 3, {"transparent": (3, 3, 3)})],
)
def test_png_keeps_values_and_depth(run, rng, depth, planes, more, interlace):
    pixels = rng.integers(0, 2**depth, (11, 13, planes))
    pixels[2:4] = 3 % 2**depth
    write_png(
        "a.png", pixels, bitdepth=depth, greyscale=planes < 3, alpha=planes in (2, 4), interlace=interlace, **more
    )
    run(f"{COPY} a.png -o b.png")
    (before, first), (after, second) = read_png("a.png"), read_png("b.png")
    np.testing.assert_array_equal(after, before)
    assert second["bitdepth"] == first["bitdepth"]
    run("denoise a.png -o c.png --sigma", 2**depth / 4 if depth > 4 else 60)
    np.testing.assert_array_equal(read_png("c.png")[0][:, 3::4], before[:, 3::4])


@pytest.mark.parametrize(("shape", "dtype"), [((700, 601, 3), np.uint8), ((20, 70_001), np.uint16)])
def test_a_png_that_is_coded_in_pieces(run, rng, shape, dtype):
    np.save("a.npy", pixels := rng.integers(0, 40, shape).cumsum(axis=0).astype(dtype))
    run(f"{COPY} a.npy -o b.png")
    np.testing.assert_array_equal(Image.open("b.png"), pixels)
    stream = b"".join(body for name, body in png.Reader(bytes=Path("b.png").read_bytes()).chunks() if name == b"IDAT")
    assert len(zlib.decompress(stream)) == pixels.nbytes + len(pixels)  # which checks the checksum


def test_palette_is_restored_as_colours(run, rng):
    indices = rng.integers(0, 2, (16, 16)) * 3
    write_png(
        "a.png", indices, palette=[(100, 100, 100, 9), (255, 0, 0, 9), (0, 255, 0, 9), (110, 110, 110, 9)], bitdepth=2
    )
    run("denoise a.png -o b.png -m rof -p weight=50")
    pixels = np.asarray(Image.open("b.png"))
    assert np.abs(pixels[..., :3] - 105.0).max() <= 2
    assert (pixels[..., 3] == 9).all()


TIFFS = [(dtype, (20, 24), {}) for dtype in ("u1", "u2", "u4", "i1", "i2", "i4", "f4", "f8")] + [
    ("u2", (20, 24, 3), {"byteorder": ">"}),
    ("f4", (20, 24), {"byteorder": ">", "compression": "zlib", "predictor": True}),
    ("u2", (3, 20, 24), {"photometric": "rgb", "planarconfig": "separate"}),
    ("u1", (40, 50, 3), {"tile": (16, 16), "compression": "lzw"}),
    ("u1", (20, 24), {"photometric": "miniswhite"}),
    ("u2", (20, 24), {"bigtiff": True, "compression": "packbits"}),
    ("?", (20, 24), {}),
    ("u2", (20, 24), {"bitspersample": 12}),
    ("u1", (20, 24, 4), {"photometric": "rgb", "extrasamples": ["assocalpha"]}),
    ("u1", (20, 24, 2), {"photometric": "minisblack", "extrasamples": ["unassalpha"]}),
    ("u1", (20, 24, 4), {"photometric": "separated"}),
    ("i2", (20, 24, 7), {"photometric": "minisblack", "planarconfig": "contig"}),
    ("f4", (7, 20, 24), {"photometric": "minisblack", "planarconfig": "separate"}),
    ("u2", (6, 20, 24), {"metadata": None}),
    ("u1", (5, 20, 24, 3), {}),
]


@pytest.mark.parametrize(("dtype", "shape", "options"), TIFFS)
def test_tiff_keeps_values_and_layout(run, rng, dtype, shape, options):
    top = 4095 if "bitspersample" in options else {"?": 1, "f": 1e6}.get(dtype[0]) or np.iinfo(dtype).max
    data = rng.uniform(-top * (dtype[0] in "if"), top, shape)
    data = data > 0.5 if dtype == "?" else data.astype(dtype)
    tifffile.imwrite("a.tif", data, **options)
    run(f"{COPY} a.tif -o b.tif")
    np.testing.assert_array_equal(tifffile.imread("b.tif"), data, strict=True)
    np.testing.assert_array_equal(gdal("b.tif")[0], gdal("a.tif")[0])
    assert gdal("b.tif")[1] == gdal("a.tif")[1]
    with tifffile.TiffFile("a.tif") as a, tifffile.TiffFile("b.tif") as b:
        assert (a.byteorder, a.is_bigtiff, len(a.pages)) == (b.byteorder, b.is_bigtiff, len(b.pages))
        for name in ("photometric", "planarconfig", "compression", "is_tiled", "bitspersample", "extrasamples"):
            assert getattr(a.pages[0], name) == getattr(b.pages[0], name)


def test_white_is_zero_and_palette_tiffs_convert_as_displayed(run, rng):
    data = rng.integers(0, 256, (9, 9), np.uint8)
    tifffile.imwrite("white.tif", data, photometric="miniswhite")
    tifffile.imwrite("palette.tif", data, colormap=rng.integers(0, 256, (3, 256), np.uint16) * 257)
    for name in ("white", "palette"):
        run(f"{COPY} {name}.tif -o b.png")
        np.testing.assert_array_equal(Image.open("b.png").convert("RGB"), Image.open(f"{name}.tif").convert("RGB"))


@pytest.mark.parametrize("flavour", ["imagej", "ome"])
def test_microscopy_axes_and_spacing(run, rng, flavour):
    data = rng.integers(0, 4096, (2, 5, 3, 16, 18), np.uint16)
    sizes = (
        {"spacing": 1.5, "unit": "um"}
        if flavour == "imagej"
        else dict(zip(("PhysicalSizeZ", "PhysicalSizeY", "PhysicalSizeX"), (1.5, 0.5, 0.5)))
    )
    tifffile.imwrite(
        "a.tif",
        data,
        resolution=(2, 2),
        photometric="minisblack",
        metadata={"axes": "TZCYX", **sizes},
        **{flavour: True},
    )
    solve = "denoise a.tif -m rof -p weight=300 -p coupling=channel -o"
    assert "taking" not in run(solve, "b.tif").err
    run(solve, "same.tif", "--spacing", "3,1,1")
    run(solve, "other.tif", "--spacing", "1,1,1")
    with tifffile.TiffFile("a.tif") as a, tifffile.TiffFile("b.tif") as b:
        assert b.series[0].axes == "TZCYX"
        assert b.pages[0].resolution == (2, 2)
        assert (b.imagej_metadata, b.ome_metadata) == (a.imagej_metadata, a.ome_metadata)
        np.testing.assert_array_equal(b.asarray(), tifffile.imread("same.tif"))
        assert rms(b.asarray(), tifffile.imread("other.tif")) > 20
    run(solve, "float.tif", "--dtype", "float32")
    assert rms(tifffile.imread("float.tif"), tifffile.imread("b.tif")) < 0.5


@pytest.mark.parametrize(
    ("dtype", "nodata"), [("int16", -9999), ("float32", -3.4028234663852886e38), ("float32", np.nan), ("uint8", 50)]
)
def test_geotiff_keeps_its_place_and_its_nodata(run, rng, dtype, nodata):
    data = (50 + rng.choice([-3, -1, 1, 3], (1, 40, 40))).astype(dtype)
    data[:, 10:20, 10:20] = nodata
    place = {"crs": "EPSG:32633", "transform": rasterio.Affine(10, 0, 5e5, 0, -10, 6e6), "nodata": nodata}
    with rasterio.open("a.tif", "w", "GTiff", 40, 40, 1, dtype=dtype, **place) as file:
        file.write(data)
        file.update_tags(SURVEY="Ærø")
        file.build_overviews([2])
    run("denoise a.tif -o b.tif -m rof -p weight=20")
    with rasterio.open("a.tif") as a, rasterio.open("b.tif") as b:
        assert (b.crs, b.transform, b.dtypes, b.tags()["SURVEY"]) == (a.crs, a.transform, a.dtypes, "Ærø")
        np.testing.assert_array_equal(b.read_masks(), a.read_masks())
        assert np.abs(b.read(masked=True) - 50.0).max() <= 1


@pytest.mark.parametrize(
    ("suffix", "mode", "options"),
    [("webp", m, {"lossless": True, "exact": True}) for m in ("RGB", "RGBA")]
    + [("bmp", m, {}) for m in ("1", "L", "P", "RGB")]
    + [
        ("gif", "L", {}),
        ("gif", "P", {}),
        ("gif", "P", {"transparency": 2}),
        ("pbm", "1", {}),
        ("pgm", "L", {}),
        ("ppm", "RGB", {}),
    ],
)
def test_other_lossless_formats(run, rng, suffix, mode, options):
    Image.fromarray(rng.integers(0, 256, (12, 13, 4), np.uint8)).convert("RGB" if mode == "P" else mode).convert(
        mode
    ).save(f"a.{suffix}", **options)
    run(f"{COPY} a.{suffix}")
    before, after = (np.array(Image.open(name).convert("RGBA")) for name in (f"a.{suffix}", f"a.denoised.{suffix}"))
    np.testing.assert_array_equal(after * (after[..., 3:] > 0), before * (before[..., 3:] > 0))


def test_animations_keep_every_frame(run, rng):
    frames = [Image.fromarray(rng.integers(0, 256, (12, 13), np.uint8)) for _ in range(3)]
    frames[0].save("a.gif", save_all=True, append_images=frames[1:], duration=[50, 60, 70], loop=0)
    run(f"{COPY} a.gif -o b.gif")
    with Image.open("b.gif") as image:
        image.seek(2)
        assert image.info["duration"] == 70
        np.testing.assert_array_equal(image.convert("L"), frames[2])


def test_pnm_keeps_its_largest_value(run):
    Path("a.pgm").write_bytes(b"P2\n# comment\n2 2\n4095\n0 100\n4095 7\n")
    run(f"{COPY} a.pgm -o b.pgm")
    assert Path("b.pgm").read_bytes() == b"P5\n# comment\n2 2\n4095\n" + struct.pack(">4H", 0, 100, 4095, 7)


@pytest.mark.parametrize(("mode", "options"), [("RGB", {}), ("RGB", {"progressive": True}), ("CMYK", {}), ("L", {})])
def test_jpeg(run, astronaut, mode, options):
    Image.fromarray(astronaut.astype(np.uint8)).convert(mode).save("a.JPG", "JPEG", quality=95, **options)
    run(f"{COPY} a.JPG -o b.jpg")
    run(f"{COPY} a.JPG -o c.jpg --quality 20")
    before, after = Image.open("a.JPG"), Image.open("b.jpg")
    assert after.mode == mode
    assert after.quantization[0] == before.quantization[0] != Image.open("c.jpg").quantization[0]
    assert rms(after, np.asarray(before)) < 2


@pytest.mark.parametrize("source", ["jpg", "png", "tif", "webp"])
@pytest.mark.parametrize("target", ["jpg", "png", "tif"])
def test_metadata_survives(run, astronaut, source, target):
    exif = Image.Exif()
    exif[271], exif[0x8769], exif[0x8825] = "Maker", {0x9003: "2020:01:02 03:04:05", 0x8827: 800}, {1: "N"}
    Image.fromarray(astronaut.astype(np.uint8)).save(
        f"a.{source}", exif=exif.tobytes(), icc_profile=ICC, dpi=(300, 150)
    )
    run(f"{COPY} a.{source} -o b.{target}")
    with Image.open(f"b.{target}") as image:
        found = image.getexif()
        assert image.info["icc_profile"] == ICC
        assert found[271] == "Maker"
        assert found.get_ifd(0x8769)[0x8827] == 800
        assert found.get_ifd(0x8825)[1] == "N"
        assert source == "webp" or tuple(map(float, image.info["dpi"])) == pytest.approx((300, 150), abs=0.1)


@pytest.mark.parametrize("suffix", ["png", "tif"])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_orientation(run, rng, suffix, orientation):
    exif = Image.Exif()
    exif[274] = orientation
    stored = Image.fromarray(rng.integers(0, 256, (9, 14, 3), np.uint8))
    stored.save(f"a.{suffix}", exif=exif)
    stored.save("turned.png", exif=exif)
    shown = np.asarray(ImageOps.exif_transpose(Image.open("turned.png")))
    Image.fromarray(shown).save("shown.png")
    assert run(f"{COPY} a.{suffix} -o b.{suffix} --reference shown.png --json").row["psnr"] is None
    np.testing.assert_array_equal(ImageOps.exif_transpose(Image.open(f"b.{suffix}")), shown)


def test_content_decides_the_format(run, rng):
    write_png("a.jpg", rng.integers(0, 65536, (9, 9, 3)), bitdepth=16, greyscale=False)
    run(f"{COPY} a.jpg")
    np.testing.assert_array_equal(read_png("a.denoised.jpg")[0], read_png("a.jpg")[0])


def test_dtype(run):
    tifffile.imwrite("a.tif", np.array([[0, 257 * 7, 65535]], np.uint16))
    assert "JPEG cannot hold uint16" in run(f"{COPY} a.tif -o b.jpg", status=1).err
    assert not Path("b.jpg").exists()
    run(f"{COPY} a.tif -o b.png --dtype uint8")
    assert np.asarray(Image.open("b.png")).tolist() == [[0, 7, 255]]
    run(f"{COPY} a.tif -o b.npy --dtype float32")
    np.testing.assert_array_equal(np.load("b.npy"), np.float32([[0, 1799, 65535]]), strict=True)
    np.save("gaps.npy", [[1.0, np.nan]])
    assert "NaN" in run(f"{COPY} gaps.npy -o b.png --dtype uint8", status=1).err


def test_the_channel_guess_is_printed_and_can_be_overridden(run, rng):
    np.save("a.npy", rng.normal(size=(12, 12, 3)))
    guessed, told = run("denoise a.npy --json"), run("denoise a.npy --json --channel-axis none")
    assert "--channel-axis none" in guessed.err
    assert len(guessed.row["params"]["balance"]) == 3
    assert "taking" not in told.err
    assert len(told.row["params"]["balance"]) == 1
    np.save("stack.npy", rng.normal(size=(6, 12, 12)))
    assert "cannot hold" in run("denoise stack.npy -o b.png --dtype uint8", status=1).err


@pytest.mark.parametrize("suffix", ["png", "jpg", "tif", "webp", "bmp", "gif", "ppm", "npy", "stack.tif"])
@pytest.mark.parametrize("share", [0, 0.002, 0.6])
def test_truncated_files(run, astronaut, suffix, share):
    path, pixels = Path(f"a.{suffix}"), astronaut.astype(np.uint8)
    writers = {
        "npy": np.save,
        "stack.tif": lambda p, a: tifffile.imwrite(p, [a[..., 0]] * 5, metadata=None, compression="zlib"),
    }
    writers.get(suffix, lambda p, a: Image.fromarray(a).save(p))(path, pixels)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    error = run(f"denoise {path} -o out.tif", status=1).err
    assert str(path) in error
    assert error.count("\n") == 1
    assert not Path("out.tif").exists()


def test_absurd_headers_and_pickles_are_refused(run):
    header = b"IHDR" + struct.pack(">IIBBxxx", 500_000, 500_000, 8, 2)
    Path("a.png").write_bytes(b"\x89PNG\r\n\x1a\n\0\0\0\r" + header + struct.pack(">I", zlib.crc32(header)))
    assert "too short to hold" in run("denoise a.png", status=1).err
    np.save("a.npy", np.array([{}], object))
    assert "not an array of numbers" in run("denoise a.npy", status=1).err
    with tifffile.TiffWriter("a.tif") as writer:
        writer.write(np.zeros((5, 5), np.uint8))
        writer.write(np.zeros((8, 9), np.uint8))
    assert "2 separate images" in run("denoise a.tif", status=1).err


def test_a_header_beyond_memory_is_refused(run, monkeypatch):
    monkeypatch.setattr("tvrestore.io.limits.free_memory", lambda: 10**8)
    Image.new("1", (8000, 8000)).save("a.png")
    assert "of memory" in run("denoise a.png", status=1).err
