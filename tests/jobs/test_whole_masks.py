"""What a mask, a colour or transparency means is decided once, so tiles give the hole that the whole picture does."""

import os
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image
from samples import speckled

from tvrestore.io import masks

SHAPE = (240, 260)
IMAGE = speckled(120, SHAPE, spread=40)
HOLE = np.zeros(SHAPE, bool)
HOLE[20:30, 20:30] = True
FAINT = np.random.default_rng(0).random(SHAPE)
TILED = "-m harmonic --memory 1MB --json"
MASKS = {
    "probabilities": np.where(HOLE, 0.98, 0.02 * FAINT).astype("f4"),
    "off-black": np.where(HOLE, 235, 16).astype("u1"),
    "speckled black": np.where(HOLE, 250, 40 * FAINT).astype("u1"),
    "labels": np.where(HOLE, 1 + 3 * FAINT, 0).astype("u2"),
    "a layer": np.dstack([0 * IMAGE] * 3 + [np.where(HOLE, 255, 9).astype("u1")]),
    "a two-toned layer": np.dstack([255 * HOLE] * 3 + [np.where(np.arange(260) < 250, 255, 0) + 0 * HOLE]).astype("u1"),
}


@pytest.fixture(autouse=True)
def small_slabs(monkeypatch):
    monkeypatch.setattr(masks, "SLAB_CELLS", 5000)


def check(row, image, hole=HOLE):
    assert row["tiles"] > 1
    assert row["hole"] == pytest.approx(hole.mean())
    np.testing.assert_array_equal(tifffile.imread("o.tif")[~hole], image[~hole])


@pytest.mark.parametrize("kind", MASKS)
def test_masks(run, kind):
    tifffile.imwrite("a.tif", IMAGE)
    tifffile.imwrite("m.tif", MASKS[kind])
    check(run(f"inpaint a.tif --mask m.tif -o o.tif {TILED}").row, IMAGE)


def test_a_dark_tile_has_the_scale_of_the_whole(run):
    image = np.dstack([np.where(HOLE, 255, np.where(np.arange(260) < 60, IMAGE, 1))] * 3).astype("f4")
    tifffile.imwrite("a.tif", image, photometric="rgb")
    check(run(f"inpaint a.tif --mask-color white -o o.tif {TILED}").row, image)


def test_transparency_is_no_hole_if_there_are_gaps_anywhere(run):
    image = np.dstack([np.where(HOLE, np.nan, FAINT)] * 3 + [np.ones(SHAPE)]).astype("f4")
    image[200:210, 200:210, 3] = 0
    tifffile.imwrite("a.tif", image, photometric="rgb", extrasamples=["unassalpha"])
    check(run(f"inpaint a.tif -o o.tif {TILED}").row, image)


@pytest.fixture
def folders(run):
    for folder in ("f", "m"):
        os.mkdir(folder)
    for name in ("f/a.jpg", "f/b.jpg"):
        Image.fromarray(IMAGE).save(name)
    Path("f/b.jgw").write_text("1\n0\n0\n-1\n100\n200\n")
    Image.fromarray(HOLE).save("m/a.png")


def test_an_input_without_a_mask_can_pass_through(run, folders):
    assert "--mask-missing copy" in run("inpaint f --mask m -o o", status=1).err
    assert [row.get("copied") for row in run("inpaint f --mask m -o o --mask-missing copy --json").rows] == [None, True]
    assert all(Path("o", name).read_bytes() == Path("f", name).read_bytes() for name in ("b.jpg", "b.jgw"))
    run("inpaint f --mask m -o o --mask-missing copy --invert-mask --format npy -m harmonic")
    assert np.array_equal(np.load("o/b.npy"), Image.open("f/b.jpg"))


def test_two_masks_for_one_input_are_not_none(run, folders):
    Image.fromarray(HOLE).save("m/a.tif")
    assert "no single file" in run("inpaint f --mask m -o o --mask-missing copy", status=1).err


def test_a_folder_of_masks_is_listed_once_for_all_inputs(run, monkeypatch):
    listings = []
    real = Path.iterdir
    monkeypatch.setattr(Path, "iterdir", lambda path: listings.append(path.name) or real(path))
    for name in (
        f"{folder}/{k}.{end}" for folder, end in (("f", "tif"), ("m", "png"), ("o", "tif")) for k in range(40)
    ):
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).touch()
    run("inpaint f --mask m -o o --skip-existing -q")
    assert 0 < listings.count("m") < 10
