"""The fills that bring back texture, and the last two models of the texts."""

import itertools

import numpy as np
import pytest
from matplotlib.cbook import get_sample_data
from numpy.lib.stride_tricks import sliding_window_view
from reference import check_gradient, psnr, rms
from skimage import data

import tvrestore
from tvrestore.jobs.degrade import damage
from tvrestore.kernels import patch_match, regression
from tvrestore.methods.inpaint import joint_interpolation, level_lines


def test_the_regression_kernels(rng):
    image, known = rng.random((2, 60, 70), np.float32), rng.random((60, 70)) > 0.4
    trust, corner, groups = np.float32(0.1 + 0.9 * known), np.array([20 * 70 + 25]), np.empty((1, 32), np.int64)
    regression.nearest(image[0], trust, corner, 7, 12, np.arange(-12, 13), np.empty(56, np.float32), groups)
    patches, seen = sliding_window_view(image, (7, 7), (1, 2)), known[20:27, 25:32]
    distances = np.sum((patches[0, 8:33, 13:37] - patches[0, 20, 25]) ** 2 * trust[20:27, 25:32], axis=(2, 3))
    y, x = np.divmod(groups[0], 70)
    np.testing.assert_allclose(distances[y[:31] - 8, x[:31] - 13], np.sort(distances, None)[1:32], rtol=1e-5)
    group = np.moveaxis(patches[:, y, x].astype(float), 1, -1)
    mean = group[:, seen].mean(axis=1)[:, None]
    rows = (group[:, seen] - mean).reshape(-1, 32)
    gram = rows[:, :31].T @ rows[:, :31]
    shares = np.linalg.solve(
        gram + (0.1 * np.trace(gram) / 31 + 0.01 * len(rows)) * np.eye(31), rows[:, :31].T @ rows[:, 31]
    )
    sums, weights = np.zeros((2, 4200), np.float32), np.zeros(4200, np.float32)
    scratch = [np.empty((100, 32), np.float32), np.empty((32, 32), np.float32), np.empty(32, np.float32)]
    regression.predict(
        image.reshape(2, -1), known.ravel(), groups, 7, np.array([70, 0.1, 1, 0.01]), *scratch, sums, weights
    )
    found = sums[:, weights > 0] / weights[weights > 0]
    np.testing.assert_allclose(found, (group[:, ~seen] - mean)[..., :31] @ shares + mean[..., 31], atol=1e-4)


def test_the_search_finds_a_copy_and_the_vote_averages(rng):
    image = np.tile(rng.random((12, 14, 2), np.float32), (1, 2, 1))
    usable, targets = np.zeros((12, 28), bool), np.add.outer(28 * np.arange(10), np.arange(14, 26)).ravel()
    usable[:10, :12], sources, costs = True, np.full(336, -1), np.zeros(336, np.float32)
    sources[targets] = 0
    patch_match.search(image.ravel(), 28, 2, 3, usable.ravel(), targets, sources, costs, 14, 6, 1)
    assert np.array_equal(sources[targets], targets - 14)
    assert not costs.any()
    sums, weights = np.zeros((336, 2)), np.zeros(336)
    patch_match.vote(image.reshape(-1, 2), 28, 3, np.ones(336, bool), targets, sources, rng.random(120), sums, weights)
    np.testing.assert_allclose(
        (sums / np.maximum(weights, 1e-9)[:, None]).reshape(image.shape)[:, 14:], image[:, 14:], rtol=1e-6
    )


@pytest.mark.parametrize("shares", [(0.08, 0, 0, 0), (0, 0, 0, 0.6)])
def test_the_default_helps_texture_and_spares_smooth_data(rng, shares):
    hole = damage.holes((160, 160), rng, *shares)
    terrain = get_sample_data("jacksboro_fault_dem.npz")["elevation"][:160, :160]
    for clean, most in ((data.brick()[:160, :160], 0.95), (terrain, 1.02), (np.hypot(*np.mgrid[9:169, :160]), 1.02)):
        ours, smooth = (tvrestore.inpaint(clean, hole, method).image for method in (None, "oriented-biharmonic"))
        assert rms(ours, clean) < most * rms(smooth, clean)
        assert np.array_equal(ours[~hole], clean[~hole])
    assert tvrestore.inpaint(terrain, hole, window=2).method == "oriented-biharmonic"


def test_patch_match_continues_bricks_and_repeats(rng):
    y, x = np.mgrid[:200, :220]
    wall = rng.normal(np.where((y % 17 < 3) | ((x + y // 17 * 19) % 38 < 3), 210, 90) + x / 9, 4)
    hole = (abs(y - 100) < 35) & (abs(x - 110) < 40)
    assert rms((tvrestore.inpaint(wall, hole, "patch-match").image - wall)[hole]) < 8
    grass = data.grass()[:200, :220] * 1.0
    fills = [tvrestore.inpaint(grass, hole, "patch-match", seed=seed).image for seed in (1, 1, 2)]
    assert np.array_equal(fills[0], fills[1])
    assert not np.array_equal(fills[0], fills[2])
    assert 0.7 < np.mean(np.diff(fills[0])[hole[:, 1:]] ** 2) / np.mean(np.diff(grass)[hole[:, 1:]] ** 2) < 1.3


def test_the_pairing_is_the_best_that_does_not_cross(rng):
    def every(points):
        if not points:
            yield []
        for k in range(1, len(points), 2):
            for inner, outer in itertools.product(every(points[1:k]), every(points[k + 1 :])):
                yield [(points[0], points[k]), *inner, *outer]

    costs = rng.random((8, 8))
    assert set(level_lines.pairing(costs)) == set(
        min(every(list(range(8))), key=lambda pairs: sum(costs[p] for p in pairs))
    )


@pytest.mark.parametrize("slope", [0, 0.4])
def test_a_bar_is_joined_across_a_wider_gap(slope):
    y, x = np.mgrid[:60, :70]
    bar, hole = 40 + 160.0 * (abs(y - 30 - slope * (x - 35)) < 4), (abs(y - 30) < 18) & (abs(x - 35) < 9)
    lines = tvrestore.inpaint(bar, hole, "level-lines").image
    assert np.mean(abs(lines - bar)[hole] > 1) < 0.02 + 0.05 * slope
    assert set(lines.round().flat) == {40, 200}
    joint = tvrestore.inpaint(bar, hole, "joint-interpolation")
    energies = [record.energy for record in joint.history]
    assert joint.image[30, 35] > 170
    assert psnr(joint.image, bar) > 25
    assert energies[-1] < energies[0]
    assert (np.diff(energies) <= 0).all()


def test_level_lines_ignore_contrast(camera, rng):
    hole = damage.holes(camera.shape, rng, 0.04, 0, 0.03, 0.02)
    plain, bent = (tvrestore.inpaint(image, hole, "level-lines").image for image in (camera, camera**2))
    np.testing.assert_allclose(bent, plain**2, rtol=1e-4, atol=0.05)
    assert psnr(plain, camera) > 26


def test_the_joint_energy_has_its_gradient(rng):
    p = joint_interpolation.Params(0.3, 2.0, 0.05)
    check_gradient(
        joint_interpolation.objective(np.ones((9, 11), bool), (1.0, 1.5), p), rng.normal(size=(3, 9, 11)), rng
    )
