"""Special cases that no score of the gate shows. Each prevents the wrong result that its test would otherwise get."""

import numpy as np
import pytest
from reference import rms
from skimage import data

import tvrestore
from tvrestore.noise.curve import Curve

pytestmark = pytest.mark.filterwarnings("ignore::tvrestore.NoiseWarning")

SCENE = data.camera()[80:208, 200:328].astype(float)


def test_solid_black_and_white_are_no_salt_and_pepper(rng):
    clean = (3 * SCENE - 200).clip(0, 255)
    noisy = np.where(rng.random(clean.shape) < 0.1, 255.0 * rng.integers(0, 2, clean.shape), clean)
    assert rms(tvrestore.denoise(noisy, noise="impulse").image, clean) < 0.4 * rms(noisy, clean)


def test_one_unrelated_channel_of_three_keeps_them_apart(rng):
    bands = np.stack([SCENE, SCENE + 9, data.coins()[100:228, 100:228]])
    assert tvrestore.denoise(rng.normal(bands, 15)).params["coupling"] == "channel"


def test_a_bright_point_in_speckle_leaves_no_halo(rng):
    clean = np.full((96, 96), 50.0)
    clean[8::16, 8::16] = 3000
    result = tvrestore.denoise(clean * rng.gamma(2, 1 / 2, clean.shape), noise="speckle", looks=2, sigma=3)
    assert np.median(result.image) == pytest.approx(50, rel=0.08)


def test_undeclared_nodata_does_not_hide_strong_speckle(rng):
    noisy = SCENE * rng.gamma(1, 1, SCENE.shape)
    noisy[:4, :4] = -99999
    assert tvrestore.estimate_noise(noisy).kind == "speckle"


def test_the_inverse_transform_does_not_magnify_noise_where_the_curve_bends_sharply():
    curve = Curve(np.arange(8) * 10.0, np.array([30, 30, 30, 30, 1, 1, 1, 1.0]), 5.0)
    means = np.linspace(*curve.forward(np.array([-100.0, 200])), 3001)
    magnification = np.diff(curve.forward(curve.inverse(means))) / np.diff(means)
    assert magnification.max() < 3
