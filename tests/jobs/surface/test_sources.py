"""The files that surveys come in, what they may not refer to, and places that cannot be right."""

import json
import sqlite3
import struct
import threading
import zipfile
from contextlib import closing
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import laspy
import numpy as np
import pyogrio.raw
import pytest
import rasterio

from tvrestore.tasks.reconstruct import strays

UNIT = np.random.default_rng(1).uniform(0, 1, (60, 2))
HEIGHTS = 100 + 30 * UNIT[:, 0] + 10 * UNIT[:, 1]
DEGREES = np.column_stack([UNIT / 100 + [10, 50], HEIGHTS])
UTM = np.column_stack([UNIT * 40 + [5e5, 4e6], HEIGHTS])


def table(name, rows, header="x,y,z"):
    np.savetxt(name, rows, "%.9f", "," if header else " ", header=header, comments="")


def layer(name, driver):
    shapes = np.array([struct.pack("<BI3d", 1, 0x80000001, *row) for row in DEGREES], object)  # Point Z
    fields = ([HEIGHTS], ["ele"]) if driver == "GPX" else ([], [])
    pyogrio.raw.write(name, shapes, *fields, driver=driver, geometry_type="Point Z", crs="EPSG:4326")


def surface():
    with rasterio.open("o.tif") as raster:
        return raster.read(1), raster.bounds


def assert_is_the_plane():
    with rasterio.open("o.tif") as raster:
        assert raster.crs.is_geographic
        assert [value for (value,) in raster.sample(DEGREES[:, :2])] == pytest.approx(HEIGHTS, abs=0.6)


@pytest.mark.parametrize(
    ("name", "driver"),
    [
        ("a.gpx", "GPX"),
        ("a.kml", "KML"),
        ("a.kmz", "LIBKML"),
        ("a.gml", "GML"),
        ("a.xml", "GML"),
        ("a.geojsonl", "GeoJSONSeq"),
        ("a.sqlite", "SQLite"),
        ("a.gpkg", "GPKG"),
        ("a.gdb", "OpenFileGDB"),
        ("a.gmt", "OGR_GMT"),
    ],
)
def test_vector_formats(run, name, driver):
    if driver not in pyogrio.list_drivers(write=True):
        pytest.skip("this GDAL lacks the driver")
    layer(name, driver)
    before = {*Path().iterdir()}
    assert "left out" not in run(f"reconstruct {name} -o o.tif").err
    assert_is_the_plane()
    assert {*Path().iterdir()} - before == {Path("o.tif")}


def test_a_zipped_shapefile(run):
    layer("a.shp", "ESRI Shapefile")
    with zipfile.ZipFile("site.zip", "w") as archive:
        for path in Path().glob("a.*"):
            archive.write(path)
    run("reconstruct site.zip -o o.tif")
    assert_is_the_plane()


def test_a_gpx_track_has_its_heights_in_its_points(run):
    points = "".join(f'<trkpt lon="{x}" lat="{y}"><ele>{z}</ele></trkpt>' for x, y, z in DEGREES)
    Path("a.gpx").write_text(f'<?xml version="1.0"?><gpx version="1.1"><trk><trkseg>{points}</trkseg></trk></gpx>')
    assert "left out" not in run("reconstruct a.gpx -o o.tif").err
    assert_is_the_plane()


def test_a_kml_label_on_the_ground_is_no_height(run):
    rows = [*DEGREES, *(DEGREES[:9] + 1e-4) * [1, 1, 0]]
    marks = "".join(f"<Placemark><Point><coordinates>{x},{y},{z}</coordinates></Point></Placemark>" for x, y, z in rows)
    Path("a.kml").write_text(f'<kml xmlns="http://www.opengis.net/kml/2.2"><Document>{marks}</Document></kml>')
    assert "9 placemark(s)" in run("reconstruct a.kml -o o.tif").err
    assert_is_the_plane()


def test_a_footprint_in_a_folder_is_passed_over(run):
    Path("site").mkdir()
    table("site/a.csv", UTM)
    layer("site/footprint.kml", "KML")
    assert "footprint.kml: passed over" in run("reconstruct site -o o.tif").err


