"""Surveys and grids as older programs write them."""

import json
import struct
from pathlib import Path

import laspy
import numpy as np
import pyogrio.raw
import pytest
import rasterio
from samples import SAME, gdal_values

X, Y = np.random.default_rng(0).uniform(0, 100, (2, 200))
Z = 50 + 0.2 * X + 0.1 * Y
BUILD = "-o o.tif --size 30 30"


def cloud(name, keys, text=None):
    las = laspy.create(point_format=1, file_version="1.2")
    las.x, las.y, las.z = X, Y, Z
    table = [1, 1, 0, len(keys), *(number for key, value in keys for number in (key, 0, bool(key), value))]
    if keys:
        las.vlrs.append(laspy.VLR("LASF_Projection", 34735, "", struct.pack(f"<{len(table)}H", *table)))
    if text:
        las.vlrs.append(laspy.VLR("LASF_Projection", 2112, "", text))
    las.write(name)


@pytest.mark.parametrize(("padding", "text"), [([(0, 0)], None), ([], b"''\0"), ([], b"no such system\0")])
def test_untidy_keys_still_give_the_system(run, padding, text):
    cloud("a.las", [(1024, 1), (3072, 32633), *padding], text)
    run(f"reconstruct a.las {BUILD}")
    assert rasterio.open("o.tif").crs.to_epsg() == 32633


def test_an_unreadable_system_is_named(run):
    cloud("a.las", [], b"no such system\0")
    assert "coordinate system cannot be read" in run(f"reconstruct a.las {BUILD}").err


def test_the_old_compressor_is_named(run):
    cloud("a.laz", [])
    content = bytearray(Path("a.laz").read_bytes())
    content[content.index(b"laszip encoded") + 52] = 1
    Path("a.laz").write_bytes(content)
    assert "unchunked compressor" in run(f"reconstruct a.laz {BUILD}", status=1).err


def test_an_old_prj_and_a_rounded_marker(run):
    header = "ncols 3\nnrows 2\nxllcorner 500000\nyllcorner 6000000\ncellsize 10\nNODATA_value -3.40282346639e+38\n"
    Path("a.asc").write_text(header + "1.5 2 -3.4028235e+38\n4 5 6\n")
    Path("a.prj").write_text(
        "Projection    UTM\nZone          33\nDatum         WGS84\nUnits         METERS\nParameters\n"
    )
    run(f"denoise a.asc -o o.tif {SAME}")
    assert rasterio.open("o.tif").crs.to_epsg() == 32633
    assert np.array_equal(gdal_values("o.tif")[0], [[1.5, 2, np.nan], [4, 5, 6]], equal_nan=True)


def spots(name, scale, **options):
    shapes = np.array([struct.pack("<BIdd", 1, 1, scale * x, scale * y) for x, y in zip(X, Y)], object)
    pyogrio.raw.write(name, shapes, [Z], ["elev"], geometry_type="Point", **options)


@pytest.mark.filterwarnings("ignore:'crs' was not provided")
def test_what_cannot_be_degrees_is_planar(run):
    spots("a.shp", 70, crs="EPSG:4326")
    assert "cannot be the degrees" in run(f"reconstruct a.shp {BUILD}").err
    assert 48 < gdal_values("o.tif").min() < gdal_values("o.tif").max() < 82
    spots("a.gpkg", 0.5, layer_options={"SRID": "0"})
    run(f"reconstruct a.gpkg {BUILD}")
    assert rasterio.open("o.tif").crs is None


def test_quoted_coordinates(run):
    features = [
        {"type": "Feature", "properties": {"z": f"{z}"}, "geometry": {"type": "Point", "coordinates": [f"{x}", f"{y}"]}}
        for x, y, z in zip(X, Y, Z)
    ]
    Path("a.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    run(f"reconstruct a.geojson {BUILD}")
    assert gdal_values("o.tif").mean() == pytest.approx(65, abs=0.5)


def drawing(*entities):
    pairs = [(0, "SECTION"), (2, "ENTITIES"), *(pair for one in entities for pair in one), (0, "ENDSEC"), (0, "EOF")]
    Path("a.dxf").write_text("".join(f"{code}\n{value}\n" for code, value in pairs))


def ring(places, height, *more):
    head = [(0, "LWPOLYLINE"), (100, "AcDbEntity"), (8, "0"), *more, (100, "AcDbPolyline"), (90, len(places)), (70, 1)]
    return [*head, (38, height), *(pair for x, y in places for pair in ((10, x), (20, y)))]


def contour(radius):
    turn = np.linspace(0, 2 * np.pi, 30, endpoint=False)
    return ring(500 + radius * np.column_stack([np.cos(turn), np.sin(turn)]), 120 - radius)


HILL = [contour(radius) for radius in range(20, 101, 20)]
FRAME = [(380, 380), (620, 380), (620, 620), (380, 620)]


@pytest.mark.parametrize(
    ("extra", "width", "is_warned"),
    [(ring(FRAME, 0, (67, 1)), 200, False), (ring(FRAME, 0), 200, True), (contour(120), 240, False)],
    ids=["paper space", "frame", "shore"],
)
def test_only_ground_is_fitted(run, extra, width, is_warned):
    drawing(*HILL, extra)
    said = run(f"reconstruct a.dxf {BUILD}").err
    assert 29 * rasterio.open("o.tif").res[0] == pytest.approx(width)
    assert ("height 0" in said) == is_warned


def test_a_mesh_of_faces_gives_its_vertices(run):
    head = [
        (0, "POLYLINE"),
        (100, "AcDbEntity"),
        (8, "0"),
        (100, "AcDbPolyFaceMesh"),
        (66, 1),
        (70, 64),
        (71, 4),
        (72, 2),
    ]
    corners = [[(0, "VERTEX"), (10, x), (20, y), (30, 10 + x / 10), (70, 192)] for x in (0, 90) for y in (0, 90)]
    faces = [[(0, "VERTEX"), (10, 0), (20, 0), (30, 0), (70, 128), (71, k), (72, 2), (73, 3)] for k in (1, 4)]
    drawing(head, *corners, *faces, [(0, "SEQEND")])
    run(f"reconstruct a.dxf {BUILD}")
    assert gdal_values("o.tif")[0, 0, [0, -1]] == pytest.approx([10, 19], abs=0.1)
