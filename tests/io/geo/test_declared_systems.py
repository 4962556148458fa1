"""A file's text gives a coordinate system, and never makes GDAL open another file."""

from pathlib import Path

import laspy
import numpy as np
import pytest
import rasterio
from PIL import Image
from samples import SAME

from tvrestore.io.geo import lidar
from tvrestore.io.geo.grids import System, is_self_contained

WKT = rasterio.CRS.from_epsg(32633).to_wkt()


def cloud(text):
    las = laspy.create(point_format=6)
    las.x, las.y, las.z = np.eye(3)
    las.vlrs.append(laspy.VLR("LASF_Projection", 2112, record_data=text.encode()))
    las.write("a.las")
    return lidar.read(Path("a.las"), ()).features


def test_the_name_of_a_file_is_not_followed(run):
    Path("other.txt").write_text(WKT)
    assert System.named("other.txt").crs.to_epsg() == 32633  # as the user may ask
    assert cloud(WKT).system.crs.to_epsg() == 32633
    assert cloud("other.txt").system is None
    Image.new("L", (9, 9)).save("a.png")
    Path("a.png.aux.xml").write_text("<PAMDataset><SRS>other.txt</SRS></PAMDataset>")
    assert "neither an EPSG code nor" in run(f"denoise a.png {SAME}", status=1).err


@pytest.mark.parametrize("code", [3857, 4326, 2263, 5972, 27700])
@pytest.mark.parametrize("version", ["WKT1_GDAL", "WKT1_ESRI", "WKT2_2019"])
def test_every_dialect_is_taken(code, version):
    assert System.declared(rasterio.CRS.from_epsg(code).to_wkt(version=version)).crs


@pytest.mark.parametrize(
    "node",
    [
        'EXTENSION["PROJ4","+init=../other:1"]',
        'EXTENSION["PROJ4","+proj=longlat +nadgrids=../other.gsb"]',
        'EXTENSION["PROJ4_GRIDS","../other.gsb"]',
        'PARAMETERFILE["Shifts","../other.gsb"]',
    ],
)
def test_wkt_that_names_a_path_is_not(node):
    assert not is_self_contained(f"{WKT[:-1]},{node}]")


def test_a_unit_that_means_nothing_is_not_looked_up(capfd):
    system = System.from_tags({34735: (1, 1, 0, 2, 1024, 0, 1, 1, 3076, 0, 1, 65535)})
    assert system.map_metres == 1
    assert not capfd.readouterr().err
