"""The reduction against Pillow's, and its adjoint and proximal map against dense algebra."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image
from reference import differences, minimiser, rms, tgv, total

import tvrestore
from tvrestore.degradations.shrink import Shrink, resampled

SHAPES = st.lists(st.tuples(st.integers(1, 5), st.integers(1, 4)), min_size=2, max_size=3)


def matrix_of(shrink, shape):
    return shrink.forward(np.eye(np.prod(shape)).reshape(-1, *shape)).reshape(np.prod(shape), -1).T


@pytest.mark.parametrize("factor", [2, 3, 8])
def test_away_from_the_border_it_is_pillows(factor, rng):
    scene = rng.random((96, 72), np.float32)
    small = np.asarray(Image.fromarray(scene).resize((72 // factor, 96 // factor), Image.Resampling.BICUBIC))
    np.testing.assert_allclose(Shrink((factor, factor)).forward(scene)[2:-2, 2:-2], small[2:-2, 2:-2], atol=1e-5)
    large = np.asarray(Image.fromarray(small).resize((72, 96), Image.Resampling.LANCZOS))
    inside = (slice(3 * factor, -3 * factor),) * 2
    np.testing.assert_allclose(resampled(small, (96, 72))[inside], large[inside], atol=1e-5)


@settings(max_examples=25)
@given(SHAPES, st.sampled_from([0, 0.3]))
def test_the_adjoint_and_the_proximal_map_are_exact(axes, weight):
    sizes, factors = zip(*axes)
    shape = tuple(np.multiply(sizes, factors))
    rng = np.random.default_rng(0)
    scene, observed = rng.normal(size=(1, *shape)), rng.normal(size=(1, *sizes))
    shrink = Shrink(factors)
    a = matrix_of(shrink, shape)
    np.testing.assert_allclose(shrink.adjoint(observed).ravel(), a.T @ observed.ravel(), atol=1e-12)
    step = a.T @ np.linalg.solve(a @ a.T + weight * np.eye(len(a)), observed.ravel() - a @ scene.ravel())
    np.testing.assert_allclose(shrink.nearest(scene, observed, weight).ravel(), scene.ravel() + step, atol=1e-9)


@pytest.mark.parametrize("method", ["tv", "tgv"])
def test_a_convex_prior_reaches_its_minimum(method, camera):
    small = camera[40:47, 60:66]
    a, d, u = matrix_of(Shrink((2, 2)), (14, 12)), differences((14, 12)), cp.Variable(14 * 12)
    prior = 2 * total(d, u) if method == "tv" else tgv(d, 2, 3, u)
    exact = minimiser(cp.sum_squares(a @ u - small.ravel()) / 2 + prior, u).reshape(14, 12)
    weights = {"weight": 2} | ({"second": 3} if method == "tgv" else {})
    result = tvrestore.enlarge(small, 2, method, sigma=0, tol=1e-5, **weights)
    assert rms(Shrink((2, 2)).forward(result.image - exact)) < 0.05
    assert rms(result.image, exact) < 0.3
