"""Deblurring: the operator, each convex model against CVXPY, and what the defaults promise."""

import cvxpy as cp
import numpy as np
import pytest
from reference import OPPONENT, minimiser, psnr, rms
from scipy import ndimage, signal
from skimage import data, restoration

import tvrestore
from tvrestore import registry
from tvrestore.degradations.blur import Blur
from tvrestore.tasks.deblur import psf as psfs

SKEW = np.array([[0, 1, 3, 0], [2, 5, 1, 0], [0, 0, 2, 1]]) / 15
EXACT = {"tol": 0, "max_iter": 2500}


def shot(clean, psf, sigma, rng):
    psf = psfs.resolved(psf, clean.shape, (1,) * clean.ndim)
    image = signal.fftconvolve(clean, psf, "valid")
    return rng.normal(image, sigma), clean[
        tuple(slice((w - 1) // 2, (w - 1) // 2 + n) for w, n in zip(psf.shape, image.shape))
    ]


@pytest.mark.parametrize("shape", [(4,), (3, 4), (2, 5, 3)])
def test_the_operator_and_its_adjoint(rng, shape):
    blur = Blur(psf := rng.random(shape), (7, 9, 8)[: len(shape)], float)
    scene = rng.random((1, *blur.shape))
    image = rng.random(blur.forward(scene).shape)
    np.testing.assert_allclose(
        blur.forward(scene)[0], signal.convolve(scene[0][tuple(map(slice, blur.scene))], psf, "valid")
    )
    assert np.sum(blur.forward(scene) * image) == pytest.approx(np.sum(scene * blur.adjoint(image)))


@pytest.mark.parametrize("method", registry.names("deblur"))
def test_a_point_comes_back_where_it_was(method, rng):
    image = rng.normal(1, 0.01, (32, 30))
    image[14:17, 8:12] += 90 * SKEW  # its centre, (1, 2), lies on the point
    restored = tvrestore.deblur(image, SKEW, method).image
    assert np.unravel_index(restored.argmax(), image.shape) == (15, 10)
    assert restored.max() > 60


@pytest.mark.parametrize("model", ["tv", "llt", "wiener", "poisson", "colour", "gaps"])
def test_against_cvxpy(rng, model):
    channels = 3 if model == "colour" else 1
    f = ndimage.gaussian_filter(rng.random((channels, 9, 10)), (0, 1, 1)) * 90 + rng.random((channels, 9, 10))
    known = rng.random(f.shape[1:]) > 0.15 * (model == "gaps")
    u = [cp.Variable((11, 13)) for _ in f]
    seen = [sum(SKEW[a, b] * one[2 - a : 11 - a, 3 - b : 13 - b] for a, b in np.ndindex(3, 4)) for one in u]
    fit, more = sum(cp.sum_squares(cp.multiply(known, v - g)) for v, g in zip(seen, f)) / 2, {}
    if model == "poisson":  # the mean count is σ² over the gain
        fit, more = (
            36 * cp.sum(seen[0] - cp.multiply(f[0], cp.log(seen[0]))),
            {"noise": "poisson", "gain": 1, "dark": 0, "sigma": 6},
        )
    planes = (
        [gain * sum(w * one for w, one in zip(row, u)) for gain, row in zip((1, 2, 2), OPPONENT)] if channels > 1 else u
    )

    def step(x, *axes):
        for axis in axes:
            x = cp.diff(x, axis=axis)
        return cp.vec(np.eye(11, x.shape[0]) @ x @ np.eye(x.shape[1], 13), order="C") * len(set(axes)) ** 0.5

    parts = cp.vstack(
        [step(x, *axes) for x in planes for axes in ([(0, 0), (0, 1), (1, 1)] if model == "llt" else [(0,), (1,)])]
    )
    penalty = cp.sum_squares(parts) / 2 if model == "wiener" else cp.sum(cp.norm(parts, axis=0))
    minimiser(fit + 0.4 * penalty, u[0], [u[0] >= 0] * (model == "poisson"))
    more |= {"coupling": "opponent", "chroma": 2} if channels > 1 else {}
    method = model if model in ("llt", "wiener") else "tv"
    found = tvrestore.deblur(
        np.where(known, f, np.nan), SKEW, method, channel_axis=0, weight=0.4, **more, **EXACT
    ).image
    np.testing.assert_allclose(found, np.where(known, [one.value[1:10, 1:11] for one in u], np.nan), atol=0.05)


def test_tgv_against_cvxpy(rng):
    """In the field w itself, with forward differences that stay inside the scene."""
    f = ndimage.gaussian_filter(rng.random((9, 10)), 1) * 90 + rng.random((9, 10))
    u, down, across = cp.Variable((11, 13)), cp.Variable((11, 13)), cp.Variable((11, 13))
    seen = sum(SKEW[a, b] * u[2 - a : 11 - a, 3 - b : 13 - b] for a, b in np.ndindex(3, 4))

    def total(*parts):
        padded = [cp.vec(np.eye(11, x.shape[0]) @ x @ np.eye(x.shape[1], 13), order="C") for x in parts]
        return cp.sum(cp.norm(cp.vstack(padded), axis=0))

    w = down[:-1], across[:, :-1]
    jumps = total(cp.diff(u, axis=0) - w[0], cp.diff(u, axis=1) - w[1])
    bends = total(
        cp.diff(w[0], axis=0), cp.diff(w[1], axis=1), (cp.diff(w[0], axis=1) + cp.diff(w[1], axis=0)) / 2**0.5
    )
    minimiser(cp.sum_squares(seen - f) / 2 + 0.4 * jumps + 0.5 * bends, u)
    found = tvrestore.deblur(f, SKEW, "tgv", weight=0.4, second=0.5, tol=1e-9, max_iter=3000).image
    np.testing.assert_allclose(found, u.value[1:10, 1:11], atol=0.05)


def test_a_run_on_unequal_bands_can_be_repeated(rng, camera):
    clean = np.dstack([camera[y : y + 64, x : x + 64] for y, x in ((0, 0), (64, 0), (0, 64), (64, 64), (32, 32))])
    f = rng.normal(ndimage.gaussian_filter(clean, (1.5, 1.5, 0)), [1, 2, 4, 8, 12])
    first = tvrestore.deblur(f, "gaussian:1.5", channel_axis=-1)
    assert first.params["balance"][-1] > 4 * first.params["balance"][0]
    again = tvrestore.deblur(f, method=first.method, sigma=first.sigma, channel_axis=-1, **first.params)
    assert rms(again.image, first.image) < 0.01


def test_richardson_lucy_is_scikit_images_away_from_the_border(camera, monkeypatch):
    extended = Blur.extended  # scikit-image starts from an even grey, and we from the blurred image
    monkeypatch.setattr(Blur, "extended", lambda blur, image: np.ones_like(extended(blur, image)))
    f = ndimage.convolve(np.pad(camera[:40, :40], 30, constant_values=50), psf := SKEW[:, :3] / SKEW[:, :3].sum())
    ours = tvrestore.deblur(f, psf, "richardson-lucy", iterations=8).image
    scene = restoration.richardson_lucy(f, psf, 8, clip=False)
    np.testing.assert_allclose(ours[20:-20, 20:-20], scene[20:-20, 20:-20], rtol=1e-3)


@pytest.mark.parametrize(("psf", "sigma"), [("gaussian:1.5", 2), ("motion:9,30", 1), ("disc:3", 8)])
def test_the_default_leads_and_its_border_is_clean(rng, psf, sigma):
    f, truth = shot(data.camera()[60:240, 150:330] * 1.0, psf, sigma, rng)
    result = tvrestore.deblur(f, psf)
    wide = np.pad(f, 20, "edge")
    peer = max(
        psnr(restoration.wiener(wide, result.details["psf"], b, clip=False)[20:-20, 20:-20], truth)
        for b in np.geomspace(1e-3, 1, 10)
    )
    assert psnr(result.image, truth) > max(peer + 0.8, psnr(tvrestore.deblur(f, psf, "tv").image, truth))
    rim = np.pad(np.zeros(np.subtract(f.shape, 8), bool), 4, constant_values=True)
    assert rms((result.image - truth)[rim]) < rms((f - truth)[rim])
    np.testing.assert_allclose(tvrestore.deblur(300 * f - 7, psf).image, 300 * result.image - 7, atol=300)
    np.testing.assert_allclose(tvrestore.deblur(f, sigma=result.sigma, **result.params).image, result.image)


def test_clipped_highlights_do_not_ring(rng):
    scene = np.full((80, 80), 60.0)
    scene[36:44, 36:44] = 1500
    f = rng.normal(ndimage.gaussian_filter(scene, 2), 1).clip(0, 255).astype("u1")
    around = ~ndimage.binary_dilation(f == 255, iterations=1)
    image = tvrestore.deblur(f, "gaussian:2").image
    assert image.min() > 52
    assert rms(image[around], 60) < rms(f[around], 60)


def test_photon_counts_in_a_volume(rng):
    scene = np.zeros((20, 40, 40))
    scene[*rng.integers(4, (16, 36, 36), (8, 3)).T] = 2000
    scene, psf = ndimage.gaussian_filter(scene, 0.8) + 1, psfs.described("gaussian:2,1.2,1.2", scene.shape, (1, 1, 1))
    counts = rng.poisson(ndimage.convolve(scene, psf))
    image = tvrestore.deblur(counts, psf, noise="poisson").image
    peer = min(
        rms(restoration.richardson_lucy(np.pad(counts * 1.0, 8, "edge"), psf, n, clip=False)[8:-8, 8:-8, 8:-8], scene)
        for n in (15, 40, 100)
    )
    assert image.min() >= 0
    assert rms(image, scene) < peer


def test_a_blur_is_estimated_and_a_sharp_image_is_left(rng):
    clean = data.camera()[:320, 100:420] * 1.0
    f, truth = shot(clean, "gaussian:1.5", 2, rng)
    assert psnr(tvrestore.deblur(f).image, truth) > psnr(f, truth) + 1.5
    _, (narrow, wide), degrees = psfs.parse(
        tvrestore.deblur(shot(data.coins() * 1.0, "gaussian:1,2.5@30", 1, rng)[0]).params["psf"]
    )
    assert wide > 1.4 * narrow
    assert abs(degrees - 30) < 15
    for sharp in (clean, data.astronaut(), data.coffee(), data.chelsea()):
        assert psnr(tvrestore.deblur(sharp).image, sharp) > 35


def test_a_measured_psf_loses_its_background(rng):
    true = psfs.described("gaussian:1.2", (99, 99), (1, 1))
    found = psfs.measured(np.pad(9000 * true, (5, 4)) + rng.normal(100, 2, (20, 20)), (99, 99))
    assert np.abs(found - np.pad(true, (5, 4))).sum() < 0.05
    for exact in (true, true[3:-3, 3:-3], np.ones((7, 7)), np.eye(7)):
        np.testing.assert_allclose(psfs.measured(exact, (99, 99)), exact / exact.sum(), atol=1e-4)


@pytest.mark.parametrize(
    ("psf", "cause"),
    [(np.zeros((3, 3)), "empty"), (np.ones((0, 3)), "empty"), ([[1, np.nan]], "finite"), (np.ones((40, 3)), "larger"),
     (np.ones((3, 3, 3)), "3-D"), ("gaussian:1e5", "larger"), ("gaussian:1,1,1", "3-D"), ("disc:-1", "not a blur"),
     ("box:3", "not a blur")],
)  # fmt: skip
def test_a_bad_psf(psf, cause):
    with pytest.raises(tvrestore.TvrestoreError, match=cause):
        tvrestore.deblur(np.eye(30), psf)
