"""Surfaces: the models against CVXPY and known shapes, and the files against GDAL."""

import json
import struct
from pathlib import Path

import cvxpy as cp
import numpy as np
import pyogrio
import pytest
import rasterio
import rasterio.warp
from matplotlib import cbook
from PIL import Image
from reference import minimiser, rms
from scipy import ndimage
from scipy.interpolate import RBFInterpolator
from skimage.measure import find_contours

import tvrestore
from tvrestore.jobs.degrade import damage

TIGHT = {"tol": 1e-9, "max_iter": 6_000}
UTM = rasterio.Affine(10, 0, 500_000, 0, -10, 6_000_000)
Y, X = np.mgrid[:64, :64] - 31.5
HILL = 300 * np.exp(-((X[:48] - 8) ** 2 + (Y[:48] + 12) ** 2) / 400) + X[:48] + 2 * Y[:48] + 200


def linear(function, shape):
    """The matrix of a linear function of a grid."""
    return np.column_stack([np.ravel(function(unit.reshape(shape))) for unit in np.eye(np.prod(shape))])


def free(shape, steps, *orders):
    def difference(u):
        for axis, order in enumerate(orders):
            pad = [(order // 2, min(order, 1)) if a == axis else (0, 0) for a in (0, 1)]
            u = np.pad(np.diff(u, order, axis), pad) / steps[axis] ** order
        return u

    return linear(difference, shape)


class Small:
    shape, steps = (15, 16), (1.0, 1.5)

    def __init__(self):
        rng = np.random.default_rng(2)
        self.points = np.column_stack([rng.uniform(1, 13, (14, 2)), rng.normal(0, 10, 14)])
        self.vectors = np.column_stack([rng.uniform(1, 13, (6, 2)), rng.normal(0, 2, (6, 2))])
        self.u = cp.Variable(240)
        self.grad = [free(self.shape, self.steps, *o) for o in ((1, 0), (0, 1))]
        self.hess = [f * free(self.shape, self.steps, *o) for f, o in ((1, (2, 0)), (1, (0, 2)), (2**0.5, (1, 1)))]
        self.misfit = self.at(self.points[:, :2]) @ self.u - self.points[:, 2]
        self.slopes = [self.at(self.vectors[:, :2] - half) @ g for half, g in zip(np.eye(2) / 2, self.grad)]

    def at(self, places):
        return linear(lambda u: ndimage.map_coordinates(u, places.T, order=1), self.shape)

    def lengths(self, operators, u):
        return cp.norm(cp.vstack([a @ u for a in operators]), axis=0)

    def mismatch(self, u):
        return cp.sum(cp.norm(cp.vstack([s @ u for s in self.slopes]) - self.vectors[:, 2:].T, axis=0))

    def check(self, energy, method, rel=1e-4, **params):
        minimiser(energy, self.u)
        least = energy.value
        result = tvrestore.reconstruct(self.shape, self.points, method=method, spacing=self.steps, **params, **TIGHT)
        self.u.value = result.image.ravel()
        assert energy.value == pytest.approx(least, rel=rel)


def test_terrain_matches_cvxpy():
    s = Small()
    coefficients = np.linalg.lstsq(np.column_stack([np.ones(14), s.points[:, :2]]), s.points[:, 2])[0]
    plane = np.tensordot(coefficients[1:], np.indices(s.shape), 1).ravel()
    energy = sum(2 * cp.sum_squares(a @ s.u) for a in s.hess) + sum(
        0.1 * cp.sum_squares(a @ (s.u - plane)) for a in s.grad
    )
    s.check(
        energy + 30 * cp.sum_squares(s.misfit), "terrain", 1e-7, bending=2, tension=0.1, fit=30, stretch=1, margin=0
    )


def test_sparse_tv_matches_cvxpy():
    s = Small()
    energy = (
        cp.sum(s.lengths(s.hess, s.u) + 0.1 * s.lengths(s.grad, s.u)) + 3 * s.mismatch(s.u) + 2 * cp.norm1(s.misfit)
    )
    s.check(energy, "sparse-tv", vectors=s.vectors, h=0.1, slopes=3, theta=2)


def test_vector_matching_matches_cvxpy_with_a_map():
    s, g = Small(), np.linspace(1, 2, 240)
    normals = s.vectors[:, 2:] / np.hypot(*s.vectors[:, 2:].T)[:, None]
    tangents = np.column_stack([s.vectors[:, :2], normals[:, ::-1] * [1, -1]])
    up, along = (sum(cp.multiply(v, m @ s.u) for v, m in zip(way.T, s.slopes)) for way in (normals, tangents[:, 2:]))
    energy = (
        g @ s.lengths(s.hess, s.u) + 0.1 * cp.sum(s.lengths(s.grad, s.u)) - 0.4 * cp.sum(up) + 2 * cp.sum_squares(along)
    )
    params = {"g": g.reshape(s.shape), "h": 0.1, "alpha": 0.4, "tangent": 2, "theta": 3}
    s.check(energy + 3 * cp.sum_squares(s.misfit), "vector-matching", vectors=s.vectors, tangents=tangents, **params)


def test_tv_h1_curl_free_matches_cvxpy():
    s, v = Small(), cp.Variable(240)

    def blend(operators, u, share):
        return (1 - share) * cp.sum(s.lengths(operators, u)) + share / 2 * sum(cp.sum_squares(a @ u) for a in operators)

    guide = minimiser(blend(s.hess, v, 0.4) + 3 * s.mismatch(v), v)
    params = {"smooth_field": 0.4, "smooth_surface": 0.7, "scale": 2, "slopes": 3, "theta": 2}
    s.check(
        blend(s.grad, s.u - guide, 0.7) + 2 * cp.norm1(s.misfit), "tv-h1-curl-free", 1e-3, vectors=s.vectors, **params
    )


@pytest.mark.parametrize("method", ["terrain", "vector-matching", "sparse-tv", "tv-h1-curl-free"])
@pytest.mark.parametrize("shape", [(30, 41), (3, 90)])
def test_a_plane_comes_back(method, shape, rng):
    plane, places = (
        np.tensordot([2, -3], np.indices(shape), 1) + 1e4,
        rng.uniform(0, 1, (25, 2)) * np.subtract(shape, 1),
    )
    vectors = np.column_stack([places, np.tile([2, -3], (25, 1))])
    options = {"alpha": 0} if method == "vector-matching" else {}
    result = tvrestore.reconstruct(
        shape, np.column_stack([places, places @ [2, -3] + 1e4]), None, method, vectors=vectors, **options
    )
    assert np.abs(result.image - plane).max() < 0.1


def test_a_plane_comes_back_from_contours():
    plane = 2 * Y + X
    assert np.abs(tvrestore.reconstruct(plane.shape, contours=damage.contours(plane, 40)).image - plane).max() < 0.01


@pytest.fixture(scope="module")
def jacksboro():
    return cbook.get_sample_data("jacksboro_fault_dem.npz")["elevation"].astype(float)


@pytest.mark.parametrize(("interval", "allowed"), [(50, 8.5), (100, 23.0)])
def test_jacksboro_from_contours(jacksboro, interval, allowed):
    result = tvrestore.reconstruct(jacksboro.shape, contours=damage.contours(jacksboro, interval, 0.5))
    assert result.converged
    assert rms(result.image, jacksboro) < allowed
    slopes = [np.hypot(*np.gradient(surface)) for surface in (result.image, jacksboro)]
    assert np.mean(slopes[0][slopes[1] > 10] < 2) < 0.06  # terraces are flats; a bare thin plate has 18%


@pytest.mark.parametrize(("noise", "share"), [(0, 1.005), (30, 0.96)])
def test_samples_match_thin_plate_splines_and_noise_is_not_chased(jacksboro, noise, share, rng):
    places, checked = np.argwhere(rng.random(jacksboro.shape) < 0.02), np.argwhere(jacksboro)[::11]
    heights = jacksboro[*places.T] + rng.normal(0, noise, len(places))
    ours = tvrestore.reconstruct(jacksboro.shape, np.column_stack([places, heights])).image[*checked.T]
    assert rms(ours, jacksboro[*checked.T]) <= share * rms(
        RBFInterpolator(places, heights)(checked), jacksboro[*checked.T]
    )


@pytest.mark.parametrize("radius", [np.hypot(X, Y), np.maximum(abs(X), abs(Y))])
def test_cone_and_pyramid(radius):
    shape = 100 - 3 * radius
    lines = [
        (level, line[:: (-1) ** k]) for k, level in enumerate((20, 50, 80)) for line in find_contours(shape, level)
    ]
    ours, smooth = (tvrestore.reconstruct(shape.shape, None, lines, m).image for m in ("vector-matching", "terrain"))
    assert rms(ours, shape) < min(1.0, 0.7 * rms(smooth, shape))
    gentle, steep = (
        tvrestore.reconstruct(shape.shape, None, lines, "vector-matching", alpha=a).image for a in (0, 0.9)
    )
    assert np.ptp(steep) > np.ptp(gentle)


def write_raster(name, values, transform=UTM, crs="EPSG:32633", **tags):
    with rasterio.open(name, "w", "GTiff", *values.shape[::-1], 1, crs, transform, "float32", nodata=-9999) as file:
        file.write(values.astype(np.float32), 1)
        file.update_tags(**tags)


def read_raster(name):
    with rasterio.open(name) as file:
        return file.read(1), file.transform, file.crs


@pytest.fixture
def site(run):
    write_raster("dem.tif", HILL)
    run("degrade dem.tif -o lines.geojson --contours 20")
    run("degrade dem.tif -o points.csv --samples 0.2")


@pytest.mark.parametrize("name", ["lines.geojson", "lines.gpkg", "lines.shp"])
def test_gdal_finds_the_surface_in_place(run, site, name):
    meta, _, shapes, columns = pyogrio.raw.read("lines.geojson")
    if name != "lines.geojson":
        pyogrio.raw.write(name, shapes, columns, ["Hoehe"], geometry_type="LineString", crs=meta["crs"])
        assert "Hoehe" in run(f"reconstruct {name} -o out.tif --field elev", status=1).err
    row = run(
        f"reconstruct {name} -o out.tif --cell 10 --reference dem.tif --json",
        *(["--field", "hoehe"] if name != "lines.geojson" else []),
    ).row
    values, transform, crs = read_raster("out.tif")
    assert transform.almost_equals(UTM)
    assert crs == "EPSG:32633"
    assert values.dtype == np.float32
    assert row["rmse"] == pytest.approx(rms(values, HILL), abs=1e-3)
    assert row["rmse"] < 2
    assert row["misfit"] < 0.2


@pytest.mark.parametrize(
    ("transform", "tags"),
    [
        (UTM, {"AREA_OR_POINT": "Point"}),
        (UTM * rasterio.Affine.rotation(20), {}),
        (rasterio.Affine(8, 0, 500_000, 0, 12, 5_999_500), {}),
    ],
)
def test_like_has_no_half_cell_shift(run, transform, tags, rng):
    write_raster("like.tif", HILL, transform, **tags)
    x, y = transform * tuple(rng.uniform(1, 47, (2, 30)))
    rows = [f"{b};{a};{(a - 5e5) - 2 * (b - 6e6)}".replace(".", ",") for a, b in zip(x, y)]
    Path("p.csv").write_text("\n".join(["NORTHING;Easting (m);Elev", *rows]))
    run("reconstruct p.csv --like like.tif -o out.tif")
    values, found, crs = read_raster("out.tif")
    x, y = transform * tuple(np.indices(HILL.shape)[::-1] + 0.5)
    assert found.almost_equals(transform)
    assert crs == "EPSG:32633"
    assert np.abs(values - (x - 5e5) + 2 * (y - 6e6)).max() < 0.01


def test_inputs_are_reprojected_and_degrees_are_unequal(run, site):
    content = json.loads(Path("lines.geojson").read_text())
    for feature in content["features"]:
        line = rasterio.warp.transform_geom("EPSG:32633", "EPSG:4326", feature["geometry"])["coordinates"]
        feature["geometry"] = {
            "type": "MultiLineString",
            "coordinates": [[[*p, feature["properties"]["elev"]] for p in line]],
        }
        feature["properties"] = {}
    del content["crs"]
    Path("degrees.geojson").write_text(json.dumps(content), "utf-8-sig")
    assert (
        run("reconstruct degrees.geojson points.csv --like dem.tif -o out.tif --reference dem.tif --json").row["rmse"]
        < 1
    )
    assert "degrees" in run("reconstruct degrees.geojson --cell 10 -o out.tif", status=1).err
    run("reconstruct degrees.geojson --cell 10 --crs EPSG:32633 -o out.tif")
    assert read_raster("out.tif")[1].almost_equals(UTM, 0.01)
    run("reconstruct degrees.geojson --size 40 40 -o out.tif")
    from tvrestore import io

    assert io.read(Path("out.tif")).place.spacing == pytest.approx((470 / 39, 630 / 39), rel=0.01)


def test_polygons_and_spot_heights(run):
    def feature(kind, coordinates, z):
        return {"type": "Feature", "properties": {"ELEV": z}, "geometry": {"type": kind, "coordinates": coordinates}}

    ring = [[1000, 1000], [1040, 1000], [1040, 1040], [1000, 1040], [1000, 1000]]
    shapes = [
        feature("MultiPolygon", [[ring]], 10),
        feature("Point", [1020, 1030], "30"),
        feature("Point", [1010, 1010], None),
    ]
    Path("a.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": shapes}))
    assert "1 feature(s) have no height" in run("reconstruct a.geojson --cell 1 -o out.npy").err
    surface = np.load("out.npy")
    assert surface[10, 20] == pytest.approx(30, abs=0.5)
    assert np.abs(surface[-1] - 10).max() < 0.5
    Path("a.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": [*shapes, {"type": "feature"}]}))
    assert "1 feature(s) are malformed" in run("reconstruct a.geojson --cell 1 -o out.npy").err
    Path("a.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": shapes[:1]}))
    assert "every contour is at 10" in run("reconstruct a.geojson -o out.npy", status=1).err


