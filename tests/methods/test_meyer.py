"""Meyer's cartoon and texture, and the residual file."""

import cvxpy as cp
import numpy as np
import pytest
import tifffile
from PIL import Image
from reference import differences, lengths, minimiser, rms, total

import tvrestore


@pytest.mark.parametrize("shape", [(25,), (8, 9), (4, 4, 5)])
def test_against_cvxpy(rng, shape):
    f, d = rng.normal(0, 10, shape).cumsum(axis=-1), differences(shape)
    fields = [cp.Variable(f.size) for _ in d]
    cartoon = f.ravel() + sum(a.T @ g for a, g in zip(d, fields))
    minimiser(total(d, cartoon), fields[0], [lengths(fields) <= 5])
    least = total(d, cartoon).value
    found = tvrestore.denoise(f, "meyer", weight=5, tol=1e-6, max_iter=20_000, channel_axis=None).image.ravel()
    assert total(d, found).value == pytest.approx(least, rel=1e-4)
    minimiser(size := cp.max(lengths(fields)), fields[0], [cartoon == found])
    assert size.value < 5.001


def test_it_separates_stripes_better_than_rof():
    y, x = np.mgrid[:96, :96]
    cartoon, stripes = 100 * np.clip((26 - np.hypot(y - 48, x - 48)) / 1.5, 0, 1), 30 * np.sin(x + y / 2)
    meyer, rof = (
        min(
            rms(tvrestore.denoise(cartoon + stripes, method, weight=w).image, cartoon) for w in (20, 25, 28, 32, 40, 60)
        )
        for method in ("meyer", "rof")
    )
    assert meyer < 0.9 * rof


@pytest.mark.parametrize("way", ["", "--memory 1MB"])
def test_the_residual_is_the_input_less_the_output(run, astronaut, way):
    Image.fromarray(astronaut.astype("u1")).save("a.png")
    run(f"denoise a.png -o o.png -m rof -p weight=9 --residual r.tif {way}")
    removed = astronaut - np.asarray(Image.open("o.png"))
    assert removed.std() > 1
    assert np.array_equal(tifffile.imread("r.tif"), removed)
    run(f"denoise a.png -o o.png -m rof -p weight=9 --residual r.png {way}")
    np.testing.assert_array_equal(Image.open("r.png"), removed + 128)
    assert "overwrite" in run("denoise a.png --residual a.png", status=2).err
