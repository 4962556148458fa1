"""The DCT kernel against SciPy's."""

import numpy as np
import pytest
from scipy import fft

from tvrestore.solvers import lane_dct


@pytest.mark.parametrize("shape", [(32, 32), (2, 45, 50), (3, 1, 120, 81), (512, 625), (3072, 36)])
def test_both_ways(shape, rng):
    x = rng.standard_normal(shape, np.float32)
    assert lane_dct.suits(x, 2)
    for inverse, plain in ((False, fft.dctn), (True, fft.idctn)):
        np.testing.assert_allclose(
            lane_dct.transform(x.copy(), 2, inverse, True), plain(x, axes=(-2, -1), norm="ortho"), atol=1e-5
        )


def test_what_is_left_to_scipy():
    arrays = np.zeros((31, 64), "f4"), np.zeros((64, 70), "f4"), np.zeros((64, 64))
    assert not any(lane_dct.suits(x, 2) for x in arrays)
