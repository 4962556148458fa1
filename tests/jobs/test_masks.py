"""Masks, class rasters and global grids, as people have them."""

from pathlib import Path

import numpy as np
import pytest
import rasterio
import tifffile
from PIL import Image
from reference import rms
from scipy import ndimage
from skimage import data

from tvrestore.tasks.inpaint.filling import Filler

Y, X = np.mgrid[:120, :140]
SPOTS = (np.hypot(Y - 40, X - 50) < 9) | (np.hypot(Y - 85, X - 100) < 7) | (np.hypot(Y - 70, X - 30) < 8)
HILL = 500 + 60 * np.exp(-((X - 60) ** 2 + (Y - 50) ** 2) / 2500)
SEEDS = np.random.default_rng(4).uniform(0, 130, (20, 2))
COVER = np.array([3, 17, 40, 200], "u1")[np.argmin([np.hypot(Y - y, X - x) for y, x in SEEDS], axis=0) % 4]
PALETTE = {0: (0, 0, 0), 3: (9, 90, 200), 17: (200, 30, 30), 40: (30, 150, 50), 200: (230, 220, 90)}


def save_cover(codes, palette):
    where = {"transform": rasterio.Affine(30, 0, 0, 0, -30, 0), "photometric": "palette" if palette else "minisblack"}
    with rasterio.open("a.tif", "w", "GTiff", 140, 120, 1, dtype="uint8", nodata=0, **where) as file:
        if palette:
            file.write_colormap(1, PALETTE)
        file.write(codes, 1)


@pytest.mark.parametrize("way", ["", "--memory 2MB"])
@pytest.mark.parametrize("palette", [False, True])
def test_labels(run, palette, way):
    save_cover(codes := np.where(SPOTS | (X < 5), 0, COVER), palette)
    run(f"inpaint a.tif -o o.tif --labels --inner-only {way}")
    with rasterio.open("o.tif") as file:
        found = file.read(1)
        assert (file.count, file.nodata) == (1, 0)
        assert not palette or file.colormap(1)[17][:3] == PALETTE[17]
    nearest = codes[*ndimage.distance_transform_edt(codes == 0, return_distances=False, return_indices=True)]
    assert np.array_equal(found[~SPOTS], codes[~SPOTS])
    assert set(found[SPOTS]) <= {3, 17, 40, 200}
    assert np.sum((found != COVER)[SPOTS]) <= np.sum((nearest != COVER)[SPOTS])


@pytest.mark.parametrize("suffix", ["png", "gif"])
def test_labels_keep_a_picture_palette(run, suffix):
    image = Image.fromarray(COVER)
    image.putpalette([part for code in range(256) for part in PALETTE.get(code, (code, 1, 2))])
    image.save(f"a.{suffix}", optimize=False)
    Image.fromarray(SPOTS).save("m.png")
    run(f"inpaint a.{suffix} --mask m.png --labels -o o.{suffix}")
    out = Image.open(f"o.{suffix}")
    assert out.getpalette() == image.getpalette()
    assert np.mean(np.asarray(out) != COVER) < 0.01


def test_a_palette_map_is_filled_in_colour(run):
    save_cover(np.where(SPOTS | (X < 5), 0, COVER), True)
    run("inpaint a.tif -o o.tif --inner-only")
    with rasterio.open("o.tif") as file:
        assert np.array_equal(file.dataset_mask() == 0, X < 5)
        assert file.read()[:, SPOTS].any(axis=0).all()


def test_soft_and_uneven_masks(run):
    Image.fromarray(HILL.astype("u1")).save("a.png")
    Image.fromarray(ndimage.gaussian_filter(SPOTS * 255.0, 1).astype("u1")).save("soft.png")
    Image.fromarray(np.uint8(SPOTS * np.where(X < 70, 1, 255))).save("uneven.png")
    assert "--grow" in run("inpaint a.png --mask soft.png -q").err
    outcome = run("inpaint a.png --mask uneven.png -q --json")
    assert outcome.row["hole"] == pytest.approx(SPOTS.mean())
    assert not outcome.err
    assert "--mask soft.png" in run("inpaint a.png soft.png", status=2).err


