"""Whatever a command does with declared gaps, it does with undeclared fill values."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from samples import SAME, geotiff

Y, X = np.mgrid[:40, :48]
HEIGHTS = np.random.default_rng(0).normal(300 + 50 * np.sin(X / 9) * np.cos(Y / 13), 5).astype("f4")
GAPS = (X > 38) & (Y > 30)
FILL = np.float32(1e20)


@pytest.fixture(autouse=True)
def twins(run):
    geotiff("declared.tif", np.where(GAPS, FILL, HEIGHTS), nodata=float(FILL))
    geotiff("undeclared.tif", np.where(GAPS, FILL, HEIGHTS))


@pytest.mark.parametrize(
    "line",
    [
        "denoise {0} -o o.tif --reference {0} -m rof -p weight=20",
        "denoise {0} -o o.tif --reference {0} -m rof -p weight=20 --dtype float16",
        "compare {0} --add-noise 5 -m rof",
        "compare {0} --reference {0} -m tikhonov",
        "reconstruct declared.tif --cell 20 -o o.tif --reference {0}",
    ],
)
def test_scores_agree(run, line):
    declared, undeclared = (run(f"{line.format(name)} --json") for name in ("declared.tif", "undeclared.tif"))
    assert undeclared.err.count("taken as missing") == 1
    for ours, theirs in zip(undeclared.rows, declared.rows, strict=True):
        assert ours.keys() & {"psnr", "rmse"}
        for key in ("psnr", "ssim", "rmse"):
            assert ours.get(key) == pytest.approx(theirs.get(key))


def test_other_types(run):
    line = f"denoise undeclared.tif -o o.tif {SAME} --dtype"
    assert "int16 cannot mark" in run(f"{line} int16", status=1).err
    run(f"{line} float16")
    assert np.array_equal(np.isnan(tifffile.imread("o.tif")), GAPS)
    run(f"{line} float64")
    assert np.array_equal(tifffile.imread("o.tif") == FILL, GAPS)
    run("inpaint undeclared.tif -o o.tif --dtype int16")
    assert tifffile.imread("o.tif").max() < 400


def test_in_tiles(run):
    np.save("a.npy", np.tile(np.where(GAPS, FILL, HEIGHTS), (8, 8)))
    line = "denoise a.npy -o o.npy -m rof -p weight=20 --memory 1MB"
    assert run(f"{line} --reference a.npy --json").row["psnr"] < 40
    assert np.array_equal(np.load("o.npy") == FILL, np.tile(GAPS, (8, 8)))
    assert "int16 cannot mark" in run(f"{line} --dtype int16", status=1).err


def test_the_residual_and_the_noise_plot(run):
    plots = []
    for name in ("declared.tif", "undeclared.tif"):
        Path(name).replace("a.tif")
        run("denoise a.tif -o o.tif -m rof --residual r.tif --noise-plot n.png")
        assert np.array_equal(np.isnan(tifffile.imread("r.tif")), GAPS)
        plots.append(Path("n.png").read_bytes())
    assert plots[0] == plots[1]


@pytest.mark.parametrize("damage", ["--blur gaussian:1", "--salt-pepper 0.1", "--blocks 0.1", "--samples 0.5"])
def test_degrade(run, damage):
    suffix, load = (".csv", Path.read_text) if "samples" in damage else (".tif", tifffile.imread)
    for name in ("declared", "undeclared"):
        run(f"degrade {name}.tif -o {name}.out{suffix} {damage}")
    np.testing.assert_array_equal(load(Path(f"undeclared.out{suffix}")), load(Path(f"declared.out{suffix}")))


def test_a_table_s_scores(run):
    scores = []
    for gap in ("NaN", "1e20"):
        Path("a.csv").write_text("h\n" + "".join(f"{gap if k == 9 else h}\n" for k, h in enumerate(HEIGHTS[0])))
        scores.append(run("denoise a.csv -o o.csv -m rof -p weight=9 --reference a.csv --json").row["psnr"])
    assert scores[0] == pytest.approx(scores[1])