def test_rasters_with_gaps_or_a_mask(run, site, rng):
    gaps = rng.random(HILL.shape) < 0.8
    write_raster("gaps.tif", np.where(gaps, -9999, HILL))
    Image.fromarray(gaps).save("mask.png")
    run("reconstruct gaps.tif -o a.tif")
    run("reconstruct dem.tif --mask mask.png -o b.tif")
    values, transform, _ = read_raster("a.tif")
    assert transform == UTM
    assert rms(values, HILL) < 0.5
    assert (values == read_raster("b.tif")[0]).all()


def test_png_mesh_preview_and_maps(run, site):
    assert "the cell is" in run("reconstruct points.csv -o auto.npy --mesh a.obj").err
    row = run("reconstruct points.csv --like dem.tif -o out.png --mesh a.ply --preview p.png --json").row
    with Image.open("out.png") as image:
        assert rms(np.asarray(image) * float(image.text["scale"]) + row["offset"], HILL) < 0.5
    header, _, body = Path("a.ply").read_bytes().partition(b"end_header\n")
    assert b"element face 5922" in header
    assert struct.unpack_from("<3d", body) == pytest.approx((500_005, 5_999_995, HILL[0, 0]), abs=2)
    assert Path("a.obj").read_text().count("v ") == np.load("auto.npy").size
    assert Image.open("p.png").width > 500
    np.save("g.npy", np.full(HILL.shape, 2.0))
    for value, name in (("g.npy", "a"), (2, "b")):
        run(f"reconstruct lines.geojson --like dem.tif -m vector-matching -p g={value} -o {name}.npy")
    np.testing.assert_allclose(np.load("a.npy"), np.load("b.npy"), atol=0.01)


