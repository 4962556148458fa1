"""An output and its side files arrive together, replace only what they may, and belong to one run."""

import errno
import os
import signal
import struct
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pyogrio.raw
import pytest
import rasterio
import zarr
from PIL import Image
from samples import SAME, speckled

from tvrestore.jobs import guard, restore
from tvrestore.tiling.drafts import Draft

GREY = speckled(120)
WORLD = "1\n0\n0\n-1\n100\n200\n"


def png(*names):
    for name in map(Path, names):
        name.parent.mkdir(exist_ok=True)
        Image.fromarray(GREY).save(name, "PNG")


def snapshot():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.fixture
def no_solving(monkeypatch):
    monkeypatch.setattr(restore.execute, "make_plan", lambda *_: pytest.fail("it was refused too late"))


@pytest.fixture
def shapefile(run, rng):
    places = rng.uniform(0, 100, (50, 2)) + np.array([500_000, 4_000_000])
    shapes = np.array([struct.pack("<BIdd", 1, 1, *place) for place in places], object)
    pyogrio.raw.write("site.shp", shapes, [places[:, 0] % 1000], ["elev"], crs="EPSG:32633", geometry_type="Point")
    np.savetxt("other.xyz", np.c_[places, places[:, 0] % 1000])


@pytest.mark.parametrize("source", ["site.shp", "other.xyz"])
def test_another_file_s_side_file_is_not_overwritten(run, shapefile, source):
    before = snapshot()
    assert "another site.prj" in run(f"reconstruct {source} --crs EPSG:3857 --cell 9 -o site.asc", status=1).err
    assert snapshot() == before


def test_a_new_side_file_places_no_file_but_an_input(run, shapefile):
    Path("site.prj").unlink()
    before = snapshot()
    for outputs in ("-o site.asc", "-o o.tif --uncertainty site.asc"):
        assert "apply to site.shp too" in run(f"reconstruct other.xyz --crs EPSG:3857 --cell 9 {outputs}", status=1).err
    assert snapshot() == before
    run("reconstruct site.shp --crs EPSG:3857 --cell 9 -o site.asc")
    assert Path("site.prj").exists()


def test_a_side_file_that_says_the_same_is_shared(run, shapefile):
    before = Path("site.prj").stat().st_mtime_ns
    assert "warning" not in run("reconstruct site.shp --cell 9 -o site.asc").err
    assert Path("site.prj").stat().st_mtime_ns == before
    for code in (32633, 3857):  # an output's own is replaced with it
        run(f"reconstruct site.shp --crs EPSG:{code} --cell 9 -o own.asc")
        with rasterio.open("own.asc") as file:
            assert file.crs.to_epsg() == code


def test_no_other_output_takes_a_side_file_s_name(run):
    png("a.png")
    assert "side file of o.png" in run("denoise a.png -o o.png --log o.pgw", status=2).err


@pytest.mark.parametrize("failing", ["o.png", "o.pgw"])
def test_all_files_arrive_or_none(run, monkeypatch, failing):
    png("a.png", "o.png")
    Path("a.pgw").write_text(WORLD)
    Path("o.pgw").write_text(WORLD.replace("100", "7"))
    before = snapshot()
    real = os.replace
    failures = [OSError(errno.EIO, "Input/output error")]

    def replace(source, target):
        if Path(target).name == failing and failures:
            raise failures.pop()
        real(source, target)

    monkeypatch.setattr(os, "replace", replace)
    run(f"denoise a.png -o o.png {SAME}", status=1)
    assert snapshot() == before
    run(f"denoise a.png -o o.png {SAME}")
    assert float(Path("o.pgw").read_text().split()[4]) == 100
    assert snapshot().keys() == before.keys()


@pytest.mark.parametrize("names", [("IMG.png", "img.png"), ("caf\u00e9.png", "cafe\u0301.png")])
def test_names_that_some_systems_take_for_one(run, monkeypatch, names):
    png(f"x/{names[0]}", f"y/{names[1]}")
    line = f"denoise x y -o out {SAME}"
    if Path("x", names[1]).exists():
        assert "would both be written" in run(line, status=2).err
        return
    assert "would be one file on macOS" in run(line).err
    monkeypatch.setattr(guard, "_are_one_file", lambda *_: True)
    assert "would both be written" in run(f"{line} -o new", status=2).err


def test_a_read_only_file_stays_and_the_batch_goes_on(run):
    png("f/a.png", "f/b.png")
    os.chmod("f/a.png", 0o444)
    before = snapshot()
    assert "read-only" in run("denoise f --in-place -m rof -p weight=50", status=1).err
    assert [path.name for path, content in snapshot().items() if content != before[path]] == ["b.png"]


@pytest.mark.posix
@pytest.mark.parametrize("name", ["a.npy", "a.zarr"])
def test_owner_and_mode_are_kept(run, name):
    if os.geteuid():
        pytest.skip("only root can give a file away")
    zarr.create_array(name, data=GREY) if name == "a.zarr" else np.save(name, GREY)
    os.chown(name, 1234, 4321)
    os.chmod(name, 0o750)
    run(f"denoise {name} --in-place {SAME}")
    assert os.stat(name).st_mode & 0o777 == 0o750
    assert {(path.stat().st_uid, path.stat().st_gid) for path in Path().rglob("*")} == {(1234, 4321)}


