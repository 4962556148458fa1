"""Each convex denoiser against CVXPY, and the others against their own energies."""

import itertools

import cvxpy as cp
import numpy as np
import pytest
from reference import OPPONENT, check_gradient, differences, hessian, lengths, minimiser, rms, squares, total
from scipy import ndimage

import tvrestore
from tvrestore import registry
from tvrestore.methods.denoise import diffusion_reaction, lot, perona_malik
from tvrestore.methods.denoise._base import Noisy
from tvrestore.operators.norms import Global

SHAPES = [(24,), (8, 9), (4, 5, 6)]
TIGHT = {"tol": 1e-8, "max_iter": 20_000, "channel_axis": None}


def noisy(shape):
    steps = 80 * (np.indices(shape).sum(axis=0) > sum(shape) / 2.5) + 3 * np.indices(shape)[-1]
    return steps + np.random.default_rng(1).normal(60, 20, shape)


def fit(u, f):
    return cp.sum_squares(u - f) / 2


def field(f, d, delta, norm="joint"):
    v = cp.Variable(f.size)
    rows = [[-a.T @ a if a is b else a @ b for b in d] for a in d]
    penalty = total(hessian(d), v) if norm == "joint" else sum(total(row, v) for row in rows)
    return minimiser(delta * penalty + squares(d, v - f), v, [cp.sum(v) == f.sum()])


def stokes_energy(u, f, d, norm="joint", v=None, weight=15):
    slopes = [a @ (field(f, d, 20, norm) if v is None else v) for a in d]
    size = np.sqrt(sum(s**2 for s in slopes) + 5**2)
    return fit(u, f) + weight * (total(d, u) - 0.9 * sum((s / size) @ (a @ u) for s, a in zip(slopes, d)))


def tgv_energy(u, f, d):
    w = [cp.multiply(abs(a).sum(axis=1) > 0, cp.Variable(f.size)) for a in d]
    shears = [(d[a] @ w[b] + d[b] @ w[a]) / np.sqrt(2) for a, b in itertools.combinations(range(len(d)), 2)]
    bends = cp.sum(lengths([a.T @ wa for a, wa in zip(d, w)] + shears))
    return fit(u, f) + 15 * cp.sum(lengths([a @ u - wa for a, wa in zip(d, w)])) + 20 * bends


def coupled_energy(u, f, d, eta):
    v = cp.Variable(f.size)
    return fit(u, f) + 15 * total(d, u - v) + 20 * total(hessian(d), v) + eta * squares(d, v - f)


