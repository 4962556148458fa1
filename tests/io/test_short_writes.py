"""When room runs out, the run fails, says why, and leaves the old file as it was."""

import os
import shutil
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from samples import SAME, film

from tvrestore import InputError, atomic
from tvrestore.io.formats import FORMATS

resource = pytest.importorskip("resource")

SUFFIXES = [format.suffixes[0] for name, format in FORMATS.items() if format.dtypes and "zarr" not in name]


@contextmanager
def room_for(size):
    """No file may grow beyond so many bytes."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def check_each_block(run, line, output):
    """Cut the output's largest file in its first, middle and last block."""
    run(line)
    before = contents()
    size = max(len(content) for path, content in before.items() if path.parts[0] == output)
    if output.endswith(".ome.zarr"):  # a group is never replaced
        shutil.rmtree(output)
        before = contents()
    for limit in (min(100, size // 4), size // 2, size - 20):
        with room_for(limit):
            error = run(line, status=1).err
        assert f"cannot write {output}" in error, (limit, error)
        assert "no room" in error, (limit, error)
        assert {path: content for path, content in contents().items() if path in before} == before, limit
        assert "zarr" in output or contents().keys() == before.keys(), limit  # a draft stays, to be resumed


@pytest.mark.parametrize("suffix", [*SUFFIXES, ".zarr", ".ome.zarr"])
def test_every_format(run, rng, suffix):
    shape = (160, 200, 3) if suffix == ".qoi" else (300, 320)
    np.save("in.npy", rng.integers(0, 256, shape).astype("f4" if suffix == ".pfm" else "u1"))
    check_each_block(run, f"denoise in.npy -o out{suffix} {SAME}", f"out{suffix}")


@pytest.mark.parametrize("suffix", [".tif", ".npy"])
def test_in_tiles(run, rng, suffix):
    np.save("in.npy", rng.normal(size=(300, 320)).astype("f4"))
    check_each_block(run, f"denoise in.npy -o out{suffix} {SAME} --memory 1MB", f"out{suffix}")


@pytest.mark.parametrize("suffix", [".mkv", ".mp4", ".avi"])
def test_video(run, suffix):
    film("in.mkv", "ffv1")
    check_each_block(run, f"denoise in.mkv -o out{suffix} {SAME}", f"out{suffix}")


@pytest.mark.parametrize("plot", ["plot.jpg", "plot.png", "plot.pdf"])
def test_plots(run, rng, plot):
    np.save("in.npy", rng.normal(size=(4, 4)).astype("f4"))
    check_each_block(run, f"denoise in.npy -m rof -p weight=1 --plot {plot}", plot)


def test_a_table(run, rng):
    np.savetxt("in.csv", rng.normal(size=500))
    check_each_block(run, f"denoise in.csv -o out.csv {SAME}", "out.csv")


@pytest.mark.parametrize("name", ["photo.jpg", "photo.bmp"])
def test_the_only_copy_survives(run, rng, name):
    Image.fromarray(rng.integers(0, 256, (256, 256, 3), np.uint8)).save(name)
    check_each_block(run, f"denoise {name} --in-place {SAME}", name)


def test_a_writer_that_says_nothing_is_caught(tmp_path):
    (path := tmp_path / "kept").write_bytes(b"old")
    with room_for(1000), pytest.raises(InputError, match="no room"), atomic.replacing(path) as temporary:
        descriptor = os.open(temporary, os.O_WRONLY | os.O_CREAT)
        os.write(descriptor, bytes(1001))
        os.close(descriptor)
    assert path.read_bytes() == b"old"
