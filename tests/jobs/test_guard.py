"""No output lands on an input, on something that holds one, or on a Zarr group."""

import os
from pathlib import Path

import numpy as np
import pytest
import zarr

from tvrestore.tiling.drafts import Draft

pytestmark = pytest.mark.posix


def snapshot():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.fixture(params=[2, 3])
def stores(request, run, rng):
    group = zarr.open_group("img.zarr", mode="w", zarr_format=request.param, attributes={"name": "cells"})
    for name in ("0", "1", "deep/er/0"):
        group.create_array(name, data=rng.normal(size=(24, 24)))
    zarr.create_array("one.zarr", data=rng.normal(size=(24, 24)), zarr_format=request.param)
    Path(".new.zarr.partial").mkdir()
    for name in ("x.npy", "one.zarr/kept.npy", ".new.zarr.partial/x.npy"):
        np.save(name, rng.normal(size=(24, 24)))
    Path("x.npy.aux.xml").touch()
    os.link("x.npy", "hard.npy")
    os.symlink("img.zarr", "link.zarr")
    os.symlink("one.zarr/kept.npy", "link.npy")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("denoise img.zarr/0 -o img.zarr", "holds the input"),
        ("denoise img.zarr/deep/er/0 -o img.zarr", "holds the input"),
        ("denoise img.zarr/deep/er/0 -o img.zarr/deep --format zarr", "holds the input"),
        ("denoise link.zarr/0 -o img.zarr", "holds the input"),
        ("denoise img.zarr/0 -o link.zarr", "holds the input"),
        ("denoise link.npy -o one.zarr", "holds the input"),
        ("denoise x.npy --reference one.zarr/kept.npy -o one.zarr", "holds the input"),
        ("denoise .new.zarr.partial/x.npy -o new.zarr", "holds the input"),
        ("denoise x.npy -o img.zarr", "Zarr group"),
        ("inpaint x.npy -o link.zarr", "Zarr group"),
        ("degrade x.npy --sigma 1 -o img.zarr", "Zarr group"),
        ("denoise img.zarr/0 -o o.npy --summary img.zarr/zarr.json", "metadata"),
        ("denoise x.npy -o o.npy --log one.zarr/log.csv", "lies inside"),
        ("denoise x.npy -o o.zarr --log o.zarr/log.csv", "lies inside"),
        ("denoise x.npy -o o.npy --log x.npy.aux.xml", "would overwrite"),
        ("denoise x.npy -o o.npy --plot hard.npy", "would overwrite"),
        ("denoise one.zarr -o o.npy --log one.zarr/zarr.json", "inside the input"),
    ],
)
def test_nothing_is_destroyed(run, stores, line, cause):
    before = snapshot()
    assert cause in run(line, status=2).err
    assert snapshot() == before


def test_an_array_may_be_replaced_or_join_a_group(run, stores):
    run("denoise img.zarr/0 -o img.zarr/1 -m rof -p weight=0")
    assert np.array_equal(zarr.load("img.zarr/1"), zarr.load("img.zarr/0"))
    run("denoise img.zarr/0 --in-place -m rof -p weight=9")
    assert zarr.load("img.zarr/0").std() < 0.1
    assert zarr.open_group("img.zarr").attrs["name"] == "cells"


def test_a_draft_does_not_replace_a_group_that_took_its_name(run, stores, monkeypatch):
    monkeypatch.setattr(Draft, "mark", lambda *_: zarr.open_group("late.zarr", mode="w", attributes={"kept": 1}))
    assert "not a Zarr array" in run("denoise x.npy -m rof -o late.zarr", status=1).err
    assert zarr.open_group("late.zarr").attrs["kept"] == 1


def test_standard_input_is_not_overwritten(run, stores, monkeypatch):
    with open("x.npy") as file:
        monkeypatch.setattr("sys.stdin", file)
        assert "would overwrite" in run("denoise - -o x.npy", status=2).err
