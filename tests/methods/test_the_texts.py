"""The texts' further algorithms: the field without its constraint, the tangents, the explicit flow and profiles."""

import cvxpy as cp
import numpy as np
import pytest
from PIL import Image
from reference import rms
from skimage.measure import find_contours

import tvrestore
from tvrestore import registry

WITH_TANGENTS = [name for name in registry.names("denoise") if registry.get("denoise", name).has_tangents]
Y, X = np.mgrid[:64, :64] - 31.5


def forward(size):
    """Differences that end in a zero."""
    return np.vstack([np.diff(np.eye(size), axis=0), np.zeros(size)])


@pytest.mark.parametrize("solver", ["admm", "dual"])
@pytest.mark.parametrize("norm", ["joint", "separate"])
def test_the_field_without_the_projection_against_cvxpy(norm, solver, rng):
    f = rng.normal(0, 20, (8, 9))
    down, across = forward(8), forward(9).T
    field = [cp.Variable(f.shape), cp.Variable(f.shape)]
    changes = [[cp.vec(down @ part, "C"), cp.vec(part @ across, "C")] for part in field]
    groups = [changes[0] + changes[1]] if norm == "joint" else changes
    fit = cp.sum_squares(field[0] - down @ f) + cp.sum_squares(field[1] - f @ across)
    cp.Problem(cp.Minimize(fit / 2 + 9 * sum(cp.sum(cp.norm(cp.vstack(g), axis=0)) for g in groups))).solve()
    normals = np.array([part.value for part in field])
    normals /= np.sqrt((normals**2).sum(axis=0) + 4**2)
    u = cp.Variable(f.shape)
    variation = cp.sum(cp.norm(cp.vstack([cp.vec(down @ u, "C"), cp.vec(u @ across, "C")]), axis=0))
    reward = cp.sum(cp.multiply(normals[0], down @ u) + cp.multiply(normals[1], u @ across))
    cp.Problem(cp.Minimize(cp.sum_squares(u - f) / 2 + 12 * (variation - reward))).solve()
    params = {"delta": 9, "eps": 4, "weight": 12, "norm": norm, "projection": False}
    assert rms(tvrestore.denoise(f, "tv-stokes", solver=solver, tol=1e-6, **params).image, u.value) < 0.03


@pytest.mark.parametrize("method", WITH_TANGENTS)
def test_the_tangents_of_a_noisy_plane(method, rng):
    planes = np.stack([3 * X + Y, 2 * Y, -X], axis=-1)
    # The border counts as level, which takes up to 2·delta / side off the whole field.
    field = tvrestore.denoise(rng.normal(planes, 2), method, delta=4).details["tangents"]
    assert field.shape == (64, 64, 3, 2)
    np.testing.assert_allclose(field[4:-4, 4:-4].mean(axis=(0, 1)), [[3, -1], [0, -2], [-1, 0]], atol=2 * 4 / 64)
    assert field[4:-4, 4:-4].std(axis=(0, 1)).max() < 0.7  # the data's own have 1.4


def test_the_tangents_have_no_divergence_unless_the_projection_is_off(camera):
    def divergence(**params):
        field = tvrestore.denoise(camera, "tv-stokes", sigma=10, **params).details["tangents"]
        return rms((np.gradient(field[..., 0], axis=0) + np.gradient(field[..., 1], axis=1))[2:-2, 2:-2])

    assert divergence() < 1e-4 < 0.1 < divergence(projection=False)


def test_the_tangents_of_slices_and_gaps(rng):
    stack = rng.normal(np.array([X, 2 * X, 3 * X]), 0.1)
    stack[0, 5, 5] = np.nan
    field = tvrestore.denoise(stack, "tv-stokes", channel_axis=None, slicewise=True, delta=0.2).details["tangents"]
    np.testing.assert_allclose(field[:, 30, 30], [[1, 0], [2, 0], [3, 0]], atol=0.1)
    assert np.isnan(field).sum() == 2


