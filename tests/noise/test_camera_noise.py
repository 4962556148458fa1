"""Telling a camera's noise from white noise and from texture, and allowing for clipping."""

import numpy as np
import pytest
from PIL import Image
from reference import psnr, rms
from skimage import data

import tvrestore
from tvrestore.noise import sensor


@pytest.fixture(scope="module")
def clean():
    return data.astronaut()[:256, 100:356].astype(float)


def shot(clean, sigma, quality=None):
    planes = np.moveaxis(np.atleast_3d(clean), -1, 0)
    noisy = sensor.photographed(planes, np.random.default_rng(1), sigma, (0, 255), quality)
    return np.moveaxis(noisy, 0, -1).reshape(clean.shape).round().astype(np.uint8)


@pytest.mark.parametrize(("sigma", "quality"), [(8, None), (20, None), (14, 80)])
def test_camera_noise_is_recognised_and_removed(sigma, quality, clean):
    noisy = shot(clean, sigma, quality)
    result = tvrestore.denoise(noisy)
    assert result.details["noise"] == result.params["noise"] == "measured"
    assert psnr(result.image, clean) > psnr(noisy, clean) + 3
    np.testing.assert_allclose(tvrestore.denoise(noisy, result.method, **result.params).image, result.image, atol=1e-3)
    assert rms(tvrestore.denoise(noisy * 1e-3 + 40).image * 1e3 - 4e4, result.image) < 0.05


@pytest.mark.parametrize("method", ["rof", "tgv", "oriented-tv-stokes"])
def test_methods_for_white_noise_profit(method, clean):
    noisy = shot(clean, 14, 85)
    assert psnr(tvrestore.denoise(noisy, method).image, clean) > psnr(noisy, clean) + 2.5


def test_a_photograph_whose_blue_is_noisiest_is_still_a_photograph(clean, rng):
    noisy = shot(clean, 14, 85).astype(float)
    noisy[..., 2] += rng.normal(0, 7, clean.shape[:2])
    assert tvrestore.denoise(noisy).params["coupling"] == "opponent"


def test_white_noise_is_not_taken_for_a_cameras(clean, rng):
    for sigma in (5, 30):
        noisy = (clean + rng.normal(0, sigma, clean.shape)).clip(0, 255).round()
        assert tvrestore.denoise(noisy).details["noise"] == "gaussian"


@pytest.mark.parametrize("side", [64, 80, 96])
def test_white_noise_on_a_small_drawing_is_not_taken_for_a_cameras(side, rng):
    drawing = np.pad(np.full((16, 16), 120.0), side // 2 - 8)
    for _ in range(30):
        result = tvrestore.denoise(drawing + rng.normal(0, 10, drawing.shape), "rof")
        assert result.details["noise"] == "gaussian"
        assert result.sigma == pytest.approx(10, rel=0.15)


def test_a_named_kind_or_level_is_obeyed(clean):
    noisy = shot(clean[:96, :96], 15)
    assert tvrestore.denoise(noisy, noise="gaussian").details["noise"] == "gaussian"
    assert tvrestore.denoise(noisy, sigma=9).details["noise"] == "gaussian"
    told = tvrestore.denoise(noisy, sigma=9, noise="camera")
    assert (told.details["noise"], told.sigma) == ("camera", 9)
    with pytest.raises(tvrestore.InputError, match='noise="gaussian"'):
        tvrestore.denoise(noisy[:20, :20], noise="camera")


@pytest.mark.parametrize("name", ["grass", "gravel", "brick", "chelsea", "coffee"])
def test_clean_texture_is_kept(name):
    image = getattr(data, name)()
    assert psnr(tvrestore.denoise(image).image, image.astype(float)) > 33


def test_clipped_noise_leaves_black_black(rng):
    clean = np.kron(rng.choice([4.0, 128, 251], (5, 5)), np.ones((32, 32)))
    noisy = (clean + rng.normal(0, 25, clean.shape)).clip(0, 255).round()
    result = tvrestore.denoise(noisy)
    assert (result.params["black"], result.params["white"]) == (0, 255)
    for level in (4, 251):
        assert abs(noisy[clean == level].mean() - level) > 7
        assert abs(result.image[clean == level].mean() - level) < 3


def test_the_command_simulates_finds_and_tiles_camera_noise(run, clean):
    Image.fromarray(clean.astype(np.uint8)).save("clean.png")
    run("degrade clean.png -o noisy.png --noise camera --jpeg 90")
    whole = run("denoise noisy.png -o whole.png --reference clean.png --json").row
    assert whole["noise"] == "measured"
    assert whole["psnr"] > whole["input_psnr"] + 3
    assert "grains" in run("denoise noisy.png -o whole.png").out
    assert run("denoise noisy.png -o tiled.png --memory 8MB --json").row["tiles"] > 1
    tiled, whole = (np.asarray(Image.open(name), float) for name in ("tiled.png", "whole.png"))
    assert rms(tiled, whole) < 0.3
    assert max(np.abs(tiled - whole).mean(axis=(axis, 2)).max() for axis in (0, 1)) < 0.5


def test_a_clean_image_draws_a_note(run):
    Image.fromarray(data.camera()[:300, :300]).save("clean.png")
    assert "almost no noise" in run("denoise clean.png").err
