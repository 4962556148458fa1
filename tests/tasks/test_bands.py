"""Bands share their signal, and what only one band or one cell has is kept."""

import nibabel
import numpy as np
import pictures
import pytest
from reference import rms
from scipy import ndimage

import tvrestore
from tvrestore.noise.subspace import Subspace

BANDS = 32


@pytest.fixture
def cube(rng):
    """Three materials with smooth spectra, as (bands, rows, columns)."""
    maps = pictures.portrait()[40:104, 40:112].astype(float) / 255
    spectra = ndimage.gaussian_filter1d(rng.uniform(0, 100, (3, BANDS)), 1.5)
    return np.moveaxis(maps @ spectra, -1, 0)


def test_each_bands_noise_and_the_rank_are_found(cube, rng):
    levels = np.linspace(0.5, 2, BANDS)
    found = Subspace.of(cube + rng.normal(size=cube.shape) * levels[:, None, None])
    np.testing.assert_allclose(found.levels, levels, rtol=0.15)
    assert found.rank in (2, 3, 4)


@pytest.mark.parametrize("axis", [0, "auto"])
def test_they_are_restored_together_in_tiles_and_again(axis, cube, rng):
    noisy = rng.normal(cube, 8)
    noisy[:, 5, 5] = noisy[3] = np.nan
    known = np.isfinite(noisy)
    result = tvrestore.denoise(noisy, channel_axis=axis)
    np.testing.assert_array_equal(np.isfinite(result.image), known)
    apart = tvrestore.denoise(noisy, channel_axis=0, components=0).image
    assert rms((result.image - cube)[known]) < 0.8 * rms((apart - cube)[known])
    again = tvrestore.denoise(noisy, result.method, sigma=result.sigma, channel_axis=axis, **result.params)
    np.testing.assert_allclose(again.image, result.image, atol=1e-3)
    tiled = tvrestore.denoise(np.tile(noisy, 4), channel_axis=axis, memory="20MB")
    assert tiled.details["tiles"] > 1
    assert rms((tiled.image[..., :72] - cube)[known]) < 1.1 * rms((result.image - cube)[known])


def test_a_rare_material_and_a_band_of_its_own_survive(cube, rng):
    cube[10:14, 30, 30] += 60
    cube[20] = 0.3 * pictures.grey(pictures.motorcycle())[:64, :72]
    result = tvrestore.denoise(rng.normal(cube, 3), channel_axis=0)
    assert "components" in result.params
    assert np.abs(result.image - cube)[10:14, 30, 30].max() < 20
    assert rms(result.image[20], cube[20]) < 3.3


def test_bands_that_come_last_and_a_short_series_are_recognised(cube, rng):
    noisy = rng.normal(cube, 8)
    first, last = tvrestore.denoise(noisy).image, tvrestore.denoise(np.moveaxis(noisy, 0, -1), memory="1GB").image
    assert rms(np.moveaxis(last, -1, 0), first) < 0.1
    anatomy = rng.normal(1000, 200, (5, 20, 20))
    assert rms(tvrestore.denoise(rng.normal(anatomy, 30, (12, *anatomy.shape))).image - anatomy) < 15


def test_a_volume_is_no_series(rng):
    volume = ndimage.gaussian_filter(rng.normal(size=(32, 40, 40)), 3) * 500
    assert "components" not in tvrestore.denoise(rng.normal(volume, 3)).params


def test_a_scans_noise_is_read_from_its_air(run, rng):
    """The tissue is so rough that it would pass for speckle."""
    y, x = np.indices((96, 96)) - 48
    head = (np.hypot(y, x) < 30) * 400 * rng.gamma(3, 1 / 3, (4, 96, 96))
    scan = np.hypot(rng.normal(head, 10), rng.normal(0, 10, head.shape))
    nibabel.save(nibabel.Nifti1Image(np.float32(scan.T), np.eye(4)), "scan.nii.gz")
    row = run("denoise scan.nii.gz -o out.nii --json").row
    assert row["params"]["deviation"] == [pytest.approx(10, rel=0.05)]
    assert rms(nibabel.load("out.nii").get_fdata().T[head > 0], head[head > 0]) < 12
