"""Surveys as they come: blunders, cliffs, lakes, bounds, the date line, LiDAR, and grids too large for memory."""

import json
import lzma
from pathlib import Path

import numpy as np
import pytest
import tifffile
from matplotlib import cbook
from scipy import ndimage

import tvrestore

GRID = "--cell 1 --bounds 0 0 64 64"
Y, X = np.mgrid[63.5:0:-1, 0.5:64]


def rms(errors):
    return np.sqrt(np.nanmean(errors**2))


def hills(x, y):
    return 100 + 20 * np.sin(x / 9) * np.cos(y / 11) + 0.3 * x


def table(path, surface=hills, count=400, seed=0, box=(0, 0, 64, 64)):
    x, y = np.random.default_rng(seed).uniform(box[:2], box[2:], (count, 2)).T
    points = np.column_stack([x, y, surface(x, y)])
    np.savetxt(path, points, "%.4f", ",", header="x,y,z", comments="")
    return points


def shapes(path, *features):
    listed = [
        {"type": "Feature", "properties": properties, "geometry": {"type": kind, "coordinates": coordinates}}
        for kind, coordinates, properties in features
    ]
    Path(path).write_text(json.dumps({"type": "FeatureCollection", "name": "planar", "features": listed}))


def circle(radius):
    turns = np.arange(121) % 120 * np.pi / 60
    return (32 + radius * np.column_stack([np.cos(turns), np.sin(turns)])).tolist()


@pytest.fixture
def built(run):
    def build(line):
        outcome = run(f"reconstruct {line} -o out.tif")
        return tifffile.imread("out.tif"), outcome.err

    return build


@pytest.fixture(scope="module")
def dem():
    return cbook.get_sample_data("jacksboro_fault_dem.npz")["elevation"].astype(float)


def samples(surface, share, seed=0):
    cells = np.random.default_rng(seed).choice(surface.size, int(share * surface.size), replace=False)
    return np.column_stack([*np.unravel_index(cells, surface.shape), surface.flat[cells]])


@pytest.mark.parametrize("wild", ["-9999", "-32768", "1250.75"])
def test_a_wild_height_is_named_and_left_out(built, wild):
    table("a.csv")
    clean, said = built(f"a.csv {GRID}")
    assert "warning" not in said
    Path("a.csv").write_text(Path("a.csv").read_text() + f"30,30,{wild}\n")
    surface, said = built(f"a.csv {GRID}")
    assert wild in said
    assert "line 402" in said
    assert np.abs(surface - clean).max() < 0.01
    assert np.abs(built(f"a.csv {GRID} --keep-blunders")[0] - clean).max() > 5


def test_a_row_of_sums_does_not_widen_the_grid(built):
    points = table("a.csv", count=60)
    Path("a.csv").write_text(Path("a.csv").read_text() + ",".join(map("{:.4f}".format, points.sum(axis=0))) + "\n")
    assert "line 62" in built("a.csv")[1]


@pytest.mark.parametrize("seed", range(2))
def test_blunders_cost_real_terrain_little_and_the_error_estimate_is_fair(dem, seed, caplog):
    dem, rng = dem[:200, :200], np.random.default_rng(seed)
    points = samples(dem, 0.02, seed)
    clean = tvrestore.reconstruct(dem.shape, points, validate=True)
    assert not caplog.records or "wild" not in caplog.text
    assert clean.details["validation_rmse"] == pytest.approx(rms(clean.image - dem), rel=0.2)
    points[:8, 2] += rng.choice([-1, 1], 8) * rng.uniform(500, 3000, 8)
    assert rms(tvrestore.reconstruct(dem.shape, points).image - dem) < 1.1 * rms(clean.image - dem)


@pytest.mark.parametrize("seed", range(4))
def test_showers_are_no_blunders_and_rain_is_not_negative(built, seed):
    def rain(x, y):
        return np.maximum(60 * np.sin(x / 7) * np.sin(y / 8) - 12, 0)

    table("a.csv", rain, 150, seed)
    free, (bounded, said) = built(f"a.csv {GRID}")[0], built(f"a.csv {GRID} --min 0")
    assert "wild" not in said
    assert free.min() < -1
    assert bounded.min() >= 0
    assert rms(bounded - rain(X, Y)) < 1.05 * rms(free - rain(X, Y))
    assert np.abs(bounded - free.clip(0)).max() > 0.3  # the bound shapes the surface, and is no clip
    assert built(f"a.csv {GRID} --min -1 --max 40")[0].max() <= 40


