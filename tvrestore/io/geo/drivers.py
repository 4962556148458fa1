"""Open vector files through pyogrio, so that a file cannot make GDAL read other files or the network.

GDAL picks a driver by content, whatever the name. So the drivers that follow references, such as VRT and WFS, are
taken out of it, and the references that the other formats allow are cut. See GDAL's "Security considerations".
"""

import re
import sqlite3
import zipfile
from contextlib import closing, suppress
from functools import cache
from pathlib import Path
from types import ModuleType

from ...errors import InputError, TvrestoreError, listed, require

# Each of these reads one file, or the files of one name that make up one data set.
DRIVERS = {
    *("GeoJSON", "GeoJSONSeq", "ESRIJSON", "TopoJSON", "JSONFG"),
    *("GPX", "KML", "LIBKML", "GML", "GeoRSS", "JML", "MapML"),
    *("ESRI Shapefile", "GPKG", "SQLite", "FlatGeobuf", "OpenFileGDB", "MapInfo File", "AVCE00"),
    *("DXF", "DGN", "OGR_GMT", "S57", "SXF", "WAsP", "Selafin", "Idrisi", "OSM"),
    *("MEM", "Memory"),  # other drivers build on it
}
OPTIONS = {
    "GML_PARSER": "EXPAT",  # which loads no external entities
    "GML_DOWNLOAD_WFS_SCHEMA": False,
    "GML_DOWNLOAD_SCHEMA": False,  # its name since GDAL 3.10
    "GML_REGISTRY": str(Path(__file__).with_name("gml_registry.xml")),  # which is empty
    "GML_SKIP_RESOLVE_ELEMS": "ALL",
    "LIBKML_EXTERNAL_STYLE": False,
    "OGR_SQLITE_STATIC_VIRTUAL_OGR": False,
    # Should anything ask for a URL all the same, curl knows no such proxy, and gives up before it connects.
    "GDAL_HTTP_PROXY": "none://none",
    "GDAL_HTTPS_PROXY": "none://none",
}
# SQLite's virtual tables that only index the file itself. SpatiaLite's others, such as VirtualShape, open files.
_INDEX = re.compile(
    r"CREATE VIRTUAL TABLE\s+\w+\s+USING\s+['\"]?(rtree|fts\d|Virtual(SpatialIndex|Elementary|KNN2?))\b", re.I
)
_QUOTED_NAME = re.compile(r"\"[^\"]*\"|'[^']*'")
_MAPINFO_LINKS = re.compile(rb"create\s+view|\\IsSeamless\"\s*=\s*\"TRUE|^\s*file\s+\"[^\"]*[/\\]", re.I | re.M)


@cache
def pyogrio() -> ModuleType:
    """The module, with only `DRIVERS` left in it."""
    module = require("pyogrio", "geo")
    unwanted = module.list_drivers().keys() - DRIVERS
    module.set_gdal_config_options({**OPTIONS, "OGR_SKIP": ",".join(unwanted)})
    # GDAL looks at OGR_SKIP only as it registers drivers, which pyogrio has done on import.
    getattr(module.core, "_register_drivers", lambda: None)()
    if left := module.list_drivers().keys() - DRIVERS:
        raise TvrestoreError(
            f"this version of pyogrio keeps drivers that open other files ({listed(sorted(left), 3)}); "
            f"set OGR_SKIP={','.join(sorted(left))}"
        )
    return module


def _has_outer_tables(path: Path) -> bool:
    query = "SELECT sql FROM sqlite_master WHERE sql LIKE 'CREATE%VIRTUAL%TABLE%USING%'"
    with closing(sqlite3.connect(f"{path.resolve().as_uri()}?immutable=1", uri=True)) as database:
        return any(not _INDEX.match(_QUOTED_NAME.sub("name", sql, 1)) for (sql,) in database.execute(query))


def is_closed_archive(path: Path) -> bool:
    """Whether a ZIP holds a Shapefile or a geodatabase. GDAL would open anything else in it unchecked."""
    with suppress(zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
        suffixes = {Path(name).suffix.lower() for name in archive.namelist()}
        return ({".shp", ".shx"} <= suffixes or ".gdbtable" in suffixes) and ".tab" not in suffixes
    return False


def refuse_references(path: Path, head: bytes) -> None:
    """Raise if a file that begins with `head` takes its features from other files."""
    try:
        refers = head.startswith(b"SQLite format 3") and _has_outer_tables(path)
    except sqlite3.Error as error:
        raise InputError(f"it is not a readable vector file ({error})") from error
    if refers or b"<OGRVRTDataSource" in head or (is_mapinfo(head) and _MAPINFO_LINKS.search(path.read_bytes())):
        raise InputError("it only refers to other files, which are not followed; name those as the inputs")


def is_mapinfo(head: bytes) -> bool:
    """Whether a `.tab` file is MapInfo's, and no table of text."""
    return head.lstrip().lower().startswith(b"!table")
