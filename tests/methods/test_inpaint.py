"""Inpainting models against CVXPY and closed forms, and masks through the command."""

from pathlib import Path

import cvxpy as cp
import imagecodecs
import numpy as np
import pytest
import rasterio
from PIL import Image
from reference import check_gradient, differences, hessian, lengths, minimiser, psnr, rms, squares, tgv, total
from scipy import ndimage
from skimage import data
from skimage.restoration import inpaint_biharmonic

import tvrestore
from tvrestore import registry
from tvrestore.jobs.degrade import damage
from tvrestore.methods.inpaint import mumford_shah

METHODS = [name for name in registry.names("inpaint") if 2 in registry.get("inpaint", name).dims]
NOISELESS = {
    "exemplar",
    "joint-interpolation",
    "level-lines",
    "nonlocal-biharmonic",
    "patch-match",
    "structure-texture",
}
TIGHT = {"tol": 1e-9, "max_iter": 20_000, "channel_axis": None}
ENERGIES = {
    "harmonic": lambda d, u: squares(d, u),
    "biharmonic": lambda d, u: squares(hessian(d), u),
    "tv": lambda d, u: total(d, u),
    "llt": lambda d, u: total(hessian(d), u),
}


def case(shape):
    rng = np.random.default_rng(3)
    return 100 * ndimage.gaussian_filter(rng.normal(size=shape), 1) + rng.normal(0, 5, shape), rng.random(shape) < 0.4


def box(shape, *spans):
    mask = np.zeros(shape, bool)
    mask[spans] = True
    return mask


@pytest.mark.parametrize("shape", [(30,), (9, 10), (5, 5, 6), (22, 23)])
@pytest.mark.parametrize("weight", [0, 4])
@pytest.mark.parametrize("method", ENERGIES)
def test_convex_fills_reach_the_least_energy(method, weight, shape):
    (f, hole), u = case(shape), cp.Variable(np.prod(shape))
    known, energy = np.flatnonzero(~hole), ENERGIES[method](differences(shape), u)
    energy = weight * energy + cp.sum_squares(u[known] - f.flat[known]) / 2 if weight else energy
    minimiser(energy, u, [] if weight else [u[known] == f.flat[known]])
    least, u.value = (
        energy.value,
        tvrestore.inpaint(f, hole, method, weight=weight, **{**TIGHT, "tol": 1e-7}).image.ravel(),
    )
    assert energy.value == pytest.approx(least, rel=1e-5)


@pytest.mark.parametrize("method", ["tv-stokes", "modified-tv-stokes", "curl-free"])
def test_two_step_fills_reach_the_least_energy(method):
    (f, hole), d = case((8, 9)), differences((8, 9))
    u, v, known = cp.Variable(72), cp.Variable(72), np.flatnonzero(~hole)
    pinned = [u[known] == f.flat[known]]
    start = minimiser(squares(hessian(d), u), u, pinned)
    touching = [abs(a) @ (~hole).ravel() > 0 for a in d]
    fit = sum(cp.sum_squares(cp.multiply(at, a @ (v - start))) for at, a in zip(touching, d)) / 2
    guide = minimiser(3 * total(hessian(d), v) + fit, v)
    slopes = np.array([a @ guide for a in d])
    normals = slopes / np.sqrt((slopes**2).sum(axis=0) + 25)
    energy = {
        "tv-stokes": total(d, u) - sum(n @ (a @ u) for n, a in zip(normals, d)),
        "modified-tv-stokes": cp.sum(lengths([a @ u - s for a, s in zip(d, slopes)])),
        "curl-free": squares(d, u - guide),
    }[method]
    minimiser(energy, u, pinned)
    result = tvrestore.inpaint(f, hole, method, delta=3, **({"eps": 5} if method == "tv-stokes" else {}), **TIGHT)
    least, u.value = energy.value, result.image.ravel()
    assert energy.value == pytest.approx(least, rel=1e-3)


@pytest.mark.parametrize("weight", [0, 4])
def test_tgv_against_cvxpy(weight):
    (f, hole), u = case((8, 9)), cp.Variable(72)
    known, prior = np.flatnonzero(~hole), tgv(differences((8, 9)), 1, 1.5, u)
    energy = weight * prior + cp.sum_squares(u[known] - f.flat[known]) / 2 if weight else prior
    minimiser(energy, u, [] if weight else [u[known] == f.flat[known]])
    least = energy.value
    found = tvrestore.inpaint(f, hole, "tgv", weight=weight, ratio=1.5, **TIGHT).image
    minimiser(energy, u, [u == found.ravel()])  # over w alone; a corner of the hole has many minimisers
    assert energy.value == pytest.approx(least, rel=1e-5)