def test_a_surface_jumps_at_a_bent_break_line(built):
    def edge(y):
        return 25 + np.abs(y - 30) / 2

    def cliff(x, y):
        return hills(x, y) + 40 * (x > edge(y))

    table("a.csv", cliff, 700)
    shapes("cliff.geojson", ("LineString", [[edge(y), y] for y in (0.0, 30.0, 64.0)], {}))
    away = np.abs(X - edge(Y)) > 1.7
    assert rms((built(f"a.csv {GRID} --breaklines cliff.geojson")[0] - cliff(X, Y))[away]) < 0.4
    assert rms((built(f"a.csv {GRID}")[0] - cliff(X, Y))[away]) > 1


def test_a_lake_is_level_with_its_shore(built):
    shapes("basin.geojson", *(("LineString", circle(r), {"elev": 3.0 * r}) for r in range(15, 46, 5)))
    shapes("lake.geojson", ("Polygon", [circle(15)], {}))
    lake = built(f"basin.geojson {GRID} --flat lake.geojson")[0][np.hypot(X - 32, Y - 32) < 14]
    assert np.ptp(lake) < 0.01
    assert lake.mean() == pytest.approx(45, abs=0.5)


def test_no_ground_is_invented_outside_a_boundary_or_far_from_data(built):
    points = table("a.csv", box=(0, 0, 30, 64))
    shapes("b.geojson", ("Polygon", [[[2, 2], [28, 2], [28, 20], [10, 20], [10, 60], [2, 60], [2, 2]]], {}))
    inside = (X > 2) & (Y > 2) & (((X < 28) & (Y < 20)) | ((X < 10) & (Y < 60)))
    whole = built(f"a.csv {GRID}")[0]
    np.testing.assert_allclose(built(f"a.csv {GRID} --boundary b.geojson")[0], np.where(inside, whole, np.nan), 1e-6)
    distance = np.hypot(X[..., None] - points[:, 0], Y[..., None] - points[:, 1]).min(axis=-1)
    np.testing.assert_array_equal(np.isnan(built(f"a.csv {GRID} --max-distance 5")[0]), distance > 5)


@pytest.mark.parametrize("west", [-180, 0])
def test_a_global_grid_has_no_seam(built, west):
    def field(x, y):
        return 10 * np.sin(np.radians(2 * x) + 1) * np.cos(np.radians(y))

    table("a.csv", field, 300, box=(-180, -60, 180, 60))
    surface, said = built(f"a.csv --crs EPSG:4326 --bounds {west} -60 {west + 360} 60 --cell 4 --wrap")
    truth = field(*np.meshgrid(np.arange(west + 2, west + 360, 4), np.arange(58, -60, -4)))
    assert np.abs(surface[:, 0] - surface[:, -1]).max() < 1.5 * np.abs(truth[:, 0] - truth[:, -1]).max()
    assert rms(surface - truth) < 0.3
    assert "pole" not in said
    assert "pole" in built(f"a.csv --crs EPSG:4326 --bounds {west} -62 {west + 360} 90 --cell 4 --wrap")[1]


def test_longitudes_a_turn_apart_are_one_place(built):
    points = table("a.csv", box=(172, -22, 188, -12))
    points[points[:, 0] > 180, 0] -= 360
    np.savetxt("b.csv", points, "%.4f", ",", header="x,y,z", comments="")
    a, b = (built(f"{name}.csv --crs EPSG:4326 --bounds 172 -22 188 -12 --cell 0.25")[0] for name in "ab")
    np.testing.assert_allclose(a, b, atol=1e-3)


