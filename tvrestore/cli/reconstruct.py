"""tvrestore reconstruct."""

import math
from functools import partial
from pathlib import Path
from typing import Any

import click
import numpy as np

from .. import registry
from ..errors import ParameterError, unknown
from ..io import formats
from ..io.geo import meshes, surfaces
from ..jobs import paths
from ..jobs.guard import check_writable, guard
from ..jobs.settings import Settings
from ..jobs.surface import inputs as surface_inputs
from ..jobs.surface import reconstructing, sites
from ..tasks.request import Request
from . import config, display
from . import options as shared
from .restoring import execute
from .sections import Sectioned
from .types import PATH, Format, Number


def _is_number(text: Any) -> bool:
    try:
        float(text)
    except (TypeError, ValueError):
        return False
    return True


def _checked_maps(params: dict[str, Any], options: dict[str, Any]) -> dict[str, Path]:
    """Check the parameters, as far as the method is known yet, and return those that name a raster."""
    methods = (registry.get("reconstruct", name) for name in registry.names("reconstruct"))
    fields = {name: field for method in methods for name, field in method.fields.items()}
    maps = {
        name: Path(value)
        for name, value in params.items()
        if name in fields and fields[name].kind is np.ndarray and not _is_number(value) and value != "auto"
    }
    if options["method"]:
        method = registry.get("reconstruct", options["method"])
        method.check({**params, **dict.fromkeys(maps)})
        method.solver(options["solver"])
    elif strange := params.keys() - fields:  # the data decides the method, but a name that none has is wrong already
        raise unknown("parameter", min(strange), fields)
    return maps


@click.command("reconstruct", cls=Sectioned)
@shared.inputs
@click.option(
    "-o", "--output", type=PATH, required=True, help="A .tif, .asc, .nc, .zarr, .npy or 16-bit .png to write."
)
@shared.siting
@click.option("--breaklines", type=PATH, help="Lines across which the surface may jump, such as cliffs.")
@click.option("--flat", type=PATH, help="Polygons that are level at the height of their shore, such as lakes.")
@click.option("--boundary", type=PATH, help="Polygons outside which cells are nodata.")
@click.option("--min", type=Number(low=-math.inf), help="The lowest value that the surface may take.")
@click.option("--max", type=Number(low=-math.inf), help="The highest value that it may take.")
@click.option("--max-distance", type=Number(positive=True), help="Cells this far from all data are nodata.")
@shared.wrap
@click.option("--keep-blunders", is_flag=True, help="Fit wild heights too, and do not leave them out.")
@click.option("--find-ground", is_flag=True, help="Leave trees and buildings out of a cloud that has no classes.")
@click.option(
    "--returns", type=click.Choice(["first", "last"]), help="Of each LiDAR pulse. The first give the top surface."
)
@click.option("--align", is_flag=True, help="Put the grid's edges on multiples of the cell.")
@click.option("--uncertainty", type=PATH, help="Also write each cell's expected error, as a raster.")
@click.option("--validate", is_flag=True, help="Report the RMSE on data that is left out of the fit.")
@click.option("--mask", type=PATH, help="For a raster input: white marks the cells that are not known.")
@click.option("--invert-mask", is_flag=True, help="White marks the known cells.")
@shared.model("reconstruct")
@click.option("--mesh", type=PATH, help="Also write a .ply or .obj mesh.")
@click.option("--preview", type=PATH, help="Also write a hillshade with the input drawn over it.")
@click.option("--reference", type=PATH, help="A true surface on the same grid, to report the RMSE against.")
@click.option(
    "--format", type=Format(), metavar="NAME", help="The format to write: tiff, asc, netcdf, zarr, npy or png."
)
@shared.large
@shared.history
@shared.finishing
@shared.reporting
def command(**options: Any) -> int:
    """Build a surface from contours, points or sketches.

    Each INPUT is a CSV or XYZ table of points, a LAS or LAZ cloud, a GeoJSON, GeoPackage, Shapefile or
    DXF of contours and spot heights, a raster with gaps, or a folder of them. All of them go into one surface.

    Without -m, heights alone get terrain. With vectors, contours get vector-matching and points get
    sparse-tv. Vectors alone get tv-h1-curl-free.

    \b
    Examples:
      tvrestore reconstruct contours.gpkg --field elev --cell 10 -o dem.tif
      tvrestore reconstruct points.csv --like old.tif -o new.tif --preview new.png
      tvrestore reconstruct tiles --find-ground --cell 1 --align -o ground.tif
      tvrestore reconstruct lines.geojson -m vector-matching -o roof.npy --mesh roof.ply
    """
    params = config.merge("reconstruct", options)
    display.show_messages(options["quiet"])
    output = options["output"]
    siting = shared.gathered(sites.Siting, options)
    maps = _checked_maps(params, options)
    format = paths.output_format(output, options["format"]) or "tiff"
    if format not in surfaces.RASTERS or surface_inputs.is_sparse(Path(f"none{output.suffix}")):
        raise ParameterError(f"{output}: a surface is written as .tif, .asc, .nc, .zarr, .npy or .png")
    if options["mesh"] and options["mesh"].suffix.lower() not in meshes.SUFFIXES:
        raise ParameterError(f"{options['mesh']}: a mesh is written as .ply or .obj")
    if options["uncertainty"] and formats.named(options["uncertainty"]) not in ("tiff", "asc", "netcdf", "npy"):
        raise ParameterError(f"{options['uncertainty']}: the uncertainty is written as .tif, .asc, .nc or .npy")
    read = [
        *maps.values(),
        *(options[name] for name in ("like", "mask", "reference", "config", "breaklines", "flat", "boundary")),
    ]
    written = [options[name] for name in ("output", "mesh", "preview", "uncertainty", "log", "plot")]
    inputs = options["inputs"] = surface_inputs.expanded(options["inputs"], [*read, *written])
    guard([*inputs, *read], [(path, None) for path in written])
    check_writable(options["mesh"], options["preview"], options["uncertainty"])

    request = shared.gathered(Request, options, params=params)
    own = shared.gathered(reconstructing.Building, options, siting=siting, maps=maps)
    process = partial(reconstructing.process, shared.gathered(Settings, options, request=request, own=own))
    return execute(
        process,
        [paths.Job(inputs[0], output, format, log=options["log"], plot=options["plot"])],
        options | {"scheduler": None},
    )