def test_the_command_writes_and_draws_the_tangents(run, rng):
    np.save("a.npy", f := rng.normal(100 * (np.hypot(X, Y) < 20), 10))
    row = run("denoise a.npy -o b.npy -m tv-stokes --tangents t.npy --json").row
    assert "tangents" not in row
    np.testing.assert_allclose(np.load("t.npy"), tvrestore.denoise(f, "tv-stokes").details["tangents"], atol=1e-3)
    run("denoise a.npy -o b.npy -m tv-stokes --tangents t.png")
    assert np.ptp(np.asarray(Image.open("t.png").convert("RGB"), int), axis=-1).max() > 100  # strokes, in colour
    assert "tv-stokes" in run("denoise a.npy -o b.npy --tangents t.npy", status=1).err
    assert ".npy" in run("denoise a.npy -o b.npy -m tv-stokes --tangents t.tif", status=1).err


def test_the_explicit_flow_and_lbfgs_reach_one_minimum(rng):
    f = rng.normal(0, 20, (10, 11))
    params = {"weight": 1, "alpha": 1, "contrast": 60, "tol": 1e-9}
    flow, best = (tvrestore.denoise(f, "diffusion-reaction", solver=s, **params) for s in ("explicit", "lbfgs"))
    assert flow.converged
    assert rms(flow.image, best.image) < 0.01


@pytest.mark.parametrize("order", [1, 2, 3, 5])
def test_a_profile_against_cvxpy(order):
    places, heights = [0, 4, 9, 13, 18, 23, 29], [0, 3, 4, 1, -2, 2, 0]
    vectors = [(4.5, 1), (13.5, -1)]
    params = {"g": 1, "h": 0.3, "alpha": 0.5, "theta": 10}
    points = list(zip(places, heights))
    result = tvrestore.reconstruct(
        (30,), points, None, "vector-matching", vectors=vectors, order=order, tol=1e-7, **params
    )
    u = cp.Variable(30)
    energy = cp.norm1(cp.diff(u, order)) + 0.3 * cp.norm1(cp.diff(u)) + 10 * cp.sum_squares(u[places] - heights)
    energy -= 0.5 * (u[5] - u[4] - u[14] + u[13])
    least = cp.Problem(cp.Minimize(energy)).solve(cp.CLARABEL)
    u.value = result.image
    assert energy.value == pytest.approx(least, abs=2e-3)


def test_a_profile_by_default_is_a_smooth_curve_through_its_points():
    image = tvrestore.reconstruct((21,), [(0, 1), (10, 6), (20, 11)]).image
    np.testing.assert_allclose(image, 1 + np.arange(21) / 2, atol=1e-2)


def test_the_automatic_alpha_comes_nearer_a_domes_top_than_the_fixed_one():
    surface = np.sqrt(np.maximum(900 - X**2 - Y**2, 0))
    lines = [(level, line) for level in (0, 15, 26) for line in find_contours(surface, level)]
    automatic, fixed = (
        tvrestore.reconstruct(surface.shape, contours=lines, method="vector-matching", alpha=alpha).image.max()
        for alpha in (None, 0.5)
    )
    assert abs(automatic - surface.max()) < abs(fixed - surface.max()) - 1


def test_a_profile_that_runs_away_is_refused():
    points = [(10, 0), (20, 0), (27, 8), (36, 8), (43, 0), (53, 0)]
    with pytest.raises(tvrestore.InputError, match="without end"):
        tvrestore.reconstruct((64,), points, None, "vector-matching", vectors=[(20, 1), (43, -1)], alpha=1, order=5)


def test_a_high_order_keeps_a_ramp():
    x = np.arange(0, 61, 12)
    ramp = tvrestore.reconstruct((61,), np.c_[x, x], None, "vector-matching", vectors=np.c_[x, np.ones(6)], order=3)
    np.testing.assert_allclose(ramp.image, np.arange(61), atol=0.1)


def test_the_free_field_converges_in_luma_and_chroma(astronaut, rng):
    assert tvrestore.denoise(rng.normal(astronaut[:48, :48], 15), "tv-stokes", projection=False).converged


def test_a_saved_config_leaves_out_what_the_solver_chooses(run, rng):
    np.save("clean.npy", clean := 100.0 * (X > Y))
    np.save("a.npy", rng.normal(clean, 10))
    run("compare a.npy --reference clean.npy -m mean-curvature --save-config c.toml")
    assert run("denoise a.npy --config c.toml --json").row["method"] == "mean-curvature"
