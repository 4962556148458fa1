"""The correcting network against plain NumPy, and its bounds."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from tvrestore import fitted, threads
from tvrestore.solvers import correction


def in_cells(plane):
    """(rows, columns) as the four pixels of each cell."""
    return np.array([plane[y::2, x::2] for y in (0, 1) for x in (0, 1)])


def plain_inputs(noisy, pilot, image):
    pads = [(2, 2 + -size % 4) for size in image.shape]
    noisy, pilot, image = (in_cells(np.pad(plane, pads, "symmetric")) for plane in (noisy, pilot, image))
    means = image.mean(axis=0)
    between = [*(ndimage.correlate1d(means, [-1, 0, 1], axis) for axis in (0, 1)), ndimage.laplace(means)]
    maps = np.concatenate([(noisy - image) / 2, np.divide(between, 2), 2 * (image - means), 3 * (pilot - image)])
    return (maps / (1 + np.abs(maps) / 2))[:, 1:-1, 1:-1]


def plain_network(layers, planes, variances):
    levels = np.sqrt(variances.mean(axis=(1, 2)))
    each = [plain_inputs(*planes[:, c] / level)[: 7 if c else 15] for c, level in enumerate(levels)]
    maps = np.concatenate(each)
    shifts = layers[0][0] @ correction.grain_of(variances)
    for depth, (weights, biases) in enumerate(layers[1:]):
        if depth == 2:
            fine, maps = maps, np.array([in_cells(one).mean(axis=0) for one in maps])
        taps = sliding_window_view(np.pad(maps, [(0, 0), (1, 1), (1, 1)]), (3, 3), (1, 2))
        maps = np.einsum("oiab,iyxab->oyx", weights[:, : len(maps)], taps, optimize=True)
        maps += (biases + shifts[: len(biases)])[:, None, None]
        shifts = shifts[len(biases) :]
        if depth == 4:
            maps = fine + maps.repeat(2, 1).repeat(2, 2)
        elif depth < len(layers) - 2:
            maps = maps.clip(0)
    raw = np.array([maps[8 * c : 8 * c + 4] + maps[8 * c + 4 : 8 * c + 8] * own[:4] for c, own in enumerate(each)])
    rows, columns = raw.shape[2:]
    raw = raw.reshape(-1, 2, 2, rows, columns).transpose(0, 3, 1, 4, 2).reshape(-1, 2 * rows, 2 * columns)
    return (levels[:, None, None] * raw / (1 + np.abs(raw) / 8))[:, *map(slice, planes.shape[2:])]


def change(layers, planes, variances, views=1):
    return correction.correction(layers, correction.Evidence.under_noise(*planes, variances), views)


@pytest.mark.parametrize(("size", "shape"), [("small", (1, 13, 9)), ("small", (3, 70, 131)), ("large", (3, 30, 41))])
def test_the_network(size, shape, rng):
    layers, planes = fitted.layers(f"correction-{size}"), rng.normal(size=(3, *shape))
    variances = rng.uniform(0.2, 2, (shape[0], 8, 8)) * rng.uniform(0.5, 2, (shape[0], 1, 1))
    plain = plain_network(layers, planes, variances)
    np.testing.assert_allclose(change(layers, planes, variances), plain, atol=2e-4)
    mirrored = plain_network(layers, planes[..., ::-1, ::-1], variances)[..., ::-1, ::-1]
    np.testing.assert_allclose(change(layers, planes, variances, 2), (plain + mirrored) / 2, atol=2e-4)


def test_blocks_and_cores_leave_no_seams(rng, monkeypatch):
    given = fitted.layers("correction-small"), rng.normal(size=(3, 1, 150, 171)), np.ones((1, 8, 8))
    with threads.limit(1):
        whole = change(*given)
    with threads.limit(3):
        np.testing.assert_array_equal(change(*given), whole)
    monkeypatch.setattr(correction, "LARGEST", (8, 8))
    np.testing.assert_allclose(change(*given), whole, atol=1e-4)


def test_the_correction_is_bounded_by_the_noise(rng):
    planes = 1e6 * rng.standard_cauchy((3, 3, 40, 40))
    assert 0 < np.abs(change(fitted.layers("correction-small"), planes, np.full((3, 8, 8), 4.0))).max() < 8 * 2
