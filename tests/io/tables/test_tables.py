"""Tables and GeoJSON that could be read two ways are read right, or say what was taken."""

import json
from pathlib import Path

import numpy as np
import pytest
import rasterio
from PIL import Image

POINTS = [
    (x, y, round(5 + 0.2 * x - 0.1 * y, 3)) for x, y in np.random.default_rng(1).uniform(0, (40, 20), (30, 2)).round(1)
]
PLANE = 5 + 0.2 * np.arange(1, 40, 2) - 0.1 * np.arange(19, 0, -2)[:, None]
GRID = "-q -o o.npy --bounds 0 0 40 20 --cell 2"
READINGS = (50 + 9 * np.sin(np.arange(40) / 5) + np.random.default_rng(2).normal(0, 1, 40)).round(2)
DAYS = [str(np.datetime64("2021-01-15") + np.timedelta64(k, "D")) for k in range(40)]


def save(header, rows, delimiter=","):
    lines = [*header.splitlines(), *(",".join(map(str, row)) for row in rows)]
    Path("a.csv").write_text("".join(line.replace(",", delimiter) + "\n" for line in lines))


@pytest.mark.parametrize("delimiter", [",", ";", " "])
@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("id,x,y,z", lambda k, x, y, z: (f"{'#P'[k % 2]}{k}", x, y, z)),
        ("id,x,y,z", lambda k, x, y, z: (f"#{k}", x, y, z)),
        ("# made today\n# north,east,elev", lambda k, x, y, z: (y, x, z)),
        ("#,x,y,z", lambda k, x, y, z: (k, x, y, z)),
        ("# survey,of,site", lambda k, x, y, z: (x, y, z)),
        ("y,x,z\nft,ft,ft", lambda k, x, y, z: (y, x, z)),
        ("x,y,z,nx,ny,nz", lambda k, x, y, z: (x, y, z, -0.195, 0.098, 0.976)),
        ("x,y,z", lambda k, x, y, z: (x, y, z) if k % 9 else (f"#{x}", y, 999)),
    ],
)
def test_points_are_read_right(run, header, row, delimiter):
    save(header, [row(k, *point) for k, point in enumerate(POINTS)], delimiter)
    assert not run(f"reconstruct a.csv {GRID}").err
    np.testing.assert_allclose(np.load("o.npy"), PLANE, atol=0.01)


@pytest.mark.parametrize(
    ("header", "row", "words", "status"),
    [
        ("", lambda k, x, y, z: (k + 100, x, y, z, 7), ["--columns"], 1),
        ("x,y,elev,depth", lambda k, x, y, z: (x, y, z, 2), ["'elev'", "'depth'", "--columns"], 0),
        ("id,x,y,z", lambda k, x, y, z: (f"{'#' * (k == 4)}P{k}", x, y, z), ["#", "line 6"], 0),
    ],
)
def test_doubt_is_said(run, header, row, words, status):
    save(header, [row(k, *point) for k, point in enumerate(POINTS)])
    said = run(f"reconstruct a.csv {GRID}", status=status).err
    assert all(word in said for word in words)
    assert said.count("\n") == 1


@pytest.mark.parametrize("label", ["Sum", ""])
def test_a_row_of_sums_is_no_point(run, label):
    save("name,x,y,z", [*(("P", *point) for point in POINTS), (label, *np.sum(POINTS, axis=0).round(2))])
    assert "line 32" in run(f"reconstruct a.csv {GRID}").err
    np.testing.assert_allclose(np.load("o.npy"), PLANE, atol=0.01)


def geojson(place, more, **members):
    features = [
        {
            "type": "Feature",
            "properties": {"elev": z, **more},
            "geometry": {"type": "Point", "coordinates": place(k, x, y)},
        }
        for k, (x, y, z) in enumerate(POINTS)
    ]
    Path("a.geojson").write_text(json.dumps({"type": "FeatureCollection", **members, "features": features}))


def test_geojson_heights_and_systems(run):
    geojson(lambda k, x, y: [x, y, 3 * (k == 0)], {}, name="planar")
    run(f"reconstruct a.geojson {GRID}")
    np.testing.assert_allclose(np.load("o.npy"), PLANE, atol=0.01)
    geojson(lambda k, x, y: [x, y, 99], {}, name="planar")
    assert "--field" in run(f"reconstruct a.geojson {GRID}").err
    for offset, more, system in ((0, {"kind": "planar"}, "EPSG:4326"), (4e5, {"crs": "local"}, None)):
        geojson(lambda k, x, y, offset=offset: [x + offset, y], more)
        run("reconstruct a.geojson -o o.tif --size 9 9")
        with rasterio.open("o.tif") as file:
            assert file.crs == system


@pytest.mark.parametrize(
    ("header", "lead", "footer"),
    [
        (",0", lambda k: [k], []),
        ("date,620", lambda k: [DAYS[k]], []),
        ("year,month,day,flow", lambda k: map(int, DAYS[k].split("-")), []),
        ("", lambda k: map(int, DAYS[k].split("-")), []),
        (",t,volts", lambda k: [k, 1_600_000_000 + k * k], []),
        ("date,rain", lambda k: [DAYS[k]], [("Total", 2000.5), ("Mittel", 50.5)]),
        ("t,rain", lambda k: [k], [("", READINGS.sum().round(2))]),
        ("0", lambda k: [], []),
    ],
)
def test_only_readings_change(run, header, lead, footer):
    save(header, [*((*lead(k), value) for k, value in enumerate(READINGS)), *footer])
    run("denoise a.csv -o o.csv")
    before, after = (Path(name).read_text().splitlines() for name in ("a.csv", "o.csv"))
    changed = [k for k, (a, b) in enumerate(zip(before, after)) if a != b]
    assert len(changed) > 30
    assert changed[0] >= bool(header)
    assert changed[-1] < len(before) - len(footer)
    assert [line.split(",")[:-1] for line in before] == [line.split(",")[:-1] for line in after]


def test_a_gap_in_the_first_row_and_a_number_as_a_name(run):
    save("date,620,station", [(day, value if k else "", "weir") for k, (day, value) in enumerate(zip(DAYS, READINGS))])
    assert list(run("denoise a.csv -o o.csv --column 620 --json").row["columns"]) == ["620"]
    assert Path("o.csv").read_text().splitlines()[:2] == ["date,620,station", "2021-01-15,,weir"]


def test_messages_stay_short(run):
    save("", [np.arange(20_000) / 7])
    Path("deep.toml").write_text("spacing = " + "[" * 4000 + "]" * 4000)
    Path("long.toml").write_text("[params]\nweight = " + "9" * 500)
    for line, status, word in (
        ("denoise a.csv", 1, "one row"),
        ("reconstruct a.csv -o o.tif", 1, "more"),
        ("denoise a.csv --config deep.toml", 2, "deep.toml"),
        ("denoise a.csv --config long.toml", 2, "long.toml"),
    ):
        error = run(line, status=status).err
        assert word in error
        assert len(error) < 300
    save("x,y,z", POINTS)
    assert "larger --cell" in run("reconstruct a.csv -o o.tif --cell 1e-320", status=1).err
    Image.fromarray(np.eye(24, dtype="u1")).save("画像.png")
    assert run("compare 画像.png --reference 画像.png --result 画像.png --figure f.png -q").err.count("\n") == 1
