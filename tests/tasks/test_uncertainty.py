import logging

import numpy as np
import pytest
from matplotlib import cbook
from samples import gdal_values, geotiff
from scipy import ndimage
from skimage.measure import find_contours

import tvrestore
from tvrestore.tasks.reconstruct import blunders

JACKSBORO = cbook.get_sample_data("jacksboro_fault_dem.npz")["elevation"] * 1.0
DEM = JACKSBORO[100:300, 100:300]


def samples(dem, count, seed=0):
    cells = np.random.default_rng(seed).choice(dem.size, count, replace=False)
    return np.column_stack([*np.unravel_index(cells, dem.shape), dem.flat[cells]])


@pytest.mark.parametrize("kind", ["points", "contours"])
def test_most_cells_lie_within_twice_their_uncertainty(kind):
    lines = [(level, line) for level in range(300, 1100, 80) for line in find_contours(DEM, level + 1e-6)]
    data = {"points": samples(DEM, 1200)} if kind == "points" else {"contours": lines}
    result = tvrestore.reconstruct(DEM.shape, **data, uncertainty=True)
    stated = result.details["uncertainty"]
    is_within = np.abs(result.image - DEM) < 2 * stated
    is_near = stated < np.median(stated)
    assert 0.9 < is_within[is_near].mean() < 0.99
    assert 0.9 < is_within[~is_near].mean() < 0.99


def test_the_raster_grows_with_distance_and_is_empty_where_the_surface_is(run):
    points = samples(DEM[:80, :80], 900)
    np.savetxt("a.csv", points[points[:, 0] < 50], delimiter=",")
    run("reconstruct a.csv --cell 1 --bounds 0 0 80 80 --max-distance 20 -o o.tif --uncertainty u.tif")
    stated = gdal_values("u.tif")[0]
    assert np.array_equal(np.isnan(stated), np.isnan(gdal_values("o.tif")[0]))
    assert np.nanmean(stated[:, 62:]) > 3 * stated[:, :45].mean()


def test_the_share_that_is_far_from_the_data_is_given(caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("tvrestore"), "propagate", True)  # an earlier command turns it off
    points = samples(DEM, 4000)
    tvrestore.reconstruct(DEM.shape, points)
    assert not caplog.text
    tvrestore.reconstruct(DEM.shape, points[points[:, 1] < 100])
    assert 40 <= int(caplog.messages[0].partition("%")[0]) <= 50


def test_a_clean_survey_has_no_blunders():
    assert not any(len(blunders.screen(samples(JACKSBORO, 2000, seed), (), (1, 1))) for seed in range(20))


@pytest.mark.parametrize("memory", ["1GB", "2MB"])
def test_only_small_voids_are_filled(run, memory):
    gaps = np.zeros(DEM.shape, bool)
    gaps[10:17, 10:17] = gaps[100:103, 62:68] = gaps[150, 5:55] = True
    small = gaps.copy()
    gaps[40:48, 120:127] = gaps[180, 20:71] = True
    gaps[np.arange(60, 140), np.arange(100, 180)] = True
    assert ndimage.label(gaps, np.ones((3, 3)))[1] == 6
    geotiff("a.tif", np.where(gaps, np.nan, DEM))
    run(f"inpaint a.tif --max-hole 50 -o o.tif -m biharmonic --memory {memory}")
    assert np.array_equal(np.isnan(gdal_values("o.tif")[0]), gaps & ~small)
