"""Mean curvature, CDD and elastica: their operators, their solvers, and the shapes that they are for."""

import numpy as np
import pytest
from reference import check_gradient, psnr, rms
from scipy import ndimage

import tvrestore
from tvrestore import registry
from tvrestore.methods.curvature import Grid
from tvrestore.methods.denoise import mean_curvature
from tvrestore.methods.inpaint import cdd, elastica
from tvrestore.solvers import nonlinear_multigrid
from tvrestore.solvers.run import Run, Stop

Y, X = np.mgrid[:64, :64]


def grid(law, data, beta=0.7, fidelity=1.0, **options):
    everywhere = np.ones(data.shape[1:], bool)
    return Grid(law, beta, data, everywhere * 1.0, fidelity, everywhere, **options)


@pytest.mark.parametrize("shape", [(2, 9, 11), (2, 3, 2), (2, 300, 260)])
@pytest.mark.parametrize("model", ["channel", "local", "elastica"])
def test_operators_are_the_gradients_of_their_energies(model, shape, rng):
    law = elastica.law(1, 3) if model == "elastica" else mean_curvature.law(np.array([2.0, 3.0]), model == "local")
    level = grid(law, rng.normal(size=shape), shared=model == "elastica", h=2.0)
    check_gradient(lambda u: level.evaluate(u)[:0:-1], rng.normal(size=shape), rng, step=1e-5)


def test_kernels_match_plain_numpy(rng):
    u = rng.normal(size=(1, 12, 13))
    wide = np.pad(u[0], 2, "symmetric")

    def normal(a):
        across, along = np.diff(a, axis=0)[:, 1:-1], (a[:, 2:] - a[:, :-2]) / 2
        return across / np.sqrt(across**2 + ((along[1:] + along[:-1]) / 2) ** 2 + 0.7**2)

    kappa = (np.diff(normal(wide), axis=0) + np.diff(normal(wide.T), axis=0).T)[1:-1, 1:-1]
    assert grid(mean_curvature.law(np.array([2.0]), False), u).evaluate(u).energy == pytest.approx(2 * np.sum(kappa**2))

    from tvrestore.kernels.curvature import relax

    right, mass, (down, over) = rng.normal(size=(1, 60)), rng.random(60), rng.random((2, 60))
    gates, x, expected = (
        np.array([np.add.outer(range(10), range(6)).ravel() % 2 == k for k in (0, 1)], float),
        np.zeros((1, 60)),
        np.zeros(60),
    )
    relax(right, np.array([down, over]), mass, gates, np.array([0, 1, 0, 1]), 6, np.zeros((2, 60)), x)
    around = {-6: down, -1: over, 6: np.roll(down, 6), 1: np.roll(over, 1)}
    for gate in gates[[0, 1, 0, 1]]:
        update = (right[0] + sum(c * np.roll(expected, k) for k, c in around.items())) / (mass + sum(around.values()))
        expected[6:-6] += (gate * (update - expected))[6:-6]
    np.testing.assert_allclose(x[0], expected)


def test_cdd_converges_to_its_equation_under_refinement():
    errors = []
    for size in (32, 64, 128):
        y, x = (np.mgrid[:size, :size] + 0.5) / size
        radius = np.hypot(y + 0.5, x + 0.7)  # the level lines of r² have κ = 1/r, so the equation gives 1/r − 2/r³
        law = cdd.law(cdd.Params(a=1, b=2, p=2, beta=1e-6, rounding=0, weight=0))
        level = grid(law, radius[None] ** 2, 1e-6, 0.0, shared=True, variational=False, h=1 / size)
        errors.append(
            rms(
                (-level.evaluate(level.data).operator[0] - (1 / radius - 2 / radius**3))[
                    size // 4 : -size // 4, size // 4 : -size // 4
                ]
            )
        )
    assert errors[0] > 3 * errors[1] > 9 * errors[2]