@pytest.mark.parametrize(("dtype", "marker", "colour"), [("u2", 0, "black"), ("f4", -9999, "-9999"), ("i2", 99, "99")])
def test_a_value_picks_only_its_own_cells(run, dtype, marker, colour):
    tifffile.imwrite("a.tif", given := np.where(SPOTS, marker, HILL).astype(dtype))
    run(f"inpaint a.tif -o o.tif --mask-color {colour}")
    found = tifffile.imread("o.tif")
    assert np.array_equal(found[~SPOTS], given[~SPOTS])
    assert np.abs(found - HILL).max() < (0.5 if dtype == "f4" else 2)


@pytest.mark.parametrize("command", ["denoise", "inpaint --mask m.png"])
def test_hidden_colours_have_no_say(run, rng, command):
    shown, seen = rng.normal(data.coffee()[:120, :140], 10).clip(0, 255), np.hypot(Y - 60, X - 70)[..., None] < 45
    Image.fromarray(seen[..., 0] & (X > 105)).save("m.png")
    for k, hidden in enumerate((shown, rng.integers(0, 256, shown.shape))):
        Image.fromarray(np.dstack([np.where(seen, shown, hidden), 255 * seen]).astype("u1")).save(f"{k}.png")
        run(f"{command} {k}.png -o o{k}.png")
    a, b = (np.asarray(Image.open(f"o{k}.png")) * seen for k in (0, 1))
    assert np.array_equal(a, b)
    assert np.array_equal(a[X <= 105, 3:], 255 * seen[X <= 105])
    assert np.mean(a[..., 3:] != 255 * seen) < 0.02  # under the mask, the outline is filled too


def test_an_ascii_grid(run):
    header = "NCOLS 140\nNROWS 120\nXLLCENTER 1005\nYLLCENTER 2005\nCELLSIZE 10\nNODATA_VALUE -1"
    np.savetxt("a.asc", np.where(SPOTS, -1, HILL), "%.3f", header=header, comments="")
    run("inpaint a.asc -o o.tif")
    with rasterio.open("o.tif") as file:
        assert tuple(file.bounds) == (1000, 2000, 2400, 3200)
        assert np.abs(file.read(1) - HILL).max() < 0.5
    Path("a.asc").write_text(Path("a.asc").read_text()[:-900])
    assert "truncated" in run("inpaint a.asc", status=1).err


@pytest.mark.parametrize("way", ["", "--memory 3MB"])
@pytest.mark.parametrize("cap", [0, 6])
def test_wrap(run, way, cap):
    truth = 20 * np.sin(Y / 40) * (1 + 0.5 * np.sin(3 * X * np.pi / 70 + 1))
    np.save("a.npy", np.where(((abs(X - 69.5) > 58) & (abs(Y - 60) < 30)) | (cap > Y), np.nan, truth))
    run(f"inpaint a.npy -o o.npy --wrap {way}")
    steps = [np.abs(one[:, 0] - one[:, -1]).max() for one in (np.load("o.npy"), truth)]
    assert steps[0] < 1.5 * steps[1]


@pytest.mark.parametrize("memory", ["80MB", "8MB"])
def test_a_wide_hole_is_solved_once(run, monkeypatch, memory):
    y, x = np.mgrid[:700, :700]
    truth, hole, sizes, apply = (
        np.sin(y / 190) * np.cos(x / 230) * 100,
        np.hypot(y - 350, x - 340) < 125,
        [],
        Filler.apply,
    )
    np.save("a.npy", np.where(hole, np.nan, truth).astype("f4"))
    monkeypatch.setattr(
        Filler, "apply", lambda self, image, marks, run: sizes.append(marks.sum()) or apply(self, image, marks, run)
    )
    outcome = run(f"inpaint a.npy -o o.npy -m biharmonic --memory {memory} --json -q")
    assert outcome.row["tiles"] > 3
    assert sum(sizes) < 1.5 * hole.sum()
    assert "more coarsely" in outcome.err
    assert rms((np.load("o.npy") - truth)[hole]) < 0.3
    assert np.abs(np.diff(np.load("o.npy") - truth)).max() < 0.1


def test_a_wide_hole_in_texture_names_patch_match(run):
    hole = np.hypot(Y - 60, X - 70) < 30
    for image, is_named in ((data.grass()[:120, :140], True), (HILL, False)):
        np.save("a.npy", np.where(hole, np.nan, image))
        assert ("patch-match" in run("inpaint a.npy").err) == is_named