def test_rows_with_only_a_vector(run):
    Path("a.csv").write_text("a,b,c,d,e\n0,0,5,,\n10,0,,1,2\n0,10,,1,2\n10,10,,1,2\n")
    assert run("reconstruct a.csv --columns a,b,c,d,e --cell 0.5 -o out.npy --json").row["method"] == "sparse-tv"
    assert np.load("out.npy")[[0, 0, -1], [0, -1, -1]] == pytest.approx([25, 35, 15], abs=0.2)


@pytest.mark.parametrize(
    ("text", "flags", "status", "message"),
    [
        ("0 0 1\n1 1 2\n", "", 1, "at least 3"),
        ("0 0 1\n1 1 2\n2 2 5\n", "", 1, "collinear"),
        ("0 0 1\n9 0 2\n0 9 5\n", "--cell 1e-7", 1, "larger --cell"),
        ("0 0 1\n9 0 2\n0 9 5\n", "--cell 1 --bounds 50 50 60 60", 1, "outside the grid"),
        ("0 0 1\n9 0 2\n0 9 5\n99 99 0\n", "--cell 1 --bounds -1 -1 10 10", 0, "1 point(s) lie outside"),
        ("0 0 1\n9 0 2\n0 9 5\n0 9 7\n", "", 0, "another height"),
        ("p,q,r,s\n0,0,1,1\n", "", 1, "--columns"),
        ("0 0 1\n9 0 2\n0 9 5\n", "--cell 1 --size 5 5", 2, "one of"),
    ],
)
def test_awkward_data(run, text, flags, status, message):
    Path("a.xyz").write_text(text)
    assert message in run(f"reconstruct a.xyz -o out.tif {flags}", status=status).err
    assert Path("out.tif").exists() == (status == 0)
