"""Whatever a file holds is kept or named, and an ordinary file in its own format draws no warning."""

import io
import struct
import zlib
from pathlib import Path

import mrcfile
import netCDF4
import nibabel
import numpy as np
import pillow_heif
import pytest
import tifffile
import zarr
from astropy.io import fits
from PIL import Image
from samples import SAME, dicom, film, geotiff, speckled

from tvrestore.io.images.boxes import Container, Item, Property, box

MARK = b"zqMARKzq"
GREY = speckled(100)
COLOUR = np.dstack([GREY, GREY + 40, GREY - 40])


def coded(format, **options):
    Image.fromarray(COLOUR).save(buffer := io.BytesIO(), format, **options)
    return buffer.getvalue()


def with_chunk(name):
    chunk = struct.pack(">I", len(MARK)) + name + MARK + struct.pack(">I", zlib.crc32(name + MARK))
    return coded("png")[:33] + chunk + coded("png")[33:]


def with_segment(marker, body):
    return coded("jpeg")[:20] + struct.pack(">BBH", 255, marker, len(body) + 2) + body + coded("jpeg")[20:]


def webp():
    body = coded("webp")[8:] + b"zqzq" + struct.pack("<I", len(MARK)) + MARK
    return b"RIFF" + struct.pack("<I", len(body)) + body


def avif(change):
    container = Container.parsed(coded("avif"))
    change(container)
    return container.packed()


def heic():
    pillow_heif.encode("RGB", COLOUR.shape[1::-1], COLOUR.tobytes(), buffer := io.BytesIO())
    return buffer.getvalue() + box(b"zqzq", MARK)


def netcdf(name):
    with netCDF4.Dataset(name, "w") as file:
        file.createDimension("row", 20)
        file.createDimension("column", 28)
        file.createVariable("v", "u1", ("row", "column"))[:] = GREY
        file.zqzq = MARK.decode()


def nifti(name):
    image = nibabel.Nifti1Image(GREY, np.eye(4))
    image.header["descrip"] = MARK
    nibabel.save(image, name)


def mrc(name):
    with mrcfile.new(name, GREY.astype("i2")) as file:
        file.add_label(MARK.decode())


def private(dataset):
    dataset.private_block(0x0B0B, "maker", create=True).add_new(1, "LO", MARK.decode())


def later_page(name):
    with tifffile.TiffWriter(name) as file:
        for text in ("first", MARK.decode()):
            file.write(GREY, metadata=None, extratags=[(65010, "s", 0, text, True)])


def side_file(name, ending, text):
    geotiff(name, GREY)
    Path(name + ending).write_text(text)


AUXILIARY = '<PAMDataset><Metadata><MDI key="zqzq">1</MDI></Metadata></PAMDataset>'
# A file's name, what writes it or gives its bytes, and the word by which a warning knows the item.
UNKNOWN = [
    ("safe.png", lambda _: with_chunk(b"zqZq"), "zqZq"),
    ("unsafe.png", lambda _: with_chunk(b"zqZQ"), "zqZQ"),
    ("a.jpg", lambda _: with_segment(0xE7, MARK), "APP7"),
    ("signed.jpg", lambda _: with_segment(0xEB, b"JP\0\0" + MARK), "APP11"),
    ("moving.jpg", lambda _: coded("jpeg") + MARK * 500, "after its picture"),
    ("a.webp", lambda _: webp(), "zqzq"),
    ("a.gif", lambda _: coded("gif")[:-1] + b"!\xff\x0bzqzqzqzq1.0\x08" + MARK + b"\0;", "zqzq"),
    ("a.jp2", lambda _: coded("jpeg2000") + box(b"zqzq", MARK), "zqzq"),
    ("a.tga", lambda _: coded("tga", id_section=MARK), "id_section"),
    ("a.pgm", lambda _: b"P5\n#" + MARK + b"\n28 20\n255\n" + GREY.tobytes(), "comment"),
    ("property.avif", lambda _: avif(lambda one: one.main.properties.append(Property(b"zqzq", MARK))), "zqzq"),
    ("item.avif", lambda _: avif(lambda one: one.add(Item(b"zqzq", MARK))), "zqzq"),
    ("gain.avif", lambda _: avif(lambda one: one.add(Item(b"tmap", MARK))), "depth or gain"),
    ("a.heic", lambda _: heic(), "zqzq"),
    ("a.tif", lambda name: tifffile.imwrite(name, GREY, extratags=[(65003, "s", 0, MARK, True)]), "65003"),
    ("pages.tif", later_page, "65010"),
    ("aux.tif", lambda name: side_file(name, ".aux.xml", AUXILIARY), "zqzq"),
    ("classes.tif", lambda name: side_file(name, ".vat.dbf", ""), "vat.dbf"),
    ("a.fits", lambda name: fits.PrimaryHDU(GREY, fits.Header({"ZQZQ": MARK.decode()})).writeto(name), "ZQZQ"),
    ("a.mrc", mrc, "labels"),
    ("a.nii", nifti, "descrip"),
    ("a.nc", netcdf, "zqzq"),
    ("a.zarr", lambda name: zarr.create_array(name, data=GREY, attributes={"zqzq": MARK.decode()}), "zqzq"),
    ("a.dcm", lambda name: dicom(name, GREY.astype("u2"), change=private), "0B0B"),
]