def test_a_wide_hole_in_tiles_obeys_the_stopping_rule(rng):
    image = ndimage.gaussian_filter(rng.normal(size=(400, 400)), 12)
    hole = box((400, 400), slice(120, 260), slice(120, 260))
    assert not tvrestore.inpaint(image, hole, "biharmonic", max_iter=1, memory="50MB").converged


def test_colour_channels_share_one_norm():
    f, hole, u, d = case((3, 7, 8))[0], case((7, 8))[1], cp.Variable((3, 56)), differences((7, 8))
    energy, known = total(d, u[0], u[1], u[2]), np.flatnonzero(~hole)
    minimiser(energy, u, [u[:, known] == f.reshape(3, -1)[:, known]])
    least, u.value = (
        energy.value,
        tvrestore.inpaint(f, hole, "tv", **{**TIGHT, "channel_axis": 0}).image.reshape(3, -1),
    )
    assert energy.value == pytest.approx(least, rel=1e-5)


@pytest.mark.parametrize("curvature", [0, 0.7])
def test_mumford_shah_gradient(curvature, rng):
    params = mumford_shah.Params(contrast=1, width=1.3, curvature=curvature, weight=0)
    laplacian = sum(a.T @ a for a in differences((5, 6)))
    check_gradient(mumford_shah.objective(rng.random(30), laplacian, params), rng.random(30), rng)


@pytest.mark.parametrize("curvature", [0, 0.5])
def test_mumford_shah_keeps_an_edge_that_harmonic_blurs(curvature):
    edge, hole = 200.0 * box((40, 40), slice(20)), box((40, 40), slice(10, 30), slice(17, 23))
    result = tvrestore.inpaint(edge, hole, "mumford-shah", curvature=curvature)
    assert result.history[-1].energy < result.history[0].energy
    assert rms(result.image, edge) < 0.7 * rms(tvrestore.inpaint(edge, hole, "harmonic").image, edge)


@pytest.mark.filterwarnings("error:values of magnitude")
@pytest.mark.parametrize("method", METHODS)
def test_constants_known_cells_and_what_lay_beneath(method, astronaut, rng):
    hole = box((48, 48), slice(0, 9), slice(0, 12)) | box((48, 48), slice(20, 27), slice(30, 48))
    np.testing.assert_allclose(tvrestore.inpaint(np.where(hole, 0, 77.0), hole, method).image, 77, atol=1e-4)
    image = astronaut[:48, :48] / 7
    first, second = (tvrestore.inpaint(np.where(hole[..., None], junk, image), hole, method) for junk in (np.nan, 1e9))
    np.testing.assert_array_equal(first.image, second.image)
    np.testing.assert_array_equal(first.image[~hole], image[~hole])
    assert rms(first.image[hole], image[hole]) < 1.5 * image.std()
    for shape in ((1, 9), (2, 2)):
        assert np.isfinite(tvrestore.inpaint(rng.random(shape), box(shape, 0, 1), method).image).all()


@pytest.mark.parametrize("method", ["biharmonic", "llt", "oriented-biharmonic"])
def test_ramps(method):
    ramp = np.add.outer(np.arange(90.0), 2 * np.arange(90.0))
    assert np.abs(tvrestore.inpaint(ramp, box((90, 90), slice(20, 70), slice(15, 75)), method).image - ramp).max() < 0.3


def test_multigrid_work_does_not_grow_with_the_hole(rng):
    counts = []
    for side in (60, 480):
        field = ndimage.zoom(rng.normal(size=(8, 8)), (side + 40) / 8)
        counts.append(tvrestore.inpaint(field, np.pad(np.ones((side, side), bool), 20), "biharmonic").iterations)
    assert counts[1] <= 2 * counts[0]


