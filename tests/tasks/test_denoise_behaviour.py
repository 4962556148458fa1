"""What users rely on: good defaults, honest stopping, and indifference to units."""

import dataclasses
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from reference import psnr, rms
from scipy import ndimage
from skimage import data

import tvrestore
from tvrestore import registry
from tvrestore.parameters import param
from tvrestore.tasks.denoise.smoother import choose

METHODS = registry.names("denoise")


@pytest.mark.parametrize("method", METHODS)
def test_every_method_improves_grey_and_colour_and_repeats(method, camera, astronaut, rng):
    for clean in (camera, astronaut[:64, :64]):
        noisy = clean + rng.normal(0, 25, clean.shape)
        untouched, result = noisy.copy(), tvrestore.denoise(noisy, method)
        assert psnr(result.image, clean) > psnr(noisy, clean) + 3
        assert result.converged
        assert result.history
        assert result.image.shape == clean.shape
        np.testing.assert_array_equal(noisy, untouched)
        np.testing.assert_allclose(tvrestore.denoise(noisy, method, **result.params).image, result.image, atol=1e-3)


@pytest.mark.parametrize("method", METHODS)
def test_degenerate_images(method, rng):
    assert (tvrestore.denoise(np.full((9, 12), 7.5), method).image == 7.5).all()
    for shape in ((1, 1), (1, 50), (50, 1), (2, 3), (1, 1, 3), (13, 17)):
        f = rng.normal(size=shape)
        image = tvrestore.denoise(f, method).image
        assert image.shape == shape
        assert np.abs(image).max() <= 1.5 * np.abs(f).max()


@pytest.mark.parametrize("method", METHODS)
def test_units_do_not_matter(method, camera, rng):
    f = np.clip(camera[:64, :64] + rng.normal(0, 15, (64, 64)), 0, 255).round()
    allowed = 0.1 if method == "mean-curvature" else 0.02  # it is not convex, so rounding can tip a few pixels
    expected = tvrestore.denoise(f.astype(np.uint8), method).image
    assert rms(tvrestore.denoise((f * 257).astype(np.uint16), method).image / 257, expected) < allowed
    assert rms(tvrestore.denoise((f * 1e-6).astype(np.float32), method).image * 1e6, expected) < allowed
    assert rms(tvrestore.denoise(f + 1e4, method).image - 1e4, expected) < allowed


def test_default_beats_rof(camera, astronaut, rng):
    for clean in (camera, astronaut):
        noisy = clean + rng.normal(0, 25, clean.shape)
        assert psnr(tvrestore.denoise(noisy).image, clean) > psnr(tvrestore.denoise(noisy, "rof").image, clean) + 0.3


@pytest.mark.parametrize(("sigma", "allowed"), [(5, 0.15), (15, 0.05), (50, 0.05)])
def test_noise_estimate(sigma, allowed, rng):
    noisy = data.camera() + rng.normal(0, sigma, (512, 512))
    assert tvrestore.denoise(noisy, "tikhonov").sigma == pytest.approx(sigma, rel=allowed)
    assert tvrestore.denoise(np.clip(noisy, 0, 255), "tikhonov").sigma == pytest.approx(sigma, rel=allowed + 0.03)


@pytest.mark.parametrize("sigma", [5, 10, 50])
@pytest.mark.parametrize("texture", [data.grass, data.gravel])
def test_noise_is_told_from_texture_that_fills_the_frame(texture, sigma, rng):
    noisy = texture() + rng.normal(0, sigma, (512, 512))
    guessed, told = (psnr(tvrestore.denoise(noisy, sigma=given).image, texture()) for given in (None, sigma))
    assert guessed > told - 0.5


def test_blown_highlights_and_flat_frames_do_not_hide_the_noise(rng):
    noisy = np.clip(1.7 * data.camera() + rng.normal(0, 12, (512, 512)), 0, 255)
    assert tvrestore.denoise(np.pad(noisy, 60, constant_values=90), "tikhonov").sigma == pytest.approx(12, rel=0.15)


