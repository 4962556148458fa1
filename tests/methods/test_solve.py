"""`solve`: each convex prior against CVXPY, every form of operator, and what it refuses."""

import cvxpy as cp
import numpy as np
import pytest
from reference import differences, hessian, minimiser, rms, tgv, total
from scipy import fft, ndimage, sparse
from scipy.sparse.linalg import LinearOperator

import tvrestore
from tvrestore import registry
from tvrestore.degradations.blur import Blur
from tvrestore.degradations.identity import Identity
from tvrestore.degradations.mask import Mask

TIGHT = {"tol": 1e-8, "max_iter": 4000}
PRIORS = {
    "tv": lambda d, parts: 0.7 * total(d, *parts),
    "llt": lambda d, parts: 0.7 * total(hessian(d), *parts),
    "tgv": lambda d, parts: tgv(d, 0.7, 1.4, *parts),
}
SCENE = np.pad(np.add.outer(np.arange(20.0), 10 * np.ones(24)), 8)


def problem(shape, is_complex=False):
    rng = np.random.default_rng(1)
    size = np.prod(shape)
    parts = np.array([1, 1j] if is_complex else [1])
    matrix = rng.normal(size=(2 * size // 3, size, len(parts))) @ parts / size**0.5
    scene = 30 * ndimage.gaussian_filter(rng.normal(size=(*shape, len(parts))), 1) @ parts
    return matrix, matrix @ scene.ravel() + rng.normal(0, 0.3, len(matrix))


@pytest.mark.parametrize(
    ("shape", "kind"), [((6, 7), "real"), ((3, 4, 4), "real"), ((6, 7), "complex"), ((6, 7), "bounded")]
)
@pytest.mark.parametrize("prior", PRIORS)
def test_against_cvxpy(prior, shape, kind):
    matrix, f = problem(shape, kind == "complex")
    spacing = (2.0, 1.0, 1.0)[: len(shape)]
    parts = [cp.Variable(matrix.shape[1]) for _ in range(1 + (kind == "complex"))]
    u = parts[0] + 1j * parts[1] if kind == "complex" else parts[0]
    bounds = {"min": -1, "max": 2} if kind == "bounded" else {}
    energy = cp.sum_squares(matrix @ u - f) / 2 + PRIORS[prior](differences(shape, spacing), parts)
    best = minimiser(energy, u, [u >= -1, u <= 2] if bounds else [])
    result = tvrestore.solve(f, matrix, prior, shape=shape, weight=0.7, spacing=spacing, **bounds, **TIGHT)
    np.testing.assert_allclose(result.image.ravel(), best, atol=0.01)
    assert result.history[-1].energy == pytest.approx(energy.value, rel=1e-3)


def test_tv_stokes_against_cvxpy():
    (matrix, f), d, u = problem((6, 7)), differences((6, 7)), cp.Variable(42)
    fit = cp.sum_squares(matrix @ u - f) / 2
    slopes = np.array([a @ minimiser(fit + 0.3 * total(hessian(d), u), u) for a in d])
    normals = slopes / np.sqrt((slopes**2).sum(axis=0) + 4)
    best = minimiser(fit + 0.7 * (total(d, u) - 0.9 * sum(n @ (a @ u) for n, a in zip(normals, d))), u)
    found = tvrestore.solve(f, matrix, "tv-stokes", shape=(6, 7), weight=0.7, delta=0.3, eps=2, alpha=0.9, **TIGHT)
    np.testing.assert_allclose(found.image.ravel(), best, atol=0.01)


def test_every_form_of_operator_gives_one_result():
    matrix, f = problem((6, 7))
    forms = [
        sparse.csr_array(matrix),
        LinearOperator(matrix.shape, matrix.dot, matrix.T.dot),
        (lambda u: (matrix @ u.ravel()).reshape(4, 7), lambda v: (matrix.T @ v.ravel()).reshape(6, 7)),
        matrix.astype("f4"),
    ]
    first = tvrestore.solve(f, matrix, shape=(6, 7), weight=0.7).image
    for form in forms:
        assert rms(tvrestore.solve(f.reshape(4, 7), form, shape=(6, 7), weight=0.7).image, first) < 1e-3


def test_missing_measurements_count_for_nothing():
    matrix, f = problem((6, 7))
    without = tvrestore.solve(f[3:], matrix[3:], shape=(6, 7), weight=0.7, **TIGHT).image
    f[:3] = np.nan
    assert rms(tvrestore.solve(f, matrix, shape=(6, 7), weight=0.7, **TIGHT).image, without) < 1e-3


def sampled(rng, scene=SCENE):
    """A third of a scene's spectrum, with noise of 0.5 in each part."""
    kept = rng.random(scene.shape) < 0.3
    kept[(slice(2),) * scene.ndim] = True

    def adjoint(values):
        spectrum = np.zeros(scene.shape, complex)
        spectrum[kept] = values
        return fft.ifftn(spectrum, norm="ortho")

    operator = (lambda u: fft.fftn(u, norm="ortho")[kept], adjoint)
    return operator[0](scene) + rng.normal(0, 0.5, (kept.sum(), 2)) @ [1, 1j], operator


@pytest.mark.parametrize("prior", registry.names("solve"))
def test_the_weight_follows_from_sigma_and_the_run_can_be_repeated(prior, rng):
    f, operator = sampled(rng, truth := SCENE * np.exp(0.7j))
    result = tvrestore.solve(f, operator, prior, shape=SCENE.shape, sigma=0.5)
    assert result.converged
    assert result.details["misfit"] == pytest.approx(0.5, rel=0.02 if prior in PRIORS else 0.5)
    share = 0.5 if prior == "llt" else 0.25  # which rounds the scene's steps
    assert rms(np.abs(result.image - truth)) < share * rms(np.abs(operator[1](f) - truth))
    again = tvrestore.solve(f, operator, result.method, shape=SCENE.shape, **result.params)
    assert rms(np.abs(again.image - result.image)) < 0.1


def test_a_sigma_that_no_weight_reaches_draws_a_warning(rng):
    twice = sparse.vstack([sparse.eye_array(SCENE.size)] * 2)
    f = rng.normal(twice @ SCENE.ravel(), 2)
    with pytest.warns(tvrestore.NoiseWarning, match="no weight leaves"):
        result = tvrestore.solve(f, twice, shape=SCENE.shape, sigma=0.5)
    assert rms(result.image, SCENE) < 1.05 * rms(f.reshape(2, -1).mean(axis=0), SCENE.ravel())
    assert result.iterations < 100


def test_rows_of_zeros_are_no_measurements(rng):
    kept = rng.random(SCENE.shape) < 0.4
    f = rng.normal(SCENE, 0.5)
    operator = (lambda u: u * kept,) * 2
    zeros, gaps = (
        tvrestore.solve(np.where(kept, f, mark), operator, shape=SCENE.shape, sigma=0.5) for mark in (0, np.nan)
    )
    assert zeros.params == gaps.params


def test_an_offset_changes_nothing_but_the_level(rng):
    f = np.where(rng.random(SCENE.shape) < 0.5, SCENE, np.nan)
    plain, raised = (
        tvrestore.solve(f + offset, (np.copy,) * 2, "llt", shape=f.shape, weight=0.3) for offset in (0, 1e4)
    )
    assert raised.converged
    assert rms(raised.image - 1e4, plain.image) < 0.01


def test_units_change_nothing(rng):
    f, (forward, adjoint) = sampled(rng)
    plain = tvrestore.solve(f, (forward, adjoint), shape=SCENE.shape, sigma=0.5).image
    scaled = (lambda u: 1e3 * forward(u), lambda v: 1e3 * adjoint(v))
    np.testing.assert_allclose(
        tvrestore.solve(1e-6 * f, scaled, shape=SCENE.shape, sigma=5e-7).image * 1e9, plain, atol=0.01
    )


@pytest.mark.parametrize("prior", ["tv", "nonlocal-tv"])
def test_bounds_make_a_volume_real(prior, rng):
    f, operator = sampled(rng, truth := np.stack([SCENE[::2, ::2]] * 5))
    image = tvrestore.solve(f, operator, prior, shape=truth.shape, weight=0.2, min=0, max=25).image
    assert (image.dtype.kind, image.min(), image.max()) == ("f", 0, 25)
    assert rms(image, truth.clip(0, 25)) < 1


def test_a_warm_start_is_used_and_left_alone(rng):
    f, operator = sampled(rng)
    cold = tvrestore.solve(f, operator, shape=SCENE.shape, weight=0.2)
    start = cold.image.copy()
    warm = tvrestore.solve(f, operator, start=start, weight=0.2)
    assert np.array_equal(start, cold.image)
    assert warm.history[0].energy < cold.history[0].energy
    assert rms(np.abs(warm.image - cold.image)) < 0.05


def test_the_patch_prior_is_stable_in_a_long_loop(rng):
    f, operator = sampled(rng)
    errors = [
        rms(tvrestore.solve(f, operator, "nonlocal-tv", shape=SCENE.shape, weight=0.3, min=0, rounds=n).image, SCENE)
        for n in (50, 200)
    ]
    assert errors[1] < 1.05 * errors[0] < 0.5


SQUARE = np.arange(16.0).reshape(4, 4)
ONE = np.eye(16)


@pytest.mark.parametrize(
    ("operator", "options", "cause"),
    [
        (ONE[:, :12], {}, r"shape \(16, 12\).*need \(16, 16\)"),
        ("radon", {}, "must be a matrix"),
        ((lambda u: u[1:], lambda v: v), {}, r"gives shape \(3, 4\)"),
        ((lambda u: u, lambda v: v.ravel()), {}, r"adjoint gives shape \(16,\)"),
        ((lambda u: u @ np.eye(5), lambda v: v), {}, "fails on an array"),
        ((lambda u: u * np.nan, lambda v: v), {}, "not finite"),
        ((lambda u: 0 * u, lambda v: 0 * v), {}, "only zeros"),
        (LinearOperator((16, 16), lambda u: u, dtype=float), {}, "adjoint fails"),
        ((fft.fft2, fft.ifft2), {}, "dot test"),
        ((lambda u: 1j * u, lambda v: 1j * v), {}, "dot test"),
        ((lambda u: np.roll(u, 1), lambda v: np.roll(v, 1)), {}, "dot test"),
        ((lambda u: u, lambda v: 1.02 * v), {}, "dot test"),
        ((np.abs, np.abs), {}, "dot test"),
        (ONE, {"shape": (16,)}, "two or three axes"),
        (ONE, {"shape": None}, "give the scene's"),
        (ONE, {"start": np.zeros((2, 8))}, "`start` must"),
        (ONE, {"weight": None}, "or the noise"),
        (ONE, {"min": 2, "max": 1}, "must be below"),
    ],
)
def test_mistakes_are_named(operator, options, cause):
    with pytest.raises(tvrestore.TvrestoreError, match=cause):
        tvrestore.solve(SQUARE, operator, **{"shape": (4, 4), "weight": 1} | options)


@pytest.mark.parametrize(
    "degradation", [Identity(), Mask(np.eye(8, dtype=bool)), Blur(np.array([[1, 2, 0], [0, 3, 1]]) / 7, (7, 6), float)]
)
def test_each_degradation_has_its_adjoint_and_its_proximal_map(degradation, rng):
    scene = rng.normal(size=(1, 8, 8))
    observed = rng.normal(size=degradation.forward(scene).shape)
    matrix = np.array([degradation.forward(unit.reshape(scene.shape)).ravel() for unit in np.eye(64)]).T
    np.testing.assert_allclose(degradation.adjoint(observed).ravel(), matrix.T @ observed.ravel(), atol=1e-12)
    exact = np.linalg.solve(matrix.T @ matrix + 0.3 * np.eye(64), matrix.T @ observed.ravel() + 0.3 * scene.ravel())
    assert rms(degradation.nearest(scene, observed, 0.3).ravel(), exact) < 0.05 * rms(scene.ravel(), exact)
