"""An undeclared fill value acts as a gap does, and a real peak or a vast scale is left to be data."""

from pathlib import Path

import numpy as np
import pytest
from samples import SAME

import tvrestore
from tvrestore.tiling.fill_values import FillValues

Y, X = np.mgrid[:64, :70]
CLEAN = 100 + 50 * np.sin(X / 9) * np.cos(Y / 13)
NOISY = np.random.default_rng(0).normal(CLEAN, 10).astype("f4")
MARKED = (X == 5) & (Y == 5) | (X > 60) & (Y > 50)
HOLE = np.hypot(X - 12, Y - 8) < 6
CALLS = {
    "denoise": tvrestore.denoise,
    "in tiles": lambda image: tvrestore.denoise(np.tile(image, (4, 4)), "rof", weight=9, memory="1MB"),
    "deblur": lambda image: tvrestore.deblur(image, "gaussian:1"),
    "inpaint": lambda image: tvrestore.inpaint(image, HOLE),
}


@pytest.mark.parametrize("fill", [1e20, 9.96921e36, -1e30, np.where(X > 60, 1e9, -1e20)], ids=range(4))
@pytest.mark.parametrize("task", CALLS)
def test_a_fill_value_is_a_gap_that_keeps_its_value(task, fill):
    image = np.where(MARKED, fill, NOISY).astype("f4")
    with pytest.warns(UserWarning, match="taken as missing"):
        result = CALLS[task](image).image[:64, :70]
    as_gaps = CALLS[task](np.where(MARKED, np.nan, NOISY)).image[:64, :70]
    np.testing.assert_allclose(result, np.where(MARKED, image, as_gaps), rtol=1e-6)


@pytest.mark.parametrize(("dtype", "fill"), [("f4", 1e20), ("i4", -(2**31))])
def test_the_commands(run, dtype, fill):
    np.save("a.npy", np.where(MARKED, fill, CLEAN).astype(dtype))
    assert "taken as missing" in run("denoise a.npy -o o.npy").err
    assert (np.load("o.npy")[MARKED] == np.array(fill, dtype)).all()
    for line in ("inpaint a.npy", "reconstruct a.npy"):
        assert "taken as missing" in run(f"{line} -o o.npy").err
        assert np.abs(np.load("o.npy") - CLEAN).max() < 30


def test_a_table(run):
    Path("a.csv").write_text("a,b\n" + "".join(f"{t % 3},{1e20 if t == 9 else t}\n" for t in range(30)))
    assert "taken as missing" in run("inpaint a.csv -o o.csv").err
    assert np.loadtxt("o.csv", delimiter=",", skiprows=1)[9, 1] == pytest.approx(9, abs=1e-3)


@pytest.mark.parametrize(
    "image",
    [
        NOISY + 1e12 * np.exp(-((X - 30.2) ** 2 + (Y - 30) ** 2)),
        np.where(MARKED, 1e6, 0.0),
        np.where(MARKED, 1.0, 1e-12 * NOISY),
        1e90 * CLEAN,
    ],
    ids=["a star", "a phantom", "a kernel", "a vast scale"],
)
def test_data_is_not_taken_for_one(image):
    assert FillValues.of(image[None]) is None


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_deblurring_does_not_depend_on_the_scale():
    small, vast = (tvrestore.deblur(NOISY.astype(float) * scale, "gaussian:1").image / scale for scale in (1, 1e90))
    assert np.abs(small - vast).max() < 1


@pytest.mark.parametrize(("dtype", "scale"), [("float16", 1e3), ("float32", 3e36)])
def test_a_narrow_float_type_clips_and_says_so(run, dtype, scale):
    np.save("a.npy", np.where(MARKED, np.inf, CLEAN * scale))
    assert f"clipped to fit {dtype}" in run(f"denoise a.npy -o o.npy --dtype {dtype} {SAME}").err
    assert np.array_equal(np.isinf(np.load("o.npy")), MARKED)