def test_clean_images_and_drawings_are_left_alone():
    drawing = np.kron(np.random.default_rng(0).integers(0, 4, (12, 12)), np.full((16, 16), 60))
    for clean in (data.camera(), data.astronaut(), data.grass(), drawing):
        assert psnr(tvrestore.denoise(clean).image, clean) > 40


def test_correlated_noise_is_removed(rng):
    grain = ndimage.gaussian_filter(rng.normal(size=(512, 512)), 0.8)
    noisy = data.camera() + 12 * grain / grain.std()
    assert psnr(tvrestore.denoise(noisy).image, data.camera()) > psnr(noisy, data.camera()) + 2.5


def test_bands_of_unlike_scale_are_each_denoised(camera, rng):
    scales = np.array([1, 1000, 0.01, 30, 5])
    clean = np.stack([np.rot90(camera, k) for k in range(5)], axis=-1)
    image = tvrestore.denoise((clean + rng.normal(0, 20, clean.shape)) * scales, channel_axis=-1).image / scales
    assert max(rms(image[..., k], clean[..., k]) for k in range(5)) < 12


def test_strength_scales_the_chosen_weight_only(camera, rng):
    noisy = camera + rng.normal(0, 20, camera.shape)
    usual, strong = (tvrestore.denoise(noisy, strength=s).params["weight"] for s in (1, 2))
    assert strong == pytest.approx(2 * usual)
    assert tvrestore.denoise(noisy, strength=2, weight=7.0).params["weight"] == 7
    assert tvrestore.denoise(noisy, sigma=5).params["weight"] < usual / 2
    for strength in (0, 1e-30):
        np.testing.assert_array_equal(tvrestore.denoise(noisy, strength=strength).image, noisy)


@pytest.mark.parametrize("weight", [5, 20, 80])
def test_default_tolerance_of_rof(weight, camera, rng):
    noisy = camera + rng.normal(0, 25, camera.shape)
    exact = tvrestore.denoise(noisy, "rof", weight=weight, tol=1e-7, max_iter=50_000)
    assert exact.converged
    assert rms(tvrestore.denoise(noisy, "rof", weight=weight).image, exact.image) < 0.25


def test_stopping_is_honest(camera, rng):
    noisy, seen = camera + rng.normal(0, 25, camera.shape), []
    with pytest.warns(tvrestore.ConvergenceWarning):
        assert not tvrestore.denoise(noisy, "rof", weight=20, max_iter=3).converged
    result = tvrestore.denoise(noisy, "tv-stokes", tol=0, max_iter=17, callback=seen.append)
    assert result.iterations == 34
    assert not result.converged
    assert seen == result.history
    last = tvrestore.denoise(noisy, "rof", weight=20).history[-1]
    least = tvrestore.denoise(noisy, "rof", weight=20, tol=1e-7).history[-1].energy
    assert 0 < last.energy - least <= last.gap <= 1e-3 * last.energy


def test_threads_and_cores_give_the_same_result(rng):
    noisy = data.camera() + rng.normal(0, 25, (512, 512))
    with ThreadPoolExecutor(4) as pool:
        images = list(pool.map(lambda jobs: tvrestore.denoise(noisy, jobs=jobs).image, (1, 2, 2, 3)))
    assert max(np.abs(image - images[0]).max() for image in images) < 1e-3
    np.testing.assert_array_equal(images[1], images[2])


def test_gaps_stay_and_do_not_spread(camera, rng):
    noisy = camera + rng.normal(0, 20, camera.shape)
    noisy[30:50, 30:60], noisy[5, 5], noisy[90, 7] = np.nan, np.inf, -np.inf
    image, gaps = tvrestore.denoise(noisy).image, ~np.isfinite(noisy)
    np.testing.assert_array_equal(image[gaps], noisy[gaps])
    assert rms(image[~gaps], camera[~gaps]) < 10
    assert np.isnan(tvrestore.denoise(np.full((20, 20), np.nan)).image).all()


