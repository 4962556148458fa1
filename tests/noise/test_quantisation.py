"""Rounding and JPEG compression are found at any scale and offset, so deblurring does not depend on the type."""

import numpy as np
import pytest
from reference import rms
from scipy import ndimage
from skimage import data

import tvrestore
from tvrestore.noise import compression, quantisation, sensor

SOFT = ndimage.gaussian_filter(data.coins()[:160, :160].astype(float), 1.5)
UNITS = [(1 / 255, 0, "f4"), (1 / 127.5, -1, "f8"), (257, 0, "u2"), (0.37, 1000.2, "f4")]


def as_jpeg(image, quality):
    return np.rint(255 * sensor.jpeg(image[None] / 255, quality)).astype("u1")


@pytest.mark.parametrize(("scale", "offset", "dtype"), UNITS)
def test_the_step_and_the_error_of_jpeg_follow_the_scale(scale, offset, dtype):
    stored = as_jpeg(SOFT, 60)
    scaled = (stored.astype(float) * scale + offset).astype(dtype)
    assert quantisation.step(scaled) == pytest.approx(scale, rel=1e-3)
    error, scaled_error = (compression.error(compression.detect(one)) for one in (stored, scaled))
    assert error > 2
    assert scaled_error == pytest.approx(scale * error, rel=1e-3)


def test_sixteen_bits_are_found_in_single_precision_beside_gaps():
    scaled = np.float32(np.rint(257 * SOFT) / 65535)
    scaled[:5] = np.nan
    assert quantisation.step(scaled) == pytest.approx(1 / 65535, rel=0.01)


def test_values_that_were_not_rounded_have_no_step():
    assert quantisation.step(SOFT) < 1e-6
    assert quantisation.step(np.full(9, 3.0)) == quantisation.step(np.full(9, np.nan)) == 0


def test_the_two_greys_of_a_drawing_are_no_step():
    assert quantisation.step(data.horse() * 255.0) < 10


@pytest.mark.parametrize("stored", [np.rint(SOFT).astype("u1"), as_jpeg(SOFT, 75)[0]], ids=["rounded", "jpeg"])
def test_deblurring_does_not_depend_on_the_type(stored):
    whole = tvrestore.deblur(stored, "gaussian:1.5")
    scaled = tvrestore.deblur(stored / 255 - 0.5, "gaussian:1.5")
    assert 255 * scaled.sigma == pytest.approx(whole.sigma, rel=0.01)
    assert rms(255 * (scaled.image + 0.5), whole.image) < 0.1
