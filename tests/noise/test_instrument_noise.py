"""Each instrument's noise is measured and removed: at two levels, in other units, in tiles and in volumes."""

import numpy as np
import pytest
import tifffile
from PIL import Image
from reference import rms
from scipy import ndimage
from skimage import data

import tvrestore
from tvrestore.noise import bayer, stripes

Y, X = np.mgrid[:160, :160]
SCENE = ndimage.zoom(data.camera()[60:380, 120:440] * 1.0, 0.5, order=1)
FIELDS = np.random.default_rng(5).uniform(0, 1, (8, 8))[(Y + X // 5) // 24, X // 22]
HEAD = np.where(np.hypot(Y - 80, X - 80) < 66, np.where(np.hypot(Y - 60, X - 80) < 24, 1.5, 6), 0.0)
INSIDE = {level: ndimage.binary_erosion(level == HEAD, iterations=3, border_value=1) for level in (0, 1.5)}


@pytest.mark.parametrize("looks", [1, 4, 12])
def test_speckle(rng, looks):
    truth = 3e-4 * 10 ** (2 * FIELDS)
    radar = truth * rng.gamma(looks, 1 / looks, truth.shape)
    radar[0, :5] = 0
    result = tvrestore.denoise(radar, noise="speckle")
    before, after = (rms(np.log(image[1:] / truth[1:])) for image in (radar, result.image))
    assert after < 0.4 * before
    assert abs(np.mean(result.image / truth) - 1) < 0.05
    assert result.params["looks"] == pytest.approx(looks, rel=0.25)
    assert not result.image[0, :5].any()


@pytest.mark.parametrize("unit", [0.01, 300])
def test_rician(rng, unit):
    magnitude = unit * np.hypot(rng.normal(HEAD, 1), rng.normal(0, 1, HEAD.shape))
    image = tvrestore.denoise(magnitude, noise="rician").image / unit
    assert image[INSIDE[0]].mean() < 0.4
    assert image[INSIDE[1.5]].mean() == pytest.approx(1.5, rel=0.1)
    assert rms(image, HEAD) < 0.4 * rms(magnitude / unit, HEAD)


@pytest.mark.parametrize("peak", [20, 40])
def test_varying(rng, peak):
    sigma = 3 + peak * np.exp(-((X - 40) ** 2 + (Y - 100) ** 2) / 2500)
    noisy = rng.normal(SCENE, sigma)
    image, quiet = tvrestore.denoise(noisy, noise="varying").image, sigma < 5
    assert rms(image, SCENE) < 0.6 * rms(noisy, SCENE)
    assert rms((image - SCENE)[quiet]) < rms((noisy - SCENE)[quiet])


@pytest.mark.parametrize("mean", [0.15, 0.5, 1])
def test_few_photons_keep_their_mean(run, rng, mean):
    truth = ndimage.gaussian_filter(SCENE, 2) + 20
    truth *= mean / truth.mean()
    tifffile.imwrite("a.tif", counts := rng.poisson(truth).astype("u2"))
    assert "--dtype" in run("denoise a.tif --noise poisson -q").err
    assert not run("denoise a.tif --noise poisson --dtype float32 -q -o o.tif").err
    image = tifffile.imread("o.tif")
    assert image.mean() == pytest.approx(counts.mean(), rel=0.02)
    assert rms(image, truth) < 0.25 * rms(counts, truth)


@pytest.mark.parametrize("pattern", bayer.PATTERNS)
def test_a_mosaic(run, rng, pattern):
    colours = np.moveaxis(data.astronaut()[60:221, 150:309], 2, 0) * np.reshape([6.0, 13, 9], (3, 1, 1)) + 500
    truth = bayer.simulate(colours, pattern)[0]
    tifffile.imwrite("a.tif", noisy := rng.normal(truth, 120).astype("u2"))
    assert "--bayer" in run("denoise a.tif -q").err
    assert not run(f"denoise a.tif -q --bayer {pattern} -o o.tif").err
    image = tifffile.imread("o.tif")
    assert rms(image, truth) < 0.65 * rms(noisy, truth)
    assert all(
        image[y::2, x::2].mean() == pytest.approx(truth[y::2, x::2].mean(), rel=0.01) for y, x in np.ndindex(2, 2)
    )


@pytest.mark.parametrize(("along", "size"), [("rows", 10), ("columns", 25)])
def test_stripes(run, rng, along, size):
    np.save("a.npy", noisy := stripes.simulate(rng.normal(SCENE, 5)[None], rng, along, size)[0])
    assert f"--stripes {along}" in run("denoise a.npy -q").err
    run(f"denoise a.npy --stripes {along} -o o.npy")
    steps = [np.diff((one - SCENE).mean(axis=int(along == "rows"))).std() for one in (noisy, np.load("o.npy"))]
    assert rms(np.load("o.npy"), SCENE) < 0.55 * rms(noisy, SCENE)
    assert steps[1] < 0.2 * steps[0]


@pytest.mark.parametrize(
    "name", ["camera", "brick", "text", "page", "moon", "coins", "checkerboard", "grass", "coffee"]
)
@pytest.mark.parametrize("sigma", [0, 20])
def test_ordinary_images_draw_no_warning(run, rng, name, sigma):
    Image.fromarray(rng.normal(getattr(data, name)(), sigma).clip(0, 255).astype("u1")).save("a.png")
    assert not run("denoise a.png -q -m rof -p weight=1").err


@pytest.mark.parametrize("dtype", ["c8", "c16"])
def test_complex_values(run, rng, dtype):
    truth = SCENE * np.exp(1j * (Y / 30 - X / 50))
    np.save("a.npy", noisy := (truth + rng.normal(0, 18, (160, 160, 2)) @ [1, 1j]).astype(dtype))
    run("denoise a.npy -o o.npy")
    assert np.load("o.npy").dtype == dtype
    assert rms(abs(np.load("o.npy") - truth)) < 0.5 * rms(abs(noisy - truth))


def test_unrelated_channels_do_not_bleed(rng):
    truth = np.stack([SCENE * 10, FIELDS * 300, HEAD * 20])
    noisy = rng.normal(truth, np.reshape([200, 30, 8], (3, 1, 1)))
    result = tvrestore.denoise(noisy)
    assert result.params["coupling"] == "channel"
    for together, one, clean in zip(result.image, noisy, truth):
        assert rms(together, clean) < 1.15 * rms(tvrestore.denoise(one).image, clean)
    assert tvrestore.denoise(rng.normal(data.coffee()[:160, :160], 25)).params["coupling"] == "opponent"


KINDS = ["--noise speckle", "--noise rician --sigma 9", "--noise varying --sigma 20", "--stripes rows --sigma 9"]


@pytest.mark.parametrize("damage", [*KINDS, "--stripes columns --sigma 9", "--bayer GRBG --sigma 9"])
def test_each_kind_is_simulated_and_works_in_tiles_and_volumes(run, damage):
    flag, colour = damage.split(" --sigma")[0], "bayer" in damage
    image = data.coffee()[:301, :333] + 20.0
    for name, clean in (("flat", image), ("stack", np.stack([image[k : k + 48, 200:264] for k in range(100, 112)]))):
        np.save("clean.npy", clean if colour else clean[..., 1])
        run(f"degrade clean.npy -o {name}.npy {damage}")
        truth = bayer.simulate(np.moveaxis(clean, -1, 0), "GRBG")[0] if colour else clean[..., 1]
        row = run(f"denoise {name}.npy -o o.npy {flag} --json").row
        assert row["method"] == "nonlocal-tv-stokes"
        assert rms(np.load("o.npy"), truth) < 0.7 * rms(np.load(f"{name}.npy"), truth)
    first = run(f"denoise flat.npy -o o.npy {flag} --json").row
    assert run(f"denoise flat.npy -o t.npy {flag} --memory 6MB --jobs 1 --json").row["tiles"] > 1
    assert rms(np.load("t.npy"), np.load("o.npy")) < 0.1 * rms(np.load("flat.npy"), np.load("o.npy"))
    again = tvrestore.denoise(np.load("flat.npy"), first["method"], sigma=first["sigma"], **first["params"])
    np.testing.assert_allclose(again.image, np.load("o.npy"), atol=1e-3)