@pytest.mark.parametrize(("method", "share"), [("tv-stokes", 0.85), ("tgv", 0.5), ("gradient-fit", 0.5)])
def test_ramps_come_back_without_stairs(method, share, rng):
    x = np.arange(128.0)
    clean = np.tile(x + 70 * (x >= 64), (128, 1))
    noisy = clean + rng.normal(0, 10, clean.shape)
    ours, rof = (tvrestore.denoise(noisy, name).image for name in (method, "rof"))
    slopes = np.r_[4:58, 70:123]
    assert rms(np.diff(ours - clean)[:, slopes]) < share * rms(np.diff(rof - clean)[:, slopes])
    assert np.mean(ours[:, 65] - ours[:, 62]) > 60


@pytest.mark.parametrize("method", ["oriented-tv-stokes", "rof", "llt", "tgv", "tv-stokes", "modified-tv-stokes"])
def test_volumes_beat_slices(method, rng):
    z, y, x = np.indices((32, 32, 32)) - 15.5
    clean = 60 + 120 * np.exp(-(z**2 + y**2 + 2 * x**2) / 150) + 30 * np.sin(x / 5)
    noisy = clean + rng.normal(0, 20, clean.shape)
    whole, slices = (tvrestore.denoise(noisy, method, slicewise=flag).image for flag in (False, True))
    assert psnr(whole, clean) > psnr(slices, clean) + 1


@pytest.mark.parametrize(("gain", "dark"), [(4, 0), (16, 100)])
def test_poisson_noise(gain, dark, rng):
    clean = data.camera()[:384, :384].astype(float)
    noisy = gain * rng.poisson(clean / gain) + dark
    result = tvrestore.denoise(noisy, noise="poisson")
    assert result.params["gain"][0] == pytest.approx(gain, rel=0.15)
    assert psnr(result.image - dark, clean) > psnr(tvrestore.denoise(noisy, noise="gaussian").image - dark, clean) + 0.2
    assert np.mean(result.image - dark) == pytest.approx(clean.mean(), rel=5e-3)
    np.testing.assert_allclose(tvrestore.denoise(noisy, **result.params).image, result.image, atol=1e-3)


