"""LiDAR as it is delivered: in folders, in feet, with water, and with no classes."""

import struct
from pathlib import Path

import laspy
import numpy as np
import pyproj
import pytest
import rasterio
from reference import rms
from samples import gdal_values

import tvrestore
from tvrestore.tasks.reconstruct import bare_earth

WEST, SOUTH = 500_000, 4_400_000
METRES = "EPSG:26913+5703"
GRID = f"--cell 1 --bounds {WEST} {SOUTH} {WEST + 60} {SOUTH + 60} -o o.tif"
X, Y = np.meshgrid(np.arange(60) + 0.5, np.arange(60)[::-1] + 0.5)


def land(x, y):
    return 300 + 0.2 * x + 2 * np.sin(x / 11) * np.cos(y / 13)


def scatter(rng, count=5000, side=60):
    return rng.uniform(0, side, (2, count))


def save(name, x, y, z, classes=2, crs=METRES, returns=1, keys=()):
    header = laspy.LasHeader(point_format=6, version="1.4")
    header.scales = [0.001] * 3
    header.offsets = [one.min() // 1 if len(one) else 0 for one in (x, y, z)]
    if keys:
        table = [1, 1, 0, len(keys), *(number for key, value in keys for number in (key, 0, 1, value))]
        header.vlrs.append(laspy.VLR("LASF_Projection", 34735, "", struct.pack(f"<{len(table)}H", *table)))
    else:
        header.add_crs(pyproj.CRS(crs))
    file = laspy.LasData(header)
    file.x, file.y, file.z = x, y, z
    file.classification = np.broadcast_to(classes, len(x)).astype("u1")
    file.return_number = np.broadcast_to(returns, len(x)).astype("u1")
    Path(name).parent.mkdir(exist_ok=True)
    file.write(name)


def surface():
    return gdal_values("o.tif")[0]


@pytest.mark.parametrize(
    ("where", "is_declared"),
    [
        ({"crs": "EPSG:2232+6360"}, True),
        ({"keys": [(1024, 1), (3072, 2232), (4096, 5703), (4099, 9003)]}, True),
        ({"crs": "EPSG:2232"}, False),
    ],
    ids=["text", "keys", "undeclared"],
)
def test_a_folder_of_tiles_in_feet_and_metres(run, rng, where, is_declared):
    x, y = scatter(rng)
    west = x < 30
    save("tiles/a.laz", x[west] + WEST, y[west] + SOUTH, land(x, y)[west])
    in_feet = pyproj.Transformer.from_crs(26913, 2232, always_xy=True).transform(x[~west] + WEST, y[~west] + SOUTH)
    save("tiles/b.laz", *in_feet, land(x, y)[~west] * 3937 / 1200, **where)
    save("tiles/empty.laz", *np.empty((3, 0)))
    said = run(f"reconstruct tiles {GRID}").err
    assert rms(surface(), land(X, Y)) < 0.02
    assert "from feet to metres" in said
    assert ("warning" in said) != is_declared


def test_water_is_ground(run, rng):
    def basin(x, y):
        return 300 + 0.4 * np.maximum(np.hypot(x - 30, y - 30) - 18, 0)

    x, y = scatter(rng)
    save("a.laz", x + WEST, y + SOUTH, basin(x, y), np.where(basin(x, y) > 300, 2, 9))
    assert "warning" not in run(f"reconstruct a.laz {GRID}").err
    assert np.abs(surface() - basin(X, Y)).max() < 0.2
    said = run(f"reconstruct a.laz {GRID} --classes 2").err
    assert "--max-distance" in said
    assert "--validate" in said
    assert "warning" not in run(f"reconstruct a.laz {GRID} --classes 2 --max-distance 5").err


def test_first_returns_give_the_top(run, rng):
    x, y = np.tile(scatter(rng), 2)
    is_first = np.arange(len(x)) < len(x) // 2
    save("a.laz", x + WEST, y + SOUTH, land(x, y) + 12 * is_first, np.where(is_first, 5, 2), returns=2 - is_first)
    run(f"reconstruct a.laz {GRID} --returns first")
    assert rms(surface(), land(X, Y) + 12) < 0.02


def test_align(run, rng):
    x, y = rng.uniform(1.3, 40.7, (2, 900))
    save("a.laz", x + WEST, y + SOUTH, land(x, y))
    run("reconstruct a.laz --cell 4 --align -o o.tif")
    assert rasterio.open("o.tif").bounds == (WEST, SOUTH, WEST + 44, SOUTH + 44)


def test_classed_ground_loses_no_point(run, rng):
    x, y = scatter(rng)
    save("a.laz", x + WEST, y + SOUTH, land(x, y) + 40 * (np.arange(len(x)) == 7))
    assert run(f"reconstruct a.laz {GRID} --json").row["blunders"] == []


def town(rng, side, ground=land):
    """Points, and which are ground: a wood, a hall that takes a quarter of the side, and echoes under the ground."""
    x, y = scatter(rng, 2 * side**2, side)
    z = ground(x, y)
    from_trunk = np.min([np.hypot(x - east, y - north) for east, north in rng.uniform(0, side, (side // 4, 2))], axis=0)
    z += ((from_trunk < 5) & (rng.random(len(x)) < 0.8)) * rng.uniform(2, 15, len(x))
    is_hall = (np.abs(x - side / 2) < side / 6) & (np.abs(y - side / 3) < side / 8)
    z[is_hall] = ground(x, y)[is_hall].max() + 5
    z[:5] = ground(x, y)[:5] - 20
    return np.column_stack([x, y, rng.normal(z, 0.03)]), z == ground(x, y)


@pytest.mark.parametrize(("crs", "unit"), [("EPSG:26913", 1), ("EPSG:2232", 1200 / 3937)], ids=["metres", "feet"])
def test_the_ground_is_found_in_any_unit(run, rng, crs, unit):
    points, _ = town(rng, 60)
    save("a.laz", *(points / unit).T, 1, crs)
    line = f"reconstruct a.laz --size 60 60 --bounds 0 0 {60 / unit} {60 / unit} -o o.tif"
    assert "--find-ground" in run(line).err
    run(line, "--find-ground")
    assert rms(surface() * unit, land(X, Y)) < 0.1


def test_a_bare_cloud_with_no_classes_draws_no_warning(run, rng):
    x, y = scatter(rng)
    save("a.laz", x + WEST, y + SOUTH, 3 * land(x, y), 0)
    assert "warning" not in run(f"reconstruct a.laz {GRID}").err


@pytest.mark.parametrize(
    "ground",
    [land, lambda x, y: 0.7 * y + land(x, y), lambda x, y: land(x, y) + 10 * (y > 130 + 0.1 * x)],
    ids=["gentle", "steep", "cliff"],
)
@pytest.mark.parametrize("block", [500, 60], ids=["whole", "blocks"])
def test_slopes_cliffs_and_wide_roofs(rng, monkeypatch, ground, block):
    monkeypatch.setattr(bare_earth, "BLOCK", block)
    points, is_ground = town(rng, 180, ground)
    found = bare_earth.find(points)
    assert np.mean(found[~is_ground]) < 0.002
    assert np.mean(found[is_ground]) > 0.97


def test_the_function_finds_the_ground_too(rng):
    points, _ = town(rng, 60)
    found = tvrestore.reconstruct((30, 30), points / [2, 2, 1], spacing=(2, 2), find_ground=True).image
    assert rms(found, land(*2.0 * np.indices((30, 30)))) < 0.1


@pytest.mark.parametrize("joined_by", ["ramp", "bank"])
def test_a_roof_that_meets_the_ground_on_one_side(rng, joined_by):
    x, y = scatter(rng, 30_000, 170)
    is_roof = (np.abs(x - 80) < 25) & (np.abs(y - 70) < 30)
    z = 0.1 * x if joined_by == "bank" else 8 * (np.abs(x - 80) < 4) * (y > 100) * np.clip((160 - y) / 60, 0, 1)
    found = bare_earth.find(np.column_stack([x, y, np.where(is_roof, 12 if joined_by == "bank" else 8, z)]))
    assert found[is_roof].mean() < 0.01
    assert found[~is_roof].mean() > 0.95


@pytest.mark.parametrize("order", ["a.las b.las", "b.las a.las"])
def test_a_tile_with_no_vertical_unit_in_either_order(run, rng, order):
    x, y = scatter(rng)
    west = x < 30
    save("a.las", WEST + x[west], SOUTH + y[west], land(x, y)[west] * 3937 / 1200, crs="EPSG:26913+6360")
    save("b.las", WEST + x[~west], SOUTH + y[~west], land(x, y)[~west], crs="EPSG:26913")
    run(f"reconstruct {order} {GRID}")
    assert np.ptp(surface() / land(X, Y)) < 0.01


def test_tables_in_feet_and_in_metres_are_seen_to_differ(run, rng):
    x, y = scatter(rng, 1000)
    points = np.column_stack([x, y, land(x, y)])
    np.savetxt("a.xyz", points[x < 30])
    for factor in (1, 1 / 0.3048):
        np.savetxt("b.xyz", points[x >= 30] * [1, 1, factor])
        assert ("b.xyz: the heights are 3.3 times" in run("reconstruct a.xyz b.xyz --cell 2 -o o.tif").err) == (
            factor > 1
        )


def test_a_tile_of_roof_alone_and_returns_with_no_numbers(run, rng):
    x, y = scatter(rng)
    is_roof = np.hypot(x - 30, y - 30) < 5
    save("tiles/a.las", WEST + x[~is_roof], SOUTH + y[~is_roof], land(x, y)[~is_roof], returns=0)
    save("tiles/b.las", WEST + x[is_roof], SOUTH + y[is_roof], land(x, y)[is_roof] + 9, classes=6)
    assert "b.las: no ground points" in run(f"reconstruct tiles {GRID}").err
    assert np.abs(surface() - land(X, Y)).max() < 1
    assert "a.las: its returns are not numbered" in run(f"reconstruct tiles --returns first {GRID}").err
