"""Patches across slices and frames."""

import numpy as np
from reference import psnr
from skimage import data

import tvrestore


def pan(image, speed):
    return np.stack([image[100:164, 150 + speed * k :][:, :80] for k in range(12)]).astype("f4")


def test_it_follows_motion_on_any_number_of_cores(rng):
    noisy = rng.normal(clean := pan(data.camera(), 2), 20).astype("f4")
    image = tvrestore.denoise(noisy, jobs=1).image
    np.testing.assert_array_equal(image, tvrestore.denoise(noisy, jobs=2).image)
    assert psnr(image, clean) > psnr(tvrestore.denoise(noisy, "oriented-tv-stokes").image, clean) + 2
    assert psnr(image, clean) > psnr(tvrestore.denoise(noisy, slicewise=True).image, clean) + 1.5


def test_a_cut_leaves_no_ghost(rng):
    clean = np.concatenate([pan(data.camera(), 0), pan(data.coins(), 0)])
    error = tvrestore.denoise(rng.normal(clean, 25)).image - clean
    other = clean[12] - clean[11]
    assert abs(np.sum((error[11] - error[5]) * other) / np.sum(other**2)) < 0.01


def test_unlike_slices_are_as_good_as_alone(rng):
    clean = np.stack(
        [pan(image, 0)[0] for image in (data.camera(), data.coins(), data.moon(), data.brick(), data.grass())]
    )
    noisy = rng.normal(clean, 20)
    together, apart = (tvrestore.denoise(noisy, sigma=20, slicewise=way).image for way in (False, True))
    assert psnr(together, clean) > psnr(apart, clean) - 0.15
