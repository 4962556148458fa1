"""The quick measurements that noise estimates rest on, against plain NumPy and SciPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from tvrestore.noise import blocks
from tvrestore.operators.sampling import extremes, rescaled

shapes = st.tuples(st.integers(1, 3), st.integers(8, 30), st.integers(8, 30))


def squares(image, size, stride):
    return sliding_window_view(image, (size, size), (-2, -1))[..., ::stride, ::stride, :, :].reshape(-1, size, size)


@given(shapes, st.integers(1, 9), st.sampled_from([0, 1e4]))
def test_powers_match_the_dct(shape, stride, level):
    rng = np.random.default_rng(stride)
    image, members = np.float32(level + rng.normal(size=shape)), rng.random((7, 8, 8)) < 0.4
    members[:, 0, 0] = False
    power = fft.dctn(squares(image.astype(float), 8, stride), axes=(1, 2), norm="ortho") ** 2
    expected = [power[:, mask].mean(axis=1) for mask in members] + [(power[:, members[6]] ** 2).mean(axis=1)]
    found = blocks.powers(image, blocks.corners(shape, 8, stride), blocks.averaging(list(members)))
    np.testing.assert_allclose(found.T, expected, rtol=1e-4)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_only_a_block_with_a_missing_value_is_spoiled(bad, rng):
    image = rng.normal(size=(8, 24))
    image[3, 12] = bad
    found = blocks.powers(image, blocks.corners(image.shape, 8, 8), blocks.averaging([np.ones((8, 8), bool)] * 7))
    assert not np.isfinite(found[1]).any()
    assert np.isfinite(found[::2]).all()


@given(shapes, st.integers(1, 8), st.integers(1, 9))
def test_sums_follow_the_order_of_corners(shape, size, stride):
    image = np.random.default_rng(size).normal(size=shape)
    expected = squares(image, size, stride)
    np.testing.assert_allclose(blocks.sums(image, size, stride, float), expected.sum(axis=(1, 2)), atol=1e-12)
    np.testing.assert_array_equal(image.ravel()[blocks.corners(shape, size, stride)], expected[:, 0, 0])


@given(st.lists(st.floats(-1e3, 1e3), min_size=1), st.floats(0, 1))
def test_quantile_matches_numpy(values, share):
    assert blocks.quantile(np.sort(values), share) == pytest.approx(np.quantile(values, share), abs=1e-9)


@pytest.mark.parametrize(("values", "ends"), [([2, np.nan, -np.inf, 5], (2, 5)), ([np.nan], ()), ([], ())])
def test_extremes_skip_what_is_not_finite(values, ends):
    assert extremes(np.array(values)) == ends


@pytest.mark.parametrize(("kind", "offset", "scale"), [("u1", 100, 50), ("i4", 2**30, 50), ("f8", 0, 1e-60)])
def test_rescaling_keeps_small_differences(kind, offset, scale):
    shares = np.linspace(-1, 1, 11)
    values = (offset + shares * scale if kind == "f8" else np.rint(offset + shares * scale)).astype(kind)
    np.testing.assert_allclose(rescaled(values, offset, scale), shares, atol=1e-6)