def holds_the_mark(path):
    return any(MARK in one.read_bytes() for one in (path, *path.rglob("*")) if one.is_file())


@pytest.mark.parametrize(("name", "make", "word"), UNKNOWN, ids=[row[0] for row in UNKNOWN])
def test_an_unknown_item_is_kept_or_named(run, name, make, word):
    if isinstance(content := make(name), bytes):
        Path(name).write_bytes(content)
    own = Path("o" + Path(name).suffix.replace("dcm", "nii"))
    said = run(f"denoise {name} -o {own} {SAME}").err
    assert holds_the_mark(own) != (word in said), "in its own format it is either kept or named"
    said = run(f"denoise {name} -o o.npy {SAME}").err
    assert word in said
    assert said.count("does not keep") == 1


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.png", with_chunk(b"ZqZq")),
        ("a.avif", avif(lambda one: one.main.properties.append(Property(b"ZqZq", MARK, is_essential=True)))),
        ("a.asc", b"ncols 2\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 1\nZqZq 3\n1 2\n"),
    ],
    ids=["png", "avif", "asc"],
)
def test_what_the_samples_depend_on_is_refused(run, name, content):
    Path(name).write_bytes(content)
    assert "ZqZq" in run(f"denoise {name} -o o.npy", status=1).err


def test_ordinary_files_draw_no_warning_in_their_own_format(run):
    exif = Image.Exif()
    exif[271] = "A maker"
    for suffix in ("jpg", "png", "webp", "avif", "tif", "gif", "bmp", "jp2"):
        Image.fromarray(COLOUR).save(f"a.{suffix}", exif=exif.tobytes(), dpi=(300, 300))
    pillow_heif.encode("RGB", COLOUR.shape[1::-1], COLOUR.tobytes(), "a.heic", exif=exif.tobytes(), thumbnails=[8])
    geotiff("map.tif", GREY, nodata=0, compress="lzw", tiled=True, facts={"descriptions": ["red"]})
    tifffile.imwrite(
        "stack.tif", np.stack([GREY] * 5), imagej=True, metadata={"axes": "ZYX", "spacing": 2, "Info": "a lens"}
    )
    tifffile.imwrite("stack.ome.tif", np.stack([GREY] * 5), metadata={"axes": "ZYX", "PhysicalSizeZ": 2})
    film("a.mp4", "libx264", sound="aac", title="A day")
    film("a.mkv", "libx264", sound="aac", title="A day")
    names = [path.name for path in Path().iterdir()]
    assert len(names) == 14
    for name in names:
        assert "warning" not in run(f"denoise {name} {SAME}").err, name


def test_exif_that_fills_its_segment_is_kept(run):
    exif = Image.Exif()
    exif[271] = "A maker"
    Path("a.jpg").write_bytes(coded("jpeg", exif=exif.tobytes().ljust(65_533, b"\1")))
    assert "warning" not in run(f"denoise a.jpg -o o.jpg {SAME}").err
    assert Image.open("o.jpg").info["exif"] == Image.open("a.jpg").info["exif"]