@pytest.mark.parametrize("kind", ["salt", "dense salt", "random"])
def test_impulse_noise_beats_a_median(kind, camera, rng):
    hits = rng.random(camera.shape) < (0.4 if kind == "dense salt" else 0.1)
    noisy = np.where(
        hits, rng.uniform(0, 255, camera.shape) if kind == "random" else 255 * rng.integers(0, 2, camera.shape), camera
    )
    best_median = max(psnr(ndimage.median_filter(noisy, side), camera) for side in (3, 5))
    assert psnr(tvrestore.denoise(noisy, noise="impulse").image, camera) > best_median + (
        0.3 if kind == "random" else 3
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "rofl"}, "Did you mean 'rof'"),
        ({"method": "biharmonic"}, "a method of inpaint"),
        ({"wieght": 3}, "Did you mean 'weight'"),
        ({"weight": -1}, "at least 0"),
        ({"weight": float("nan")}, "finite"),
        ({"sigma": float("inf")}, "finite"),
        ({"max_iter": 0}, "at least 1"),
        ({"solver": "fista"}, "admm"),
        ({"channel_axis": 5}, "does not fit"),
        ({"spacing": [1]}, "2 numbers"),
        ({"noise": "pink"}, "poisson"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        tvrestore.denoise(np.eye(9), **arguments)


def test_a_repeating_image_gets_the_parameters_of_its_pattern(rng):
    pattern = data.camera()[::2, ::2].astype(np.float32)
    small, large = (
        tvrestore.denoise(image + rng.normal(0, 25, image.shape), "rof", max_iter=1).params["weight"]
        for image in (pattern, np.tile(pattern, (8, 8)))
    )
    assert large == pytest.approx(small, rel=0.15)


@pytest.mark.parametrize(("rows", "columns"), [(8192, 32768), (32768, 32768)])
def test_a_huge_image_gets_a_weight_near_the_best(rows, columns, rng):
    clean = np.pad(data.camera(), (0, 512), "symmetric").astype(np.float32)
    piece = (clean + rng.normal(0, 25, clean.shape)).astype(np.float32)

    class Repeated:
        shape, dtype = (1, rows, columns), piece.dtype

        def __getitem__(self, crop):
            return piece[np.ix_(*(np.arange(part.start, part.stop) % 1024 for part in crop[1:]))][None]

    chosen = choose(Repeated(), registry.get("denoise", "rof"), None, {}, None, 1.0, (1.0, 1.0)).params["weight"]
    scores = [psnr(tvrestore.denoise(piece, "rof", weight=w).image, clean) for w in (chosen, 16, 18, 20, 22)]
    assert scores[0] > max(scores) - 0.1


def test_a_warning_points_at_the_caller(rng):
    calls = [
        lambda: tvrestore.denoise(rng.random((20, 20)), "rof", weight=1, max_iter=1),
        lambda: tvrestore.inpaint(rng.random((40, 40)), np.pad(np.ones((20, 20)), 10), max_iter=1),
        lambda: tvrestore.reconstruct((40, 40), rng.uniform(0, 39, (9, 3)), max_iter=1),
    ]
    for call in calls:
        with pytest.warns(tvrestore.ConvergenceWarning) as caught:
            call()
        assert (caught[0].filename, caught[0].lineno) == (__file__, call.__code__.co_firstlineno)


@pytest.mark.parametrize("dtype", [np.float16, np.longdouble])
def test_impulses_in_rare_types(dtype, rng):
    noisy = np.where(rng.random((40, 40)) < 0.1, 255 * rng.integers(0, 2, (40, 40)), 100).astype(dtype)
    assert np.abs(tvrestore.denoise(noisy, noise="impulse").image - 100).max() < 1


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.filterwarnings("ignore:values of magnitude")
def test_undeclared_nodata_at_the_end_of_a_type_stays_and_spreads_nowhere(dtype, rng):
    image, lowest = rng.normal(100, 10, (40, 40)).astype(dtype), np.finfo(dtype).min
    image[:5, :5] = lowest
    for call in (
        *(lambda noise=noise: tvrestore.denoise(image, noise=noise) for noise in ("gaussian", "auto", "impulse")),
        lambda: tvrestore.denoise(image, "rof", weight=3),
        lambda: tvrestore.inpaint(image, image > 120),
    ):
        result = call().image
        assert (result[:5, :5] == lowest).all()
        assert np.abs(result[image > 0] - 100).max() < 40
    with pytest.raises(tvrestore.InputError, match="declare them as nodata"):  # too few heights to tell by
        tvrestore.reconstruct((9, 9), [(0, 0, 1), (5, 0, 2), (0, 5, lowest)])
    counts = tvrestore.denoise(image, noise="poisson").image  # no count is so low, so those cells are passed over
    assert (counts[:5, :5] == lowest).all()
    assert np.abs(counts[image > 0] - 100).max() < 10
    assert np.abs(tvrestore.inpaint(image, image < 0).image - 100).max() < 100


@pytest.mark.parametrize("shape", [(64, 64), (6, 40, 40)])
def test_the_history_holds_only_measurements(shape, rng):
    noisy = rng.normal(100, 10, shape)
    results = [tvrestore.denoise(noisy), tvrestore.deblur(noisy, "gaussian:1")]
    assert all(row.energy > 0 for result in results for row in result.history)
    assert {result.history[-1].step for result in results} == {"patches"}


def test_a_parameter_s_name_means_nothing_to_the_planner(monkeypatch, rng):
    rof = registry.get("denoise", "rof")
    params = dataclasses.make_dataclass("Params", [("search", float, param("", 1.0))], bases=(rof.params,), frozen=True)
    monkeypatch.setattr("tvrestore.methods.denoise.rof.METHOD", dataclasses.replace(rof, params=params))
    result = tvrestore.denoise(rng.normal(size=(30, 60, 60)), "rof", weight=1, memory="1MB")
    assert result.details["tiles"] > 1