STOKES = {"weight": 15, "delta": 20, "eps": 5, "alpha": 0.9}
MODELS = [
    ("rof", {"weight": 15}, lambda u, f, d: fit(u, f) + 15 * total(d, u)),
    ("rof", {"weight": 15, "solver": "fista"}, lambda u, f, d: fit(u, f) + 15 * total(d, u)),
    ("rof", {"weight": 15, "solver": "primal-dual"}, lambda u, f, d: fit(u, f) + 15 * total(d, u)),
    ("rof", {"weight": 15, "solver": "chambolle"}, lambda u, f, d: fit(u, f) + 15 * total(d, u)),
    ("rof", {"weight": 9, "norm": "anisotropic"}, lambda u, f, d: fit(u, f) + 9 * sum(cp.norm1(a @ u) for a in d)),
    ("tikhonov", {"weight": 2}, lambda u, f, d: fit(u, f) + 2 * squares(d, u)),
    (
        "huber",
        {"weight": 15, "huber": 6},
        lambda u, f, d: fit(u, f) + 15 / 12 * cp.sum(cp.huber(lengths([a @ u for a in d]), 6)),
    ),
    ("llt", {"weight": 9}, lambda u, f, d: fit(u, f) + 9 * total(hessian(d), u)),
    ("llt", {"weight": 9, "norm": "diagonal"}, lambda u, f, d: fit(u, f) + 9 * total(hessian(d, False), u)),
    ("llt", {"weight": 9, "norm": "separate"}, lambda u, f, d: fit(u, f) + 9 * sum(cp.norm1(a.T @ a @ u) for a in d)),
    ("tgv", {"weight": 15, "second": 20}, tgv_energy),
    ("infimal-convolution", {"weight": 15, "second": 20}, lambda u, f, d: coupled_energy(u, f, d, 0)),
    ("coupled-tv-stokes", {"weight": 15, "delta": 20, "eta": 0.5}, lambda u, f, d: coupled_energy(u, f, d, 0.5)),
    (
        "coupled-tv-stokes",
        {"weight": 15, "delta": 20, "eta": 0.5, "solver": "primal-dual"},
        lambda u, f, d: coupled_energy(u, f, d, 0.5),
    ),
    ("tv-stokes", STOKES, stokes_energy),
    ("tv-stokes", {**STOKES, "norm": "separate"}, lambda u, f, d: stokes_energy(u, f, d, "separate")),
    ("modified-tv-stokes", {"weight": 15, "delta": 20}, lambda u, f, d: fit(u, f) + 15 * total(d, u - field(f, d, 20))),
]


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("method", "params", "energy"), MODELS)
def test_convex_model_matches_cvxpy(method, params, energy, shape):
    f, u = noisy(shape), cp.Variable(np.prod(shape))
    expected = minimiser(energy(u, f.ravel(), differences(shape)), u)
    assert np.abs(tvrestore.denoise(f, method, **params, **TIGHT).image.ravel() - expected).max() < 0.05


@pytest.mark.parametrize(
    ("method", "params", "energy"), [m for m in MODELS if m[0] in ("rof", "llt", "tgv", "tv-stokes")]
)
def test_unequal_voxels_match_cvxpy(method, params, energy):
    f, u = noisy((4, 5, 6)), cp.Variable(120)
    expected = minimiser(energy(u, f.ravel(), differences(f.shape, (2.5, 1, 1.5))), u)
    result = tvrestore.denoise(f, method, spacing=(5, 2, 3), **params, **TIGHT)
    assert np.abs(result.image.ravel() - expected).max() < 0.05


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("window", [0, 1.2])
def test_default_method_matches_cvxpy(shape, window):
    f, d, u = noisy(shape).ravel(), differences(shape), cp.Variable(np.prod(shape))
    slopes = [(a @ field(f, d, 20)).reshape(shape) for a in d]
    blur = {"sigma": window, "radius": int(np.ceil(3 * window))}
    tensor = np.array([[ndimage.gaussian_filter(s * t, **blur).ravel() for t in slopes] for s in slopes])
    metric = np.eye(len(d))[..., None] - 0.8 * tensor / (np.trace(tensor) + 4**2)
    tilted = [sum(cp.multiply(m, a @ u) for m, a in zip(row, d)) for row in metric]
    expected = minimiser(fit(u, f) + 25 / 4 * cp.sum(cp.huber(lengths(tilted), 2)), u)
    params = {"weight": 25, "delta": 20, "eps": 4, "k": 0.8, "huber": 2, "window": window}
    assert np.abs(tvrestore.denoise(f.reshape(shape), **params, **TIGHT).image.ravel() - expected).max() < 0.05


@pytest.mark.parametrize("shape", SHAPES)
def test_tv_l1_reaches_the_least_energy(shape):
    f, u = noisy(shape), cp.Variable(np.prod(shape))
    energy = cp.norm1(u - f.ravel()) + 0.7 * total(differences(shape), u)
    minimiser(energy, u)
    least, u.value = energy.value, tvrestore.denoise(f, "tv-l1", weight=0.7, **TIGHT).image.ravel()
    assert energy.value == pytest.approx(least, rel=1e-5)