@pytest.mark.parametrize("flag", ["-o", "--log", "--plot", "--summary", "--residual"])
def test_an_unwritable_output_is_found_before_the_solve(run, no_solving, flag):
    png("a.png")
    assert "cannot write" in run(f"denoise a.png {flag} a.png/o.png", status=1).err


@pytest.mark.parametrize("version", [2, 3])
def test_a_replaced_zarr_keeps_the_other_files_in_it(run, version):
    zarr.create_array("a.zarr", data=GREY, chunks=(8, 8), zarr_format=version)
    Path("a.zarr/notes").mkdir()
    for name in ("README", "2020", "notes/1.txt"):
        Path("a.zarr", name).write_text(name)
    run("denoise a.zarr --in-place -m rof -p weight=50")
    assert np.ptp(zarr.load("a.zarr")) == 0
    assert all(Path("a.zarr", name).read_text() == name for name in ("README", "2020", "notes/1.txt"))


@pytest.mark.posix
def test_a_linked_zarr_stays_a_link(run):
    png("a.png")
    zarr.create_array("store/z.zarr", data=0 * GREY)
    os.symlink("store/z.zarr", "link.zarr")
    run(f"denoise a.png -o link.zarr {SAME}")
    assert os.path.islink("link.zarr")
    assert np.array_equal(zarr.load("store/z.zarr"), GREY)


def test_a_live_run_holds_its_zarr_and_a_dead_one_does_not(run):
    png("a.png")
    script = (
        "from tvrestore.tiling.drafts import *\nwith Draft.of(Path('o.zarr')).claimed(): print(flush=True); input()"
    )
    with subprocess.Popen([sys.executable, "-c", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        (tile := Draft.of(Path("o.zarr")).folder / "tile").parent.mkdir()
        tile.touch()
        assert "another run is writing" in run(f"denoise a.png -o o.zarr {SAME}", status=1).err
        assert tile.exists()
        holder.kill()
    run(f"denoise a.png -o o.zarr {SAME} --skip-existing")
    assert sorted(os.listdir()) == ["a.png", "o.zarr"]


def test_an_ome_zarr_batch_resumes(run):
    png("f/a.png", "f/b.png")
    run(f"denoise f/a.png --format ome-zarr -o o/ {SAME}")
    rows = run(f"denoise f --format ome-zarr -o o --skip-existing {SAME} --json").rows
    assert [row.get("skipped") for row in rows] == [True, None]


def test_an_interrupted_batch_has_a_summary_of_what_it_finished(run, monkeypatch):
    png("f/a.png", "f/b.png", "f/c.png")
    real = restore.restore

    def interrupted(job, *more):
        if job.input.name == "a.png":  # while a later file has overtaken it
            while not Path("o/c.png").exists():
                time.sleep(0.01)
            raise KeyboardInterrupt
        return real(job, *more)

    monkeypatch.setattr(restore, "restore", interrupted)
    run(f"denoise f -o o --summary s.csv --jobs 1 {SAME}", status=130)
    rows = Path("s.csv").read_text().splitlines()[1:]
    assert [(Path(row.split(",")[0]).name, ",rof," in row) for row in rows] == [("b.png", True), ("c.png", True)]


@pytest.mark.posix
def test_a_name_that_is_too_long_fails_alone(run):
    png("f/a.png", f"f/{'x' * 245}.png")
    run(f"denoise f -o o {SAME}")
    assert "too long" in run(f"denoise f --skip-existing {SAME}", status=1).err
    assert len(os.listdir("o")) == 2
    assert Path("f/a.denoised.png").exists()


def test_raw_files_in_a_folder_are_named(run):
    png("f/a.png")
    Path("f/b.NEF").write_bytes(b"MM\0*")
    assert "b.NEF: passed over, since camera raw" in run(f"denoise f -o o {SAME}").err


@pytest.mark.posix
def test_a_hang_up_leaves_no_scratch_files(run):
    np.save("a.npy", speckled(100, (400, 400), "f4"))
    script = (
        "import os, signal; from tvrestore.cli import main; from tvrestore.tiling import execute\n"
        "signal.signal(signal.SIGHUP, signal.SIG_DFL)\n"
        "execute.execute = lambda *_: print(len(os.listdir()), flush=True) or signal.raise_signal(signal.SIGHUP)\n"
        "main()"
    )
    line = f"denoise a.npy -o o.npy --memory 1MB {SAME}".split()
    done = subprocess.run([sys.executable, "-c", script, *line], capture_output=True)
    assert (done.returncode, done.stdout) == (128 + signal.SIGINT, b"2\n")
    assert os.listdir() == ["a.npy"]


@pytest.mark.posix
@pytest.mark.parametrize(("flags", "status"), [("-q >&-", 0), ("-o - >&-", 1), ("--json >&-", 1), ("2>&- <&-", 0)])
def test_closed_streams(run, flags, status):
    png("a.png")
    done = subprocess.run(f"'{sys.executable}' -m tvrestore denoise a.png {SAME} {flags}", shell=True, stderr=-1)
    assert done.returncode == status
    assert done.stderr.count(b"\n") == status


@pytest.mark.linux
def test_a_figure_takes_a_name_that_is_not_utf8(run):
    png("a.png", name := os.fsdecode(b"caf\xe9.png"))
    run(f"denoise {name} --noise-plot p.png -o o.png -q")
    assert Image.open("p.png").width > 100