@pytest.mark.parametrize("name", ["a.vrt", "a.gml", "a.shp", "a.zip"])
def test_a_vrt_is_not_followed_under_any_name(run, name):
    layer("other.geojson", "GeoJSON")
    source = f"<SrcDataSource>{Path('other.geojson').absolute()}</SrcDataSource>"
    text = f'<OGRVRTDataSource><OGRVRTLayer name="other">{source}</OGRVRTLayer></OGRVRTDataSource>'
    if name == "a.zip":
        with zipfile.ZipFile(name, "w") as archive:
            archive.writestr("a.vrt", text)
    else:
        Path(name).write_text(text, "utf-8")
    run(f"reconstruct {name} -o o.tif", status=1)


def test_a_virtual_table_of_another_file_is_refused(run):
    layer("a.sqlite", "SQLite")
    with closing(sqlite3.connect("a.sqlite")) as database, database:
        database.execute("PRAGMA writable_schema = ON")
        sql = "CREATE VIRTUAL TABLE v USING VirtualShape('other', 'UTF-8', 4326)"
        database.execute("INSERT INTO sqlite_master VALUES ('table', 'v', 'v', 0, ?)", [sql])
    assert "refers to other files" in run("reconstruct a.sqlite -o o.tif", status=1).err


@pytest.fixture
def server(monkeypatch):
    """The address of a server of our own, and the requests that reach it."""
    requests = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            requests.append(self.path)
            self.send_error(404)

        do_HEAD = do_GET

    monkeypatch.setenv("no_proxy", "*")  # so that the proxy of last resort does not hide a request
    with HTTPServer(("127.0.0.1", 0), Handler) as own:
        threading.Thread(target=own.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{own.server_port}", requests
        own.shutdown()


def test_links_are_not_followed(run, server):
    url, requests = server
    layer("a.geojson", "GeoJSON")
    link = {"crs": {"type": "link", "properties": {"href": f"{url}/crs"}}}
    Path("a.geojson").write_text(json.dumps(json.loads(Path("a.geojson").read_text()) | link))
    assert "not followed" in run("reconstruct a.geojson -o o.tif").err
    layer("a.kml", "KML")
    network = f"<NetworkLink><Link><href>{url}/more.kml</href></Link></NetworkLink></Document>"
    Path("a.kml").write_text(Path("a.kml").read_text().replace("</Document>", network))
    run("reconstruct a.kml -o o.tif")
    point = "<gml:featureMember><a><g><gml:Point><gml:pos>{} {} {}</gml:pos></gml:Point></g></a></gml:featureMember>"
    Path("a.gml").write_text(
        '<wfs:FeatureCollection xmlns:wfs="http://www.opengis.net/wfs" xmlns:gml="http://www.opengis.net/gml" '
        'xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:schemaLocation="urn:a '
        f'{url}/?SERVICE=WFS&amp;VERSION=1.1.0&amp;REQUEST=DescribeFeatureType&amp;TYPENAME=a">'
        f"{''.join(point.format(*row) for row in UTM)}</wfs:FeatureCollection>"
    )
    run("reconstruct a.gml -o o.tif")
    Path("service.gml").write_text(f"<OGRWFSDataSource><URL>{url}/wfs</URL></OGRWFSDataSource>")
    run("reconstruct service.gml -o o.tif", status=1)
    assert not requests


def test_a_point_list_named_asc(run):
    table("a.asc", UTM, header="")
    table("a.csv", UTM)
    run("reconstruct a.csv -o o.npy")
    run("reconstruct a.asc -o grid.asc")
    np.testing.assert_allclose(np.loadtxt("grid.asc", skiprows=5), np.load("o.npy"), 1e-6)
    run("reconstruct grid.asc -o p.npy")
    assert np.load("p.npy").shape == np.load("o.npy").shape


WILD = {
    "no fix": [[0, 0, 120]],
    "often no fix": [[0, 0, 0]] * 25,
    "swapped": UTM[:12, [1, 0, 2]],
    "slipped digits": [[50_002, 4_000_010, 110], [501_020, 4_000_010, 110], [500_020, 40_000_010, 110]],
}


@pytest.mark.parametrize("kind", WILD)
def test_wild_places_are_left_out_and_named(run, kind):
    table("a.csv", UTM)
    run("reconstruct a.csv -o o.tif")
    clean, bounds = surface()
    table("a.csv", np.r_[WILD[kind], UTM, [[500_020, 4_000_020, 9999]]])
    done = run("reconstruct a.csv -o o.tif --json")
    assert f"{len(WILD[kind])} wild place(s)" in done.err
    assert "(line 2)" in done.err
    assert f"9999 (line {len(WILD[kind]) + 62})" in done.err
    assert len(done.row["blunders"]) == len(WILD[kind]) + 1
    assert surface()[1] == bounds
    np.testing.assert_allclose(surface()[0], clean, atol=1e-3)


@pytest.mark.parametrize("options", ["--keep-blunders", "--bounds 499990 3999990 501100 4001100"])
def test_a_far_control_point_can_be_kept(run, options):
    table("a.csv", np.r_[UTM, [[501_000, 4_001_000, 130]]])
    assert "left out" not in run(f"reconstruct a.csv -o o.tif --cell 10 {options}").err
    assert surface()[1].right > 501_000


def test_a_second_site_is_kept_and_mentioned(run):
    table("a.csv", np.r_[UTM, UTM[:10] + np.array([3000, 3000, 0])])
    said = run("reconstruct a.csv -o o.tif --cell 30").err
    assert "10 place(s) lie far from the rest" in said
    assert surface()[1].right > 503_000


def test_uneven_surveys_have_no_strays(rng):
    for count in (6, 10, 30, 3000):
        for places in (rng.uniform(size=(count, 2)) * [1000, 1], rng.laplace(size=(count, 2))):
            assert not any(map(len, strays.screen(places)))
    plot_in_a_region = np.r_[rng.uniform(size=(1000, 2)), rng.uniform(-500, 500, (30, 2))]
    assert not len(strays.screen(plot_in_a_region)[0])


def cloud(name, rows=UTM, classes=2, version="1.4"):
    file = laspy.create(point_format=6 if version == "1.4" else 1, file_version=version)
    file.x, file.y, file.z = rows.T
    file.classification = np.broadcast_to(classes, len(rows)).astype("u1")
    file.write(name)
    return bytearray(Path(name).read_bytes())


def test_classed_ground_has_wild_places_too(run):
    cloud("a.las", np.r_[UTM, [[0, 0, 0]]])
    for options in ("", "--find-ground"):
        assert "1 wild place(s)" in run(f"reconstruct a.las -o o.tif {options}").err
        assert surface()[1].left > 499_990


@pytest.mark.parametrize(("code", "version", "is_ground"), [(8, "1.2", True), (11, "1.4", True), (11, "1.2", False)])
def test_key_points_and_roads_are_ground(run, code, version, is_ground):
    x, y = (one.ravel() for one in np.mgrid[:20, :20])
    is_bank = abs(x - 10) < 3
    cloud("a.las", np.column_stack([x, y, 3 * is_bank]), np.where(is_bank, code, 2), version)
    assert ("class 11" in run("reconstruct a.las --cell 1 -o o.tif").err) != is_ground
    assert surface()[0][10, 10] == pytest.approx(3 * is_ground, abs=0.3)


@pytest.mark.parametrize("suffix", ["las", "laz"])
@pytest.mark.parametrize("place", [96, 100, 243, 247, 251], ids=["start", "VLRs", "EVLRs", "points", "points' high"])
def test_counts_in_a_cloud_s_header_are_checked(run, suffix, place):
    content = cloud(f"a.{suffix}")
    struct.pack_into("<I", content, place, 2**32 - 2)
    Path(f"a.{suffix}").write_bytes(content)
    assert "its header says" in run(f"reconstruct a.{suffix} -o o.tif", status=1).err


def test_counts_of_chunks_are_checked(run):
    content = cloud("a.laz")
    chunk_size = content.index(b"laszip encoded") + 52 + 12
    struct.pack_into("<I", content, chunk_size, 2**32 - 2)  # which is allowed, however few points there are
    Path("a.laz").write_bytes(content)
    run("reconstruct a.laz -o o.tif")
    (table_start,) = struct.unpack_from("<q", content, struct.unpack_from("<I", content, 96)[0])
    struct.pack_into("<I", content, table_start + 4, 2**32 - 2)
    Path("a.laz").write_bytes(content)
    assert "chunks" in run("reconstruct a.laz -o o.tif", status=1).err
