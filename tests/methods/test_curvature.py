"""Mean curvature, CDD and elastica: their operators, their solvers, and the shapes that they are for."""

import numpy as np
import pytest
from reference import check_gradient, psnr, rms
from scipy import ndimage

import tvrestore
from tvrestore import registry
from tvrestore.methods.curvature.grid import Grid
from tvrestore.methods.curvature.law import Power
from tvrestore.methods.denoise.mean_curvature import MeanCurvature
from tvrestore.methods.inpaint.cdd import Cdd
from tvrestore.methods.inpaint.elastica import Elastica
from tvrestore.solvers import nonlinear_multigrid
from tvrestore.solvers.run import Run, Stop

Y, X = np.mgrid[:64, :64]
WEIGHTS = np.array([2.0, 3.0])
LAWS = {
    "channel": MeanCurvature(WEIGHTS),
    "absolute": MeanCurvature(WEIGHTS, Power(1, 0.3)),
    "local": MeanCurvature(WEIGHTS, Power(1, 0.5), pooled=True),
    "elastica": Elastica(1, 3),
    "absolute elastica": Elastica(1, 3, Power(1, 0.2)),
    "cdd": Cdd(1, 3, Power(1, 0.2), 0.7, smooths_known=True),
}
SHAPES = [(name, shape) for name in LAWS for shape in [(2, 9, 11), (2, 3, 2)]] + [("local", (2, 5, 6, 7))]


def grid(law, data, beta=0.7, fidelity=1.0, h=(1.0, 1.0), free=None):
    everywhere = np.ones(data.shape[1:], bool)
    kind = {"shared": not isinstance(law, MeanCurvature), "variational": not isinstance(law, Cdd)}
    return Grid(law, beta, data, everywhere * 0.9, fidelity, everywhere if free is None else free, h, **kind)


@pytest.mark.parametrize(
    ("model", "shape"),
    [*(case for case in SHAPES if case[0] != "cdd"), ("channel", (2, 300, 260)), ("elastica", (2, 300, 260))],
)
def test_operators_are_the_gradients_of_their_energies(model, shape, rng):
    level = grid(LAWS[model], rng.normal(size=shape), h=(2.0, 1.0, 1.3)[: len(shape) - 1])
    check_gradient(lambda u: level.evaluate(u)[:0:-1], rng.normal(size=shape), rng, step=1e-5)


@pytest.mark.parametrize("share", [0.05, 1])
@pytest.mark.parametrize(("model", "shape"), SHAPES)
def test_jacobians_match_finite_differences(model, shape, share, rng):
    data, u, direction = rng.normal(size=(3, *shape))
    free = rng.random(shape[1:]) < share
    free.flat[1] = True
    level = grid(LAWS[model], data, h=(1.0, 1.7, 1.3)[: len(shape) - 1], free=free)
    ahead, behind = (level.evaluate(u + step * direction * free).operator[:, free].T.ravel() for step in (1e-6, -1e-6))
    derived = level.jacobian(u, 0.0) @ direction[:, free].T.ravel()
    np.testing.assert_allclose(derived, (ahead - behind) / 2e-6, atol=1e-6)


def test_the_mean_curvature_of_a_volume_has_its_closed_form():
    """The graph of a hemisphere of radius 3 has κ = −3 / 3 in three dimensions."""
    h = (0.05, 0.04, 0.08)
    z, y, x = (side * (axis - 9.5) for side, axis in zip(h, np.mgrid[:20, :20, :20]))
    dome = np.sqrt(9 - z**2 - y**2 - x**2)[None]
    kappa = grid(LAWS["channel"], dome, beta=1.0, h=h).linearised(dome).shape.kappa.reshape(30, 30, 30)
    np.testing.assert_allclose(kappa[6:-6, 6:-6, 6:-6], -1, atol=1e-3)