@pytest.mark.parametrize(
    ("shape", "kinds"),
    [
        *itertools.product(SHAPES, [("h1", "l2", "tv", "l1"), ("tv", "l2", "h1", "l2"), ("h1", "l1", "h1", "l1")]),
        *itertools.product(SHAPES[1:], [("tv", "l1", "tv", "l2")]),  # in 1-D this field is not unique
    ],
)
def test_curl_free_reaches_the_least_energies(shape, kinds):
    f, d = noisy(shape).ravel(), differences(shape)
    v, u = cp.Variable(f.size), cp.Variable(f.size)
    penalty = {"tv": total, "h1": lambda operators, x: squares(operators, x) / 10}
    fidelity = {"l2": squares, "l1": lambda operators, x: 10 * total(operators, x)}
    guide = minimiser(7 * penalty[kinds[0]](hessian(d), v) + fidelity[kinds[1]](d, v - f), v)
    energy = 6 * penalty[kinds[2]](d, u - guide) + fidelity[kinds[3]]([np.eye(f.size)], u - f)
    minimiser(energy, u)
    names = dict(zip(("field_penalty", "field_fit", "image_penalty", "image_fit"), kinds))
    result = tvrestore.denoise(f.reshape(shape), "curl-free", weight=6, delta=7, scale=10, **names, **TIGHT)
    least, u.value = energy.value, result.image.ravel()
    assert energy.value == pytest.approx(least, rel=2e-3)


@pytest.mark.parametrize("shape", SHAPES[1:])
@pytest.mark.parametrize(
    ("order", "mixed", "norm"), [(1, True, "isotropic"), (2, True, "isotropic"), (2, False, "anisotropic")]
)
def test_gradient_fit_matches_cvxpy(shape, order, mixed, norm):
    f, d, u = noisy(shape), differences(shape), cp.Variable(np.prod(shape))
    rows = d if order == 1 else hessian(d, mixed)
    penalty = total(rows, u) if norm == "isotropic" else sum(cp.norm1(a @ u) for a in rows)
    expected = minimiser(fit(u, f.ravel()) + 1.5 * squares(d, u - f.ravel()) + 30 * penalty, u)
    result = tvrestore.denoise(f, "gradient-fit", weight=30, alpha=1.5, order=order, mixed=mixed, norm=norm, **TIGHT)
    assert np.abs(result.image.ravel() - expected).max() < 0.05


