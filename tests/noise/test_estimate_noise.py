"""`estimate_noise` gives the noise that `denoise` assumes, and every task estimates it once."""

import json

import numpy as np
import pytest
from reference import rms
from scipy import ndimage
from skimage import data

import tvrestore
from tvrestore.noise import Gaussian, Impulse, Rician, Speckle, awgn, bayer, estimate, sensor, stripes
from tvrestore.tasks.denoise import denoiser
from tvrestore.tasks.denoise.smoother import Smoother

pytestmark = pytest.mark.filterwarnings("ignore::tvrestore.NoiseWarning")

CELL = 8 + ndimage.zoom(data.cell()[230:550, 230:550] * 1.0, 0.4, order=1)
COLOURS = np.moveaxis(data.astronaut()[60:188, 150:278], -1, 0).astype(float)
MOSAIC = bayer.simulate(np.multiply.outer([0.6, 1, 0.4], CELL), "RGGB")[0]
# The kind that is expected, the damage, and the arguments.
CASES = {
    "white": ("gaussian", lambda rng: rng.normal(CELL, 10), {}),
    "clipped": ("gaussian", lambda rng: rng.normal(COLOURS, 30).clip(0, 255), {}),
    "signal": ("gaussian", lambda rng: rng.normal(np.repeat(CELL[64], 8), 5), {}),
    "complex": ("gaussian", lambda rng: rng.normal(CELL, 12) + 1j * rng.normal(CELL.T, 12), {}),
    "mosaic": ("gaussian", lambda rng: rng.normal(MOSAIC, 8), {"bayer": "RGGB"}),
    "stripes": (
        "gaussian",
        lambda rng: stripes.simulate(rng.normal(CELL, 12)[None], rng, "rows", 9),
        {"stripes": "rows"},
    ),
    "photons": ("measured", lambda rng: 4.0 * rng.poisson(CELL / 4), {}),
    "grain": ("measured", lambda rng: Gaussian.simulate(CELL[None], rng, 10, 1.6)[0], {}),
    "counts": ("poisson", lambda rng: rng.poisson(CELL / 200), {}),
    "dark level": ("poisson", lambda rng: 4.0 * rng.poisson(CELL / 4), {"noise": "poisson", "dark": 0}),
    "speckle": ("speckle", lambda rng: Speckle.simulate(CELL[None], rng, 4)[0], {"noise": "speckle"}),
    "rician": ("rician", lambda rng: Rician.simulate(CELL[None], rng, 10)[0], {"noise": "rician"}),
    "impulse": (
        "impulse",
        lambda rng: Impulse.simulate(rng.normal(CELL, 3), rng, 0.1, (-20, 300)),
        {"noise": "impulse"},
    ),
    "camera": ("camera", lambda rng: sensor.photographed(COLOURS, rng, 12, (0, 255)), {"noise": "camera"}),
}


@pytest.mark.parametrize("name", CASES)
def test_it_is_what_denoise_assumes_and_its_params_repeat_that(name, rng):
    kind, damage, options = CASES[name]
    noisy = damage(rng)
    noise = tvrestore.estimate_noise(noisy, **options)
    result = tvrestore.denoise(noisy, **options)
    assert noise.kind == result.details["noise"] == kind
    assert (noise.sigma, noise.description) == (result.sigma, result.details["noise_description"])
    params = json.loads(json.dumps(noise.params))
    for level in ({}, {"sigma": noise.sigma}):
        again = tvrestore.denoise(noisy, **params, **level)
        assert (again.method, again.details["noise"]) == (result.method, kind)
        assert np.std(again.image - result.image) < 0.05 * np.std(noisy - result.image)


def test_white_noise_is_found_in_its_own_units_along_any_channel_axis(rng):
    bands = rng.normal(np.stack([CELL] * 5, axis=1), 7) * 1e-3 + 40
    noise = tvrestore.estimate_noise(bands, channel_axis=1)
    assert isinstance(noise, tvrestore.NoiseEstimate)
    assert noise.sigma == pytest.approx(7e-3, rel=0.05)


def test_it_restores_nothing(monkeypatch, rng):
    monkeypatch.setattr(Smoother, "apply", lambda *_, **__: pytest.fail("a method ran"))
    assert "photon noise" in tvrestore.estimate_noise(4.0 * rng.poisson(CELL / 4)).description


def test_gaps_and_fill_values_are_left_out_of_a_memory_map(rng, tmp_path):
    noisy = rng.normal(CELL, 10)
    noisy[:20] = np.nan
    noisy[-20:] = 9.97e36
    np.save(tmp_path / "a.npy", noisy)
    assert tvrestore.estimate_noise(np.load(tmp_path / "a.npy", mmap_mode="r")).sigma == pytest.approx(10, rel=0.1)


@pytest.mark.parametrize("flat", [np.zeros((64, 64)), np.ones((3, 3), bool), np.full((64, 64), np.nan), [1.0]])
def test_data_without_noise_has_a_sigma_of_zero(flat):
    assert tvrestore.estimate_noise(flat).sigma == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [({"noise": "pink"}, "noise"), ({"weight": 3}, "weight"), ({"noise": "poisson", "gian": 2}, "gain")],
)
def test_bad_arguments(options, message):
    with pytest.raises(tvrestore.ParameterError, match=message):
        tvrestore.estimate_noise(CELL, **options)


def counting(monkeypatch, owner, name):
    calls = []
    function = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *arguments: calls.append(1) or function(*arguments))
    return calls


def test_denoise_estimates_once_and_plans_once(monkeypatch, rng):
    steps = ((estimate, "recognise"), (awgn, "estimate"), (denoiser, "choose"))
    calls = [counting(monkeypatch, *step) for step in steps]
    assert rms(tvrestore.denoise(rng.normal(CELL, 10)).image, CELL) < 4
    assert calls == [[1]] * 3


def test_deblur_estimates_once(monkeypatch, rng):
    calls = [counting(monkeypatch, *step) for step in ((estimate, "recognise"), (awgn, "estimate"))]
    tvrestore.deblur(rng.normal(ndimage.gaussian_filter(np.stack([CELL, CELL.T]), (0, 1, 1)), 2), "gaussian:1")
    assert calls == [[1], [1, 1]]  # the block estimator runs on each channel