def test_kernels_match_plain_numpy(rng):
    u = rng.normal(size=(1, 12, 13))
    wide = np.pad(u[0], 2, "symmetric")

    def normal(a):
        across, along = np.diff(a, axis=0)[:, 1:-1], (a[:, 2:] - a[:, :-2]) / 2
        return across / np.sqrt(across**2 + ((along[1:] + along[:-1]) / 2) ** 2 + 0.7**2)

    kappa = (np.diff(normal(wide), axis=0) + np.diff(normal(wide.T), axis=0).T)[1:-1, 1:-1]
    assert grid(MeanCurvature(np.array([2.0])), u).evaluate(u).energy == pytest.approx(2 * np.sum(kappa**2))

    from tvrestore.kernels.curvature import relax

    right, mass, (down, over) = rng.normal(size=(1, 60)), rng.random(60), rng.random((2, 60))
    gates, x, expected = (
        np.array([np.add.outer(range(10), range(6)).ravel() % 2 == k for k in (0, 1)], float),
        np.zeros((1, 60)),
        np.zeros(60),
    )
    relax(
        right,
        np.array([down, over]),
        mass,
        gates,
        np.array([0, 1, 0, 1]),
        tuple(np.uint64([6, 1])),
        np.zeros((2, 60)),
        x,
    )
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
        law = Cdd(a=1, b=2, power=Power(), beta=1e-6)
        level = grid(law, radius[None] ** 2, 1e-6, 0.0, h=(1 / size,) * 2)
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
        ("denoise", "mean-curvature", {"weight": 300, "beta": 25, "p": 1}),
        ("inpaint", "elastica", {"b": 3, "beta": 25, "p": 1}),
        ("inpaint", "cdd", {"a": 0, "b": 1, "beta": 25, "rounding": 0.5}),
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
    level = grid(MeanCurvature(np.array([1.0])), rng.normal(size=(1, 20, 20)), beta=2.0)
    run = Run()

    def reckless(image, damping):
        return level.smooth(image, None, 8 * damping) * (np.nan if damping > 0.6 else 1)

    image = nonlinear_multigrid.iterate(level, reckless, level.data, level.data, run, Stop(1e-4, 2000))
    assert run.converged
    assert np.isfinite(image).all()


@pytest.mark.parametrize("solver", ["fas", "multigrid"])
def test_a_sharp_model_reaches_a_tight_tolerance_at_the_border_too(solver, camera, rng):
    noisy = camera + rng.normal(0, 25, camera.shape)
    assert tvrestore.denoise(noisy, "mean-curvature", weight=440, beta=12.5, tol=1e-8, solver=solver).converged


def ring(side):
    """The ring of the thesis, with one of its holes."""
    y, x = (np.mgrid[:side, :side] + 0.5) / side - 0.5
    radius = np.hypot(y, x)
    return 255.0 * (abs(radius - 0.3) < 0.05), (abs(x) < 0.07) & (abs(radius - 0.3) < 0.12) & (y < 0)


@pytest.mark.parametrize("side", [128, 384])
@pytest.mark.parametrize(("method", "b", "cycles", "steps"), [("elastica", 20, 10, 20), ("cdd", 100, 20, 60)])
def test_cycles_and_steps_do_not_grow_with_the_ring(method, b, cycles, steps, side):
    """cdd passes saddles on its way, so its count varies with rounding."""
    thesis = {"a": 1, "b": b, "beta": 25.5, "smoothing": 15, "sweeps": 10}
    assert tvrestore.inpaint(*ring(side), method, solver="multigrid", tol=1e-4, max_iter=cycles, **thesis).converged
    assert tvrestore.inpaint(*ring(side), method, solver="newton", tol=1e-8, max_iter=steps, **thesis).converged


@pytest.mark.parametrize("solver", ["fas", "multigrid"])
def test_more_smoothing_needs_fewer_cycles(solver):
    def cycles(**smoothing):
        return tvrestore.inpaint(
            *ring(128), "elastica", solver=solver, b=20, beta=25.5, tol=1e-3, **smoothing
        ).iterations

    assert cycles(smoothing=30, sweeps=10) < cycles(smoothing=2, sweeps=1, fmg=False)


def test_newton_couples_colours_in_a_wide_hole():
    grey, hole = ring(160)
    colour = np.stack([grey, 255 - grey, grey / 2], axis=-1)
    results = [
        tvrestore.inpaint(colour, hole, "elastica", solver=solver, b=5, beta=80, tol=1e-6)
        for solver in ("newton", "fas")
    ]
    assert results[0].iterations < 10
    np.testing.assert_allclose(*results, atol=0.05)


def test_elastica_by_channel_is_three_grey_fills(astronaut):
    colour, hole, params = astronaut[:64, :64], abs(Y - 30) + abs(X - 30) < 7, {"b": 3, "beta": 40, "tol": 1e-6}
    apart = tvrestore.inpaint(colour, hole, "elastica", coupling="channel", **params).image
    assert rms(apart[..., 1], tvrestore.inpaint(colour[..., 1], hole, "elastica", **params).image) < 0.01
    assert rms(apart, tvrestore.inpaint(colour, hole, "elastica", **params).image) > 0.05


def test_mean_curvature_in_a_volume_beats_its_slices(rng):
    ball = 100.0 * (np.linalg.norm(np.mgrid[:24, :24, :24] - 11.5, axis=0) < 8)
    noisy = ball + rng.normal(0, 15, ball.shape)
    whole, sliced = (tvrestore.denoise(noisy, "mean-curvature", slicewise=apart).image for apart in (False, True))
    assert rms(whole, ball) < 0.9 * rms(sliced, ball)


def test_elastica_with_light_noise_improves_the_known_cells(camera, rng):
    clean, hole = camera[32:96, 32:96], abs(Y - 30) < 2
    restored = tvrestore.inpaint(rng.normal(clean, 4), hole, "elastica", sigma=4).image
    assert rms((restored - clean)[~hole]) < 4
