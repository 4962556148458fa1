"""A JPEG is found from its file or its values, and is restored within what it stored."""

import io
from pathlib import Path

import cvxpy as cp
import numpy as np
import pictures
import pytest
from PIL import Image, ImageDraw
from reference import differences, minimiser, psnr, rms, tgv, total
from scipy import fft

import tvrestore
from tvrestore import io as files
from tvrestore.noise import compression

SCENE = np.uint8(pictures.motorcycle())[:150, :155]
GREY = np.uint8(pictures.grey(SCENE))
SUBSAMPLINGS = {"4:4:4": (1, 1), "4:2:2": (1, 2), "4:2:0": (2, 2)}
pytestmark = pytest.mark.filterwarnings("ignore::tvrestore.NoiseWarning")


def compressed(image, **options):
    Image.fromarray(image).save(stream := io.BytesIO(), "JPEG", **options)
    return Image.open(stream)


def planes(image):
    return np.moveaxis(np.atleast_3d(image), -1, 0)


def tables(file):
    return np.reshape([file.quantization[layer[3]] for layer in file.layer], (-1, 8, 8))


def blocks(plane):
    rows, columns = (size // 8 for size in plane.shape)
    cut = plane[: 8 * rows, : 8 * columns].reshape(rows, 8, columns, 8).swapaxes(1, 2)
    return fft.dctn(cut - 128.0, axes=(2, 3), norm="ortho")


@pytest.mark.parametrize("subsampling", SUBSAMPLINGS)
@pytest.mark.parametrize(("quality", "top", "left"), [(30, 0, 0), (60, 5, 11), (85, 8, 1)])
def test_the_tables_the_grid_and_the_subsampling_are_found_in_a_crop_of_any_scale(subsampling, quality, top, left):
    file = compressed(SCENE, quality=quality, subsampling=subsampling)
    found = compression.detect(planes(np.asarray(file)[top:, left:]) / 255 - 3)
    np.testing.assert_allclose(255 * found.steps, tables(file))
    assert found.factors[1] == SUBSAMPLINGS[subsampling]
    assert not np.any(np.add(found.origin, (top, left)) % np.multiply(8, found.factors[1]))


def test_a_table_that_is_not_the_standards_is_found_where_it_has_coefficients():
    file = compressed(GREY, qtables=[[9, 13] * 32])
    np.testing.assert_array_equal(compression.detect(planes(file)).steps[0, 1:4, :4], tables(file)[0, 1:4, :4])


def test_what_never_was_a_jpeg_is_not_taken_for_one(rng):
    drawing = Image.new("L", (200, 200), 255)
    for k in range(10):
        ImageDraw.Draw(drawing).text((8, 16 * k + 8), "eight by eight", 0, font_size=16)
    pixel_art = np.kron(rng.integers(0, 255, (20, 20)), np.ones((8, 8)))
    for image in (SCENE, GREY, drawing, pixel_art, rng.integers(0, 255, (99, 99)), np.tile(GREY[:8, :8], (20, 20))):
        assert compression.detect(planes(image)) is None
    with pytest.raises(tvrestore.InputError, match="no JPEG's grid"):
        tvrestore.denoise(GREY, noise="jpeg")


@pytest.mark.parametrize("orientation", [1, 3, 6, 7])
def test_a_files_own_tables_are_turned_with_it(orientation, tmp_path):
    exif = Image.Exif()
    exif[274] = orientation
    Image.fromarray(SCENE).save(tmp_path / "a.jpg", quality=60, subsampling="4:2:2", exif=exif)
    picture = files.read(tmp_path / "a.jpg")
    own, found = picture.quantisation, compression.detect(picture.planes())
    assert own.factors == found.factors
    assert not np.any(np.subtract(own.origin, found.origin) % np.multiply(8, own.factors[1]))
    np.testing.assert_array_equal(own.steps[0, 1:3, :3], found.steps[0, 1:3, :3])


@pytest.mark.parametrize("quality", [8, 50, 92])
@pytest.mark.parametrize("subsampling", ["4:4:4", "4:2:0"])
def test_the_result_is_better_and_within_half_a_step_of_the_original(quality, subsampling, run):
    clean = SCENE[:144, :144] // 2 + 64  # so that nothing is clipped
    Image.fromarray(clean).save("a.jpg", quality=quality, subsampling=subsampling)
    Image.fromarray(clean).save("clean.png")
    row = run("denoise a.jpg -o o.npy --dtype float32 --reference clean.png --json").row
    assert row["noise_description"] == f"JPEG compression of quality {quality}, {subsampling}"
    assert row["psnr"] > row["input_psnr"] + 0.4
    steps = tables(Image.open("a.jpg"))[0]
    stored = np.rint(blocks(pictures.grey(np.asarray(Image.open("a.jpg")))) / steps)
    rounding = np.full((8, 8), 1.5)
    rounding[0, 0] = 4  # a flat block's 64 pixels are all rounded the same way
    assert np.all(np.abs(blocks(pictures.grey(np.load("o.npy"))) - stored * steps) < steps / 2 + rounding)


def test_writing_a_jpeg_again_keeps_the_gain(run):
    Image.fromarray(SCENE).save("a.jpg", quality=90)
    Image.fromarray(SCENE).save("clean.png")
    row = run("denoise a.jpg --reference clean.png --json").row
    assert Path(row["output"]).suffix == ".jpg"
    assert row["psnr"] > row["input_psnr"] + 0.3


def test_a_cameras_noise_outweighs_fine_compression_unless_jpeg_is_named(rng):
    noisy = np.asarray(compressed(np.uint8(rng.normal(GREY, 15).clip(0, 255)), quality=85))
    result = tvrestore.denoise(noisy)
    assert result.details["noise"] != "jpeg"
    assert psnr(result.image, GREY) > psnr(noisy, GREY) + 2
    assert tvrestore.denoise(noisy, noise="jpeg").details["noise"] == "jpeg"
    assert tvrestore.denoise(np.asarray(compressed(GREY, quality=20)), sigma=3).details["noise"] == "gaussian"


def test_units_tiles_and_a_replay_give_the_same():
    image = np.asarray(compressed(np.tile(SCENE, (2, 2, 1)), quality=25))[3:, 9:]
    whole = tvrestore.denoise(image)
    assert rms(tvrestore.denoise(image / 255 + 7).image, whole.image / 255 + 7) < 0.05 / 255
    again = tvrestore.denoise(image, whole.method, sigma=whole.sigma, **whole.params)
    np.testing.assert_allclose(again.image, whole.image, atol=2e-3)
    tiled = tvrestore.denoise(image, memory="2MB")
    assert tiled.details["tiles"] > 1
    assert rms(tiled.image, whole.image) < 0.1 * rms(whole.image, image)


@pytest.mark.parametrize("method", ["rof", "tgv"])
def test_a_convex_prior_reaches_its_minimum_within_the_stored_intervals(method):
    file = compressed(GREY[64:80, 64:80], quality=40)
    f, steps = np.asarray(file, float), tables(file)[0]
    transform = np.array([(blocks(one.reshape(16, 16) + 128) / steps).ravel() for one in np.eye(256)]).T
    u, d = cp.Variable(256), differences((16, 16))
    prior = 30 * total(d, u) if method == "rof" else tgv(d, 30, 50, u)
    exact = minimiser(cp.sum_squares(u - f.ravel()) / 2 + prior, u, [cp.abs(transform @ (u - f.ravel())) <= 0.45])
    weights = {"weight": 30} | ({"second": 50} if method == "tgv" else {})
    result = tvrestore.denoise(f, method, noise="jpeg", steps=steps, tol=1e-4, max_iter=2000, **weights)
    assert rms(result.image.ravel(), exact) < 0.02 * rms(exact, f.ravel())