def test_exemplar_continues_bricks():
    y, x = np.indices((120, 120))
    bricks = np.where((y % 12 < 2) | ((x + 12 * (y // 12)) % 24 < 2), 220.0, 90.0)
    hole = box(bricks.shape, slice(40, 80), slice(40, 80))
    assert np.mean(np.abs(tvrestore.inpaint(bricks, hole, "exemplar").image - bricks)[hole] < 1) > 0.95


def test_cahn_hilliard_joins_a_stripe():
    stripe, hole = 255.0 * box((64, 64), slice(27, 37)), box((64, 64), slice(12, 52), slice(24, 40))
    image = tvrestore.inpaint(stripe, hole, "cahn-hilliard").image
    assert image[30:34].min() > 200
    assert image[:22].max() < 50
    assert image[42:].max() < 50


@pytest.mark.parametrize("kind", [(0.08, 0, 0, 0), (0, 0, 0, 0.8)])
def test_default_beats_scikit_image(kind, rng):
    camera = data.camera()[::2, ::2].astype(float)
    hole = damage.holes(camera.shape, rng, *kind)
    assert psnr(tvrestore.inpaint(camera, hole).image, camera) > psnr(inpaint_biharmonic(camera, hole), camera) + 0.4


@pytest.mark.parametrize("method", sorted(set(METHODS) - NOISELESS - {"cahn-hilliard"}))
def test_sigma_denoises_too(method, camera, rng):
    clean = camera[:64, :64]
    noisy, hole = clean + rng.normal(0, 20, clean.shape), damage.holes(clean.shape, rng, 0.05, 0, 0, 0)
    assert psnr(tvrestore.inpaint(noisy, hole, method, sigma=20).image, clean) > psnr(noisy, clean) + 3


def test_gaps_per_band_and_gaps_outside_the_mask(rng):
    bands = np.stack([np.add.outer(np.arange(60.0), k * np.arange(60.0)) for k in (1, 2, 3)], axis=-1)
    gappy = bands.copy()
    gappy[20:25, 20:25, 0] = gappy[26:40, 22:30, 2] = np.nan
    np.testing.assert_allclose(tvrestore.inpaint(gappy).image, bands, atol=0.2)
    image = tvrestore.inpaint(gappy, box((60, 60), slice(20, 25), slice(20, 25))).image
    assert np.isnan(image[26:40, 22:30, 2]).all()
    assert np.nanmax(np.abs(image - bands)) < 0.5


@pytest.fixture
def scratched(run, astronaut):
    Image.fromarray(astronaut.astype(np.uint8)).save("clean.png")
    run("degrade clean.png -o a.png --scratches 0.03 --text 0.02 --blocks 0.02 --mask m.png")
    run("inpaint a.png --mask m.png -o expected.png")
    return np.asarray(Image.open("m.png")) > 0


@pytest.mark.parametrize("shares", [(0.01, 0, 0, 0), (0, 0.03, 0, 0), (0, 0, 0.05, 0)])
def test_damage_covers_the_share_asked_for(shares):
    found = [damage.holes((1500, 2000), np.random.default_rng(seed), *shares).mean() for seed in range(12)]
    assert sum(shares) <= min(found)
    assert max(found) < 1.15 * sum(shares)


def same_as_expected(name):
    np.testing.assert_array_equal(Image.open(name), Image.open("expected.png"))


MASKS = {
    "bits.png": lambda m: Image.fromarray(m),
    "ones.png": lambda m: Image.fromarray(m.astype(np.uint8)),
    "deep.png": lambda m: Image.fromarray(m * np.uint16(65535)),
    "red.png": lambda m: Image.fromarray(m[..., None] * np.uint8([255, 0, 0])),
    "layer.png": lambda m: Image.fromarray(m[..., None] * np.uint8([0, 0, 0, 255])),
    "opaque.png": lambda m: Image.fromarray(m).convert("RGBA"),
    "soft.png": lambda m: Image.fromarray(ndimage.gaussian_filter(m * 255.0, 0.45).astype(np.uint8)),
    "saved.jpg": lambda m: Image.fromarray(m).convert("L"),
}


@pytest.mark.parametrize("name", MASKS)
def test_masks_as_people_make_them(run, scratched, name):
    MASKS[name](scratched).save(name)
    run(f"inpaint a.png --mask {name}")
    same_as_expected("a.inpainted.png")


def test_colour_transparency_inversion_and_growth(run, scratched):
    pixels = np.array(Image.open("a.png"))
    assert scratched.mean() == pytest.approx(0.07, abs=0.03)
    pixels[scratched] = (250, 6, 255)
    Image.fromarray(pixels).save("painted.png")
    run("inpaint painted.png --mask-color #ff00ff -o b.png")
    same_as_expected("b.png")
    Image.fromarray(np.dstack([pixels, ~scratched * np.uint8(255)])).save("erased.png")
    run("inpaint erased.png -o b.png")
    np.testing.assert_array_equal(Image.open("b.png"), Image.open("expected.png").convert("RGBA"))
    Image.fromarray(~scratched).save("inverse.png")
    run("inpaint a.png --mask inverse.png --invert-mask -o b.png")
    same_as_expected("b.png")
    assert "--invert-mask" in run("inpaint a.png --mask inverse.png -m harmonic").err
    grown = run("inpaint a.png --mask m.png --grow 1 --json").row["hole"]
    assert grown == ndimage.binary_dilation(scratched, np.ones((3, 3))).mean()


def test_empty_full_and_misfit_masks(run, scratched):
    for name, image in {
        "empty": Image.new("L", (128, 128)),
        "full": Image.new("L", (128, 128), 255),
        "small": Image.new("L", (9, 8)),
    }.items():
        image.save(f"{name}.png")
    assert "mask is empty" in run("inpaint a.png --mask empty.png -o b.png").err
    np.testing.assert_array_equal(Image.open("b.png"), Image.open("a.png"))
    assert "whole image" in run("inpaint a.png --mask full.png", status=1).err
    assert "8×9" in run("inpaint a.png --mask small.png", status=1).err


def test_mask_folders_are_matched_by_name(run, scratched):
    for folder, name, source in (("in", "x.png", "a.png"), ("in", "y.png", "a.png"), ("masks", "x.bmp", "m.png")):
        Path(folder).mkdir(exist_ok=True)
        Image.open(source).save(f"{folder}/{name}")
    assert "y.png" in run("inpaint in --mask masks -o out", status=1).err
    same_as_expected("out/x.png")
    run("inpaint in --mask m.png -o out")
    same_as_expected("out/y.png")


def test_16_bit_colour(run, scratched, rng):
    deep = np.asarray(Image.open("a.png")) * np.uint16(256) + rng.integers(0, 256, (128, 128, 3), np.uint16)
    imagecodecs.imwrite("deep.png", deep)
    run("inpaint deep.png --mask m.png -o b.png")
    filled = imagecodecs.imread("b.png")
    np.testing.assert_array_equal(filled[~scratched], deep[~scratched], strict=True)
    assert rms(filled / 256, np.asarray(Image.open("expected.png"))) < 1


def test_geotiff_voids(run):
    plane = np.add.outer(np.arange(50.0), np.arange(60.0)).astype(np.float32)
    void, sea = box(plane.shape, slice(20, 30), slice(25, 35)), box(plane.shape, slice(None), slice(8))
    place = {"crs": "EPSG:32633", "transform": rasterio.Affine(10, 0, 5e5, 0, -10, 6e6), "nodata": -9999}
    with rasterio.open("a.tif", "w", "GTiff", 60, 50, 1, dtype="float32", **place) as file:
        file.write(np.where(void | sea, -9999, plane), 1)
    run("inpaint a.tif --inner-only -o inner.tif")
    run("inpaint a.tif -o all.tif")
    with rasterio.open("inner.tif") as inner, rasterio.open("all.tif") as every:
        assert (inner.crs, inner.transform, inner.nodata, inner.dtypes[0]) == (*place.values(), "float32")
        np.testing.assert_allclose(inner.read(1), np.where(sea, -9999, plane), atol=0.1)
        assert every.read_masks(1).all()


@pytest.mark.parametrize("method", sorted(set(METHODS) - NOISELESS))
def test_sigma_with_no_hole_only_denoises(method, rng):
    clean = 200.0 * box((32, 32), slice(16))
    noisy = clean + rng.normal(0, 30, clean.shape)
    assert rms(tvrestore.inpaint(noisy, np.zeros((32, 32), bool), method, sigma=30).image, clean) < rms(noisy, clean)


@pytest.mark.parametrize("method", sorted(NOISELESS))
def test_a_method_with_no_model_of_noise_refuses_sigma(method, camera):
    with pytest.raises(tvrestore.ParameterError, match="noise"):
        tvrestore.inpaint(camera[:64, :64], box((64, 64), slice(20, 25), slice(20, 25)), method, sigma=20)


def test_sigma_alone_gets_a_method_that_denoises(camera, rng):
    noisy = camera[:64, :64] + rng.normal(0, 20, (64, 64))
    result = tvrestore.inpaint(noisy, box((64, 64), slice(20, 25), slice(20, 25)), sigma=20)
    assert psnr(result.image, camera[:64, :64]) > psnr(noisy, camera[:64, :64]) + 3


@pytest.mark.parametrize("sigma", [None, 1])
@pytest.mark.parametrize("method", ["tgv", "tv"])
def test_a_hole_keeps_its_own_level_beside_a_larger_one(method, sigma, rng):
    image = rng.normal(100.0 * (np.arange(128) >= 30)[:, None], 1, (128, 128))
    hole = np.zeros(image.shape, bool)
    hole[:20, -20:] = hole[40:120, 20:100] = True
    assert abs(tvrestore.inpaint(image, hole, method, sigma=sigma).image[:20, -20:].mean()) < 3
