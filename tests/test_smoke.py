"""Every command, and one file of every format: a few minutes that show whether a system or a Python can run tvrestore.

Each file lies in a folder whose name is not ASCII, and each output is written twice, so that it is also replaced.
"""

import json
import os
import runpy
import shutil
import struct
import subprocess
import sys
from pathlib import Path

import av
import laspy
import nibabel
import numpy as np
import pyogrio.raw
import pytest
import recordings
import tifffile
from judges import meaning
from PIL import Image
from reference import rms
from samples import SAME, dicom, film, speckled

from tvrestore.io.formats import FORMATS
from tvrestore.io.video.frames import CONTAINERS

EXAMPLES = Path(__file__).parent.parent / "examples"
WRITTEN = [format.suffixes[0] for format in FORMATS.values() if format.dtypes]
GREY = speckled(120, (24, 32))
STACK = speckled(900, (3, 12, 16), "u2", 50)
PLACES = np.random.default_rng(0).uniform(0, 20, (80, 2))


@pytest.fixture
def run(run, monkeypatch):
    os.mkdir("Müller Łódź")
    monkeypatch.chdir("Müller Łódź")
    return run


def command(line, **options):
    return subprocess.run([sys.executable, "-m", "tvrestore", *line.split()], capture_output=True, **options)


def test_every_command(run):
    runpy.run_path(str(EXAMPLES / "make_inputs.py"))["main"](".", 96)  # through degrade
    for line in ("denoise noisy.png", "deblur blurred.png --psf gaussian:1.5", "inpaint photo.png --mask mask.png"):
        row = run(f"{line} -o o.png --reference clean.png --log log.csv --plot plot.png --json").row
        assert row["psnr"] > row["input_psnr"] + 2, line
    run("degrade clean.png -o small.png --shrink 2 --jpeg 60")
    row = run("enlarge small.png -o o.png --reference clean.png --json").row
    assert row["psnr"] > row["input_psnr"] + 1
    for source in ("points.csv", "contours.geojson"):
        line = f"reconstruct {source} --like dem.tif --reference dem.tif -o o.tif --preview p.png --mesh m.ply --json"
        assert run(line).row["rmse"] < 20
    assert len(run("compare noisy.png --reference clean.png -m rof -m tgv --report r.html --json").rows) >= 2
    assert "tv-stokes" in run("methods").out
    for _ in range(2):
        assert len(run(f"denoise scans -o done --summary s.csv {SAME} --json").rows) == 2
    assert not list(Path().rglob(".*"))


@pytest.mark.parametrize("suffix", WRITTEN)
def test_a_format_that_is_written(run, suffix):
    values = np.dstack([GREY] * 3) if suffix == ".qoi" else GREY.astype("f4" if suffix == ".pfm" else "u1")
    np.save("a.npy", values)
    run(f"denoise a.npy -o ö{suffix} {SAME}")
    if suffix != ".ome.zarr":  # a group is never replaced
        run(f"denoise a.npy -o ö{suffix} {SAME}")
        run(f"denoise ö{suffix} --in-place {SAME}")
    run(f"denoise ö{suffix} -o b.npy {SAME}")
    back = np.load("b.npy").reshape(*GREY.shape, -1)[..., 0]
    assert rms(back, GREY) <= (3 if suffix in (".jpg", ".heic", ".avif") else 0)
    assert sorted(os.listdir()) == ["a.npy", "b.npy", f"ö{suffix}"]


def photoshop():
    header = struct.pack(">4sH6xHIIHH12xH", b"8BPS", 1, 1, *GREY.shape, 8, 1, 0)
    Path("a.psd").write_bytes(header + GREY.tobytes())


def sun_raster():
    header = struct.pack(">8I", 0x59A66A95, *GREY.shape[::-1], 8, GREY.size, 1, 0, 0)
    Path("a.ras").write_bytes(header + GREY.tobytes())


READ_ONLY = {
    "psd": (photoshop, GREY),
    "ras": (sun_raster, GREY),
    "dcm": (lambda: dicom("a.dcm", STACK), STACK),
    "czi": (lambda: recordings.czi(recordings.planes(STACK, "Z")), STACK),
    "lif": (lambda: recordings.lif(STACK[None], "CZYX"), STACK),
}