def test_drawings_and_compressed_tables_give_the_same_surface(built):
    table("a.csv")
    Path("a.csv.xz").write_bytes(lzma.compress(Path("a.csv").read_bytes()))
    np.testing.assert_allclose(built(f"a.csv.xz {GRID}")[0], built(f"a.csv {GRID}")[0], 1e-6)
    shapes("a.geojson", *(("LineString", circle(r), {"elev": 50.0 - r}) for r in (8, 16, 24, 30)))
    codes = [0, "SECTION", 2, "ENTITIES"]
    for r in (8, 16):
        codes += [0, "LWPOLYLINE", 8, "c", 90, 121, 70, 0, 38, 50 - r]
        codes += [item for x, y in circle(r) for item in (10, x, 20, y)]
    for r in (24, 30):
        codes += [0, "POLYLINE", 8, "c", 66, 1, 70, 8]
        codes += [item for x, y in circle(r) for item in (0, "VERTEX", 8, "c", 10, x, 20, y, 30, 50 - r, 70, 32)]
        codes += [0, "SEQEND"]
    Path("a.dxf").write_text("\n".join(map(str, [*codes, 0, "ENDSEC", 0, "EOF", ""])))
    np.testing.assert_allclose(built(f"a.dxf {GRID}")[0], built(f"a.geojson {GRID}")[0], atol=0.01)


@pytest.mark.parametrize("name", ["a.las", "a.laz"])
def test_lidar_gives_the_ground_in_its_own_system(built, name):
    import laspy
    import rasterio
    from laspy.vlrs.known import WktCoordinateSystemVlr

    points, trees = table("a.csv", count=3000), np.arange(3000) % 3 == 0
    cloud = laspy.create(point_format=6)
    cloud.header.vlrs.append(WktCoordinateSystemVlr(rasterio.CRS.from_epsg(32616).to_wkt()))
    cloud.x, cloud.y, cloud.z = (points + np.outer(trees, [0, 0, 15])).T
    cloud.classification = np.where(trees, 5, 2)
    cloud.write(name)
    assert rms(built(f"{name} {GRID}")[0] - hills(X, Y)) < 0.1
    assert rms(built(f"{name} {GRID} --classes 5")[0] - hills(X, Y) - 15) < 0.2
    with rasterio.open("out.tif") as written:
        assert written.crs.to_epsg() == 32616


def test_tiles_agree_with_the_whole_across_a_wide_gap(dem):
    truth = ndimage.zoom(dem[:200, :200], 2)
    points = samples(truth, 0.04)
    points = points[np.hypot(points[:, 0] - 200, points[:, 1] - 200) > 45]
    whole, tiled = (tvrestore.reconstruct(truth.shape, points, memory=size) for size in ("1GB", "60MB"))
    assert "tiles" not in whole.details
    assert tiled.details["tiles"] >= 4
    assert rms(tiled.image - truth) < 1.02 * rms(whole.image - truth)
    assert np.abs(ndimage.laplace(tiled.image - whole.image))[5:-5, 5:-5].max() < 0.1 * rms(np.diff(truth))


@pytest.mark.parametrize(
    ("name", "model", "more"),
    [
        ("b.tif", "--breaklines cliff.geojson --max 150", ""),
        ("b.asc", "--max 130", ""),
        ("b.nc", "", ""),
        ("b.zarr", "", "--scheduler local"),
    ],
)
def test_a_tiled_surface_reaches_each_format_with_its_constraints(run, built, name, model, more):
    import rasterio
    import zarr

    table("a.csv", lambda x, y: hills(x, y) + 30 * (x > 50) * ("cliff" in model), 2500)
    shapes("lake.geojson", ("Polygon", [circle(6)], {}))
    shapes("edge.geojson", ("Polygon", [circle(31)], {}))
    shapes("cliff.geojson", ("LineString", [[50, 0], [50, 64]], {}))
    line = "a.csv --cell 0.32 --bounds 0 0 64 64 --crs EPSG:32616 --flat lake.geojson --boundary edge.geojson"
    line += f" {model}"
    assert run(f"reconstruct {line} --memory 20MB --jobs 1 --json -o {name} {more}").row["tiles"] > 1
    if name == "b.zarr":
        surface = zarr.open(name)[:]
    else:
        with rasterio.open(name) as written:
            surface = written.read(1, masked=True).filled(np.nan)
            assert tuple(written.bounds) == pytest.approx((0, 0, 64, 64), abs=1e-6)
    np.testing.assert_allclose(surface, built(line)[0], atol=0.2)


def test_gdals_flags_are_answered_with_ours(run):
    assert "--cell" in run("reconstruct a.csv -o a.tif -tr 1 1", status=2).err
    assert "--bounds" in run("reconstruct a.csv -o a.tif -te 0 0 1 1", status=2).err
