"""Surfaces from surveys at real size."""

import shutil
import subprocess

import numpy as np
import tifffile
from common import COMMAND, process, rms, versus
from matplotlib import cbook
from scipy import ndimage
from scipy.spatial import KDTree
from skimage.measure import find_contours

import tvrestore


def _cloud(side, count):
    """Random samples of Jacksboro enlarged to a grid, as (x, y, height), and that grid with north up."""
    dem = cbook.get_sample_data("jacksboro_fault_dem.npz")["elevation"][:, :344].astype(np.float32)
    places = np.random.default_rng(0).uniform(0, side - 1, (count, 2))
    heights = ndimage.map_coordinates(dem, places.T[::-1] * 343 / (side - 1), mode="mirror")
    return np.column_stack([places, heights]), ndimage.zoom(dem, side / 344, mode="mirror")[::-1]


def _gridded(name, side, truth, *more):
    grid = ["--cell", 1, "--bounds", -0.5, -0.5, side - 0.5, side - 0.5]
    seconds, peak = process([*COMMAND, "reconstruct", name, *grid, "-o", "dem.tif", "-q", *more])
    return seconds, peak / 1e9, rms(tifffile.imread("dem.tif"), truth)


def gridding(_):
    """A million points from text, beside GMT."""
    tvrestore.reconstruct((99, 99), np.random.default_rng(0).uniform(0, 98, (50, 3)))  # compiles the kernels
    points, truth = _cloud(2000, 1_000_000)
    np.savetxt("points.xyz", points, "%.3f")
    seconds, peak, error = _gridded("points.xyz", 2000, truth)
    print(f"2000², a million points: {seconds:.1f} s, peak {peak:.2f} GB, RMSE {error:.4f}", flush=True)
    if shutil.which("gmt"):
        grid = "-R0/1999/0/1999 -I1 -Vq"
        peer = process(["sh", "-c", f"gmt blockmean points.xyz {grid} | gmt surface {grid} -T0.25 -Gpeer.nc"])[0]
        theirs = np.frombuffer(subprocess.check_output(["gmt", "grd2xyz", "peer.nc", "-ZTLf"]), np.float32)
        versus("  whole process", seconds, peer, f"gmt surface, RMSE {rms(theirs, truth.ravel()):.4f},")


def lidar(_):
    """One and ten million points from LAS, under --memory 2GB."""
    import laspy

    for side, count in ((1581, 1_000_000), (5000, 10_000_000)):
        points, truth = _cloud(side, count)
        cloud = laspy.create(point_format=0)
        cloud.header.scales = [0.001] * 3
        cloud.x, cloud.y, cloud.z = points.T
        cloud.write("cloud.las")
        seconds, peak, error = _gridded("cloud.las", side, truth, "--memory", "2GB")
        print(f"{side}², {count} points: {seconds:.1f} s, peak {peak:.2f} GB, RMSE {error:.4f}", flush=True)


def _heights(name):
    return tifffile.imread(name).astype(float)


def ground(options):
    """Each classed cloud of --clouds with its classes wiped, against the surface from its own ground and water."""
    import laspy

    for path in options.clouds:
        cloud = laspy.read(path)
        cloud.classification[:] = 1
        cloud.write("wiped.laz")
        system = cloud.header.parse_crs()
        metres = system.axis_info[0].unit_conversion_factor if system else 1
        line = [*COMMAND, "reconstruct", "-q"]
        process([*line, path, "--cell", 1 / metres, "--max-distance", 5 / metres, "-o", "truth.tif"])
        classed, _ = process([*line, path, "--like", "truth.tif", "-o", "classed.tif"])
        found, _ = process([*line, "wiped.laz", "--find-ground", "--like", "truth.tif", "-o", "found.tif"])
        error = metres * np.sqrt(np.nanmean((_heights("found.tif") - _heights("truth.tif")) ** 2))
        print(f"{path.name}: RMSE {error:.3f} m, in {found / classed:.1f} times the wall time on classed points")


def uncertainty(_):
    """The share of Jacksboro's cells within twice their stated uncertainty, in the nearer and the further half."""
    dem = cbook.get_sample_data("jacksboro_fault_dem.npz")["elevation"].astype(float)
    cases = {}
    for share in (0.005, 0.02, 0.1):
        cells = np.argwhere(np.random.default_rng(0).random(dem.shape) < share)
        cases[f"{share:.1%} of the cells"] = (cells, {"points": np.column_stack([cells, dem[*cells.T]])})
    for interval in (20, 50, 100, 200):
        lines = [(level, line) for level in range(0, 1100, interval) for line in find_contours(dem, level + 1e-6)]
        cases[f"{interval} m contours"] = (np.concatenate([line for _, line in lines]), {"contours": lines})
    for name, (places, data) in cases.items():
        result = tvrestore.reconstruct(dem.shape, **data, uncertainty=True)
        is_within = np.abs(result.image - dem) <= 2 * result.details["uncertainty"]
        distances = KDTree(places).query(np.moveaxis(np.indices(dem.shape), 0, -1))[0]
        is_near = distances <= np.median(distances)
        print(f"{name}: {is_within[is_near].mean():.1%} near, {is_within[~is_near].mean():.1%} far", flush=True)