@pytest.mark.parametrize(
    ("task", "method", "params"),
    [
        ("denoise", "mean-curvature", {"weight": 300, "beta": 25}),
        ("inpaint", "elastica", {"b": 3, "beta": 25}),
        ("inpaint", "elastica", {"b": 3, "beta": 25, "weight": 10}),
        ("inpaint", "cdd", {"b": 3, "beta": 25}),
    ],
)
def test_solvers_reach_the_same_solution(task, method, params, rng):
    f = 400 * ndimage.gaussian_filter(rng.normal(size=(19, 21)), 2) + rng.normal(0, 4, (19, 21))
    arguments = (f,) if task == "denoise" else (f, np.pad(np.ones((7, 9), bool), 6))
    results = [
        getattr(tvrestore, task)(*arguments, method, solver=s, tol=1e-4, **params)
        for s in registry.get(task, method).solvers
    ]
    assert all(result.converged for result in results)
    assert max(np.abs(result.image - results[0].image).max() for result in results) < 0.1


@pytest.mark.parametrize("method", ["tv", "cdd", "elastica"])
def test_a_broken_bar(method):
    result = tvrestore.inpaint(255.0 * (abs(Y - 31.5) < 4), (abs(Y - 31.5) < 18) & (abs(X - 31.5) < 10), method)
    middle = result.image[30:34, 28:36]
    assert result.converged
    assert middle.max() < 30 if method == "tv" else middle.min() > 220
    assert result.image[:22].max() < 30


def test_elastica_draws_an_arc_where_tv_draws_a_chord():
    disc, hole = np.hypot(Y - 36, X - 31.5) < 22, (abs(Y - 16.5) < 9) & (abs(X - 31.5) < 15)
    cap = disc & (Y < 19)
    filled = {m: np.mean(tvrestore.inpaint(255.0 * disc, hole, m).image[cap] > 127) for m in ("tv", "elastica")}
    assert filled["tv"] < 0.1
    assert filled["elastica"] > 0.6


def test_mean_curvature_keeps_corners_and_contrast(rng):
    square = 50 + 120.0 * ((abs(Y - 31.5) < 8) & (abs(X - 31.5) < 8))
    # Four corners of one draw are too few: the noise there is as large as the difference.
    draws, corners = square + rng.normal(0, 10, (6, *square.shape)), np.ix_([24, 39], [24, 39])
    ours, rof = (
        np.mean([tvrestore.denoise(noisy, name).image for noisy in draws], axis=0) - square
        for name in ("mean-curvature", "rof")
    )
    assert abs(ours[corners].mean()) < abs(rof[corners].mean())
    assert abs(ours[square > 50].mean()) < abs(rof[square > 50].mean())


def test_colour_couplings(astronaut, rng):
    clean = astronaut[:64, :64]
    noisy = clean + rng.normal(0, 25, clean.shape)
    scores = {
        c: psnr(tvrestore.denoise(noisy, "mean-curvature", coupling=c).image, clean)
        for c in ("channel", "local", "global")
    }
    assert min(scores["global"], scores["local"]) > scores["channel"] > 25


def test_a_step_that_blows_up_is_damped_and_retried(rng):
    level = grid(mean_curvature.law(np.array([1.0]), False), rng.normal(size=(1, 20, 20)), beta=2.0)
    run = Run()

    def reckless(image, damping):
        return level.smooth(image, None, 8 * damping) * (np.nan if damping > 0.6 else 1)

    image = nonlinear_multigrid.iterate(level, reckless, level.data, level.data, run, Stop(1e-4, 2000))
    assert run.converged
    assert np.isfinite(image).all()


def test_a_sharp_model_reaches_a_tight_tolerance_at_the_border_too(camera, rng):
    noisy = camera + rng.normal(0, 25, camera.shape)
    assert tvrestore.denoise(noisy, "mean-curvature", weight=440, beta=12.5, tol=1e-8, solver="multigrid").converged