@pytest.mark.parametrize("order", [1, 2, 3, 5])
@pytest.mark.parametrize("alpha", [0, 2])
def test_gradient_fit_gives_the_exact_spline_and_its_knots(order, alpha):
    f, u = noisy((60,)), cp.Variable(60)
    bends = np.diff(np.eye(60), order, axis=0)
    expected = minimiser(fit(u, f) + alpha * cp.sum_squares(cp.diff(u - f)) / 2 + 80 * cp.norm1(bends @ u), u)
    result = tvrestore.denoise(f, "gradient-fit", weight=80, alpha=alpha, order=order)
    assert result.solver == "banded"
    assert result.converged
    assert np.abs(result.image - expected).max() < 5e-3
    assert result.details["knots"] == (np.flatnonzero(np.abs(bends @ result.image) > 1e-7) + order // 2).tolist()
    assert 0 < len(result.details["knots"]) < 30


@pytest.mark.parametrize("shape", SHAPES)
def test_iterated_methods_follow_their_recurrences(shape):
    f, d, u = noisy(shape).ravel(), differences(shape), cp.Variable(np.prod(shape))
    first = minimiser(fit(u, f) + 40 * total(d, u), u)
    second = minimiser(fit(u, 2 * f - first) + 40 * total(d, u), u)
    result = tvrestore.denoise(f.reshape(shape), "bregman", weight=40, rounds=2, **TIGHT)
    assert np.abs(result.image.ravel() - second).max() < 0.05

    guide = field(f, d, 40)
    guide, image = guide + field(f - guide, d, 20), 0
    for weight in (30, 15):
        image = image + minimiser(stokes_energy(u, f - image, d, v=guide, weight=weight), u)
    params = {"step": "both", "lead": 2, "decay": 0.5, "rounds": 2, "field_rounds": 2}
    result = tvrestore.denoise(f.reshape(shape), "iterated-tv-stokes", **STOKES, **params, **TIGHT)
    assert np.abs(result.image.ravel() - image).max() < 0.05


@pytest.mark.parametrize(
    ("method", "coupling"),
    [("rof", c) for c in ("channel", "vectorial", "opponent", "global", "eigen")] + [("llt", "opponent")],
)
def test_colour_couplings_match_cvxpy(method, coupling):
    f, d, u = noisy((3, 5, 6)), differences((5, 6)), cp.Variable((3, 30))
    d = d if method == "rof" else hessian(d)
    scaled = np.diag([1, 2, 2]) @ OPPONENT @ u
    penalty = {
        "channel": lambda: sum(total(d, u[c]) for c in range(3)),
        "vectorial": lambda: total(d, u[0], u[1], u[2]),
        "opponent": lambda: total(d, scaled[0], scaled[1], scaled[2]),
        "global": lambda: cp.norm(cp.hstack([total(d, u[c]) for c in range(3)])),
        "eigen": lambda: sum(cp.normNuc(u @ np.stack([a.toarray()[i] for a in d], 1)) for i in range(30)),
    }[coupling]()
    expected = minimiser(fit(u, f.reshape(3, -1)) + 15 * penalty, u)
    result = tvrestore.denoise(f, method, weight=15, coupling=coupling, chroma=2, **{**TIGHT, "channel_axis": 0})
    assert np.abs(result.image.reshape(3, -1) - expected).max() < 0.05


@pytest.mark.parametrize(
    ("method", "solver", "params"),
    [("rof", s, {"weight": 15}) for s in ("lagged-diffusivity", "explicit")]
    + [("llt", "chambolle", {"weight": 8, "norm": norm}) for norm in ("frobenius", "diagonal", "separate")]
    + [("gradient-fit", "chambolle", {"weight": 15, "alpha": 1.2, "order": order}) for order in (1, 2)]
    + [("tv-stokes", s, {**STOKES, "norm": norm}) for s in ("dual", "primal") for norm in ("joint", "separate")],
)
def test_slow_solvers_approach_the_same_result(method, solver, params):
    f = noisy((10, 11))
    best = tvrestore.denoise(f, method, **params, **TIGHT).image
    loose, tight = (tvrestore.denoise(f, method, solver=solver, tol=tol, **params) for tol in (1e-2, 5e-4))
    assert loose.converged
    assert tight.converged
    assert rms(tight.image, best) < min(0.5, rms(loose.image, best) / 3)


def test_alternating_does_not_beat_the_joint_minimum():
    params = {"weight": 15, "delta": 20, "eta": 0.5}
    joint = tvrestore.denoise(noisy((10, 11)), "coupled-tv-stokes", **params, **TIGHT).history[-1].energy
    energies = [
        r.energy
        for r in tvrestore.denoise(noisy((10, 11)), "coupled-tv-stokes", solver="alternating", **params).history
    ]
    assert energies[0] > energies[-1]
    assert joint * (1 - 1e-5) <= energies[-1] < 1.2 * joint


ONE_WEIGHT = [name for name in registry.names("denoise") if "rule" in registry.get("denoise", name).fields]


def test_every_denoiser_with_one_weight_has_the_discrepancy_rule():
    for name in set(registry.names("denoise")) - set(ONE_WEIGHT):
        method = registry.get("denoise", name)
        assert len(method.free({})) > 1 or "rounds" in method.fields, name  # whose rounds end at σ


def test_a_residual_that_no_weight_leaves_draws_a_warning(rng):
    with pytest.warns(tvrestore.NoiseWarning, match="no weight"):
        result = tvrestore.denoise(rng.normal(0, 1, (16, 16)), "rof", sigma=5, rule="discrepancy")
    assert result.converged


@pytest.mark.parametrize("method", ONE_WEIGHT)
def test_discrepancy_rule_leaves_a_residual_of_sigma(method, camera, rng):
    f = camera[:64, :64] + rng.normal(0, 20, (64, 64))
    field = {"delta": 200} if method == "curl-free" else {}  # its result is never smoother than its field
    result = tvrestore.denoise(f, method, sigma=20, rule="discrepancy", **field)
    assert result.converged
    assert rms(result.image, f) == pytest.approx(20, rel=5e-3)
    np.testing.assert_allclose(tvrestore.denoise(f, method, **result.params).image, result.image, atol=1e-3)


@pytest.mark.parametrize("shape", SHAPES)
def test_non_convex_gradients(shape, rng):
    f, x = rng.normal(size=(2, 2, *shape))
    setting = Noisy(f, (1.0, 1.5, 2.0)[: len(shape)], (1.0, 2.0), "", 1.0)
    colour = {"rule": "sure", "coupling": "opponent", "chroma": 2, "balance": (1, 1)}
    check_gradient(
        diffusion_reaction.objective(setting, diffusion_reaction.Params(weight=2, alpha=1, contrast=2, **colour)),
        x,
        rng,
    )
    check_gradient(
        lot.objective(f, setting.steps, lot.Params(weight=1, delta=1, alpha=1, rounding=0.2, **colour)), x, rng
    )
    for kind in ("rational", "exponential"):
        check_gradient(
            perona_malik.objective(setting, perona_malik.Params(time=1, contrast=3, conductance=kind, **colour)), x, rng
        )


@pytest.mark.parametrize(
    ("method", "step"), [("diffusion-reaction", "image"), ("perona-malik", "image"), ("lot", "field")]
)
def test_non_convex_methods_lower_their_energy(method, step):
    energies = [r.energy for r in tvrestore.denoise(noisy((40, 40)), method).history if r.step == step]
    assert energies[-1] < energies[0]
    assert (np.diff(energies) <= 0).all()


def test_a_missing_dimension_names_a_method_that_has_it():
    assert 1 not in registry.get("denoise", "lot").dims
    with pytest.raises(tvrestore.InputError, match=r"lot does not work in 1-D. .*such as oriented-tv-stokes"):
        tvrestore.denoise(noisy((50,)), "lot")


@pytest.mark.parametrize("share", [0.01, 0.3, 0.7, 0.99])
@pytest.mark.parametrize("sizes", [(1, 1, 1), (1, 0.1, 0.02), (1, 0.5, 0)])
def test_the_global_norm_projects_to_the_nearest_point(share, sizes, rng):
    field = rng.standard_t(3, (3, 2, 40)) * np.reshape(sizes, (3, 1, 1))
    lengths = np.linalg.norm(field, axis=1)
    radius, radii = share * np.linalg.norm(lengths.max(axis=1)), cp.Variable((3, 1), nonneg=True)
    nearest = cp.Problem(cp.Minimize(cp.sum_squares(cp.pos(lengths - radii))), [cp.norm(radii) <= radius]).solve()
    found = Global().project(field, radius)
    assert np.linalg.norm(np.linalg.norm(found, axis=1).max(axis=1)) <= radius * (1 + 1e-9)
    assert np.sum((found - field) ** 2) == pytest.approx(nearest, rel=1e-5, abs=1e-7)


def test_global_coupling_converges_at_a_large_weight(astronaut, rng):
    noisy = astronaut[:32, :32] + rng.normal(0, 25, (32, 32, 3))
    assert tvrestore.denoise(noisy, "rof", weight=900, coupling="global").converged


def test_a_drawing_reaches_a_tight_tolerance():
    result = tvrestore.denoise(np.pad(np.full((60, 60), 200.0), 34), "rof", weight=50, tol=1e-5)
    assert (result.solver, result.converged) == ("primal-dual", True)