@pytest.mark.parametrize("suffix", READ_ONLY)
def test_a_format_that_is_only_read(run, suffix):
    write, values = READ_ONLY[suffix]
    write()
    run(f"denoise a.{suffix} -o o.npy {SAME}")
    assert np.array_equal(np.load("o.npy").squeeze(), values)


def test_nd2_reaches_its_library(run):
    """No library writes ND2, so only its refusal of a stub shows that it loads here."""
    Path("a.nd2").write_bytes(b"\xda\xce\xbe\x0a" + bytes(300))
    assert "the ND2 file is damaged" in run("denoise a.nd2", status=1).err


def test_no_format_is_left_out():
    covered = {*WRITTEN, *(f".{suffix}" for suffix in READ_ONLY), ".nd2"}
    assert {format.suffixes[0] for format in FORMATS.values()} == covered


@pytest.mark.parametrize("suffix", CONTAINERS)
def test_video(run, suffix):
    film(f"ö{suffix}", "libvpx-vp9" if suffix == ".webm" else "libx264")
    assert run(f"denoise ö{suffix} --in-place {SAME} --json").row["frames"] == 20
    with av.open(f"ö{suffix}") as file:
        assert len(list(file.decode(video=0))) == 20


@pytest.mark.parametrize("suffix", ["las", "laz", "shp", "gpkg", "xyz"])
def test_points(run, suffix):
    x, y = PLACES.T
    if suffix in ("las", "laz"):
        cloud = laspy.create(point_format=6, file_version="1.4")
        cloud.x, cloud.y, cloud.z = x, y, x / 2
        cloud.classification = np.full(len(x), 2, "u1")
        cloud.write(f"ö.{suffix}")
    elif suffix == "xyz":
        np.savetxt("ö.xyz", np.c_[x, y, x / 2])
    else:
        shapes = np.array([struct.pack("<BIdd", 1, 1, *place) for place in PLACES], object)
        pyogrio.raw.write(f"ö.{suffix}", shapes, [x / 2], fields=["elev"], crs="EPSG:32633", geometry_type="Point")
    run(f"reconstruct ö.{suffix} --bounds 0 0 20 20 --cell 1 -o o.asc")
    assert rms(meaning("o.asc").values.squeeze(), np.arange(20) / 2 + 0.25) < 0.05


def test_a_table(run):
    Path("ö.csv").write_bytes("t;Höhe\r\n0;1,5\r\n1;\r\n2;3,5\r\n".encode())
    run("inpaint ö.csv --in-place")
    assert Path("ö.csv").read_bytes().decode() == "t;Höhe\r\n0;1,5\r\n1;2,5\r\n2;3,5\r\n"


@pytest.mark.parametrize("name", ["a.npy", "a.tif", "packed.tif", "a.zarr"])
def test_in_place_in_tiles(run, name):
    values = speckled(100, (300, 320), "f4", 30)
    tifffile.imwrite("source.tif", values, compression="zlib", tile=(64, 64))
    shutil.copy("source.tif", name) if name == "packed.tif" else run(f"denoise source.tif -o {name} {SAME}")
    assert run(f"denoise {name} --in-place -m rof -p weight=40 --memory 1MB --json").row["tiles"] > 1
    assert meaning(name).values.std() < 2
    assert sorted(os.listdir()) == sorted([name, "source.tif"])


def test_a_local_cluster(run):
    for name in ("a.nii", "b.nii"):
        nibabel.save(nibabel.Nifti1Image(STACK, np.eye(4)), name)
    assert len(run(f"denoise a.nii b.nii -o out --scheduler local --jobs 1 {SAME} --json").rows) == 2
    assert np.array_equal(nibabel.load("out/b.nii").get_fdata(), STACK)


def test_pipes_carry_bytes_and_utf8(run):
    Image.fromarray(speckled(120, (40, 40), spread=20)).save("Łódź.png")
    plain = {name: value for name, value in os.environ.items() if not name.startswith(("PYTHONIO", "PYTHONUTF8"))}
    done = command(f"denoise - -o - {SAME}", input=Path("Łódź.png").read_bytes())
    Path("o.png").write_bytes(done.stdout)
    assert np.array_equal(meaning("o.png").values, meaning("Łódź.png").values)
    assert "Łódź.denoised.png" in command(f"denoise Łódź.png {SAME}", env=plain).stdout.decode()
    assert json.loads(command(f"denoise Łódź.png {SAME} --json").stdout)["input"] == "Łódź.png"
