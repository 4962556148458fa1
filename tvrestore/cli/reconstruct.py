"""tvrestore reconstruct."""

import math
from pathlib import Path
from typing import Any

import click
import numpy as np

from .. import registry
from ..api.reconstruct import reconstruct
from ..errors import ParameterError, unknown
from ..io import surfaces
from ..quality.metrics import mean_square_error
from ..scale import batch, files, jobs, sites
from . import config, display
from . import options as shared
from .restoring import execute


def _is_number(text: Any) -> bool:
    try:
        float(text)
    except (TypeError, ValueError):
        return False
    return True


def map_files(params: dict[str, Any]) -> dict[str, Path]:
    """The parameters that are given as the name of a raster."""
    fields = (
        field for name in registry.names("reconstruct") for field in registry.get("reconstruct", name).fields.items()
    )
    mappable = {name for name, field in fields if field.kind is np.ndarray}
    return {
        name: Path(value)
        for name, value in params.items()
        if name in mappable and not _is_number(value) and value != "auto"
    }


@click.command("reconstruct")
@shared.inputs
@click.option("-o", "--output", type=shared.PATH, required=True, help="A GeoTIFF, .npy, or 16-bit .png to write.")
@shared.siting
@click.option("--mask", type=shared.PATH, help="For a raster input: white marks the cells that are not known.")
@click.option("--invert-mask", is_flag=True, help="White marks the known cells.")
@shared.model("reconstruct")
@click.option("--mesh", type=shared.PATH, help="Also write a .ply or .obj mesh.")
@click.option("--preview", type=shared.PATH, help="Also write a hillshade with the input drawn over it.")
@click.option("--reference", type=shared.PATH, help="A true surface on the same grid, to report the RMSE against.")
@click.option("--format", type=shared.Format(), metavar="NAME", help="The format to write: tiff, npy or png.")
@shared.history
@shared.finishing
@shared.reporting
def command(**options: Any) -> int:
    """Build a surface from contours, points or sketches.

    Each INPUT is a CSV or XYZ table of points, a GeoJSON, GeoPackage or Shapefile of contours and spot
    heights, or a raster with gaps. All of them go into one surface.

    \b
    Examples:
      tvrestore reconstruct contours.gpkg --field elev --cell 10 -o dem.tif
      tvrestore reconstruct points.csv --like old.tif -o new.tif --preview new.png
      tvrestore reconstruct lines.geojson -m vector-matching -o roof.npy --mesh roof.ply
    """
    params = config.merge("reconstruct", options)
    display.show_messages(options["quiet"])
    maps, inputs, output = map_files(params), options["inputs"], options["output"]
    sites.check_grid_options(options)
    if not options["method"]:  # the data decides it, but a name that no method has is wrong already
        names = {
            name: None for own in registry.names("reconstruct") for name in registry.get("reconstruct", own).fields
        }
        for name in params.keys() - names:
            raise unknown("parameter", name, names)
    else:
        method = registry.get("reconstruct", options["method"])
        method.check({**params, **dict.fromkeys(maps)})
        method.solver(options["solver"])
    format = jobs.output_format(output, options["format"]) or "tiff"
    if format not in ("tiff", "npy", "png") or sites.is_sparse(Path(f"none{output.suffix}")):
        raise ParameterError(f"{output}: a surface is written as .tif, .npy or .png")
    if options["mesh"] and options["mesh"].suffix.lower() not in surfaces.MESHES:
        raise ParameterError(f"{options['mesh']}: a mesh is written as .ply or .obj")
    read = [*inputs, *maps.values(), *(options[name] for name in ("like", "mask", "reference", "config"))]
    jobs.guard(read, [(options[name], None) for name in ("output", "mesh", "preview", "log", "plot")])

    def process(job: jobs.Job, turn: batch.Turn) -> batch.Row:
        batch.current.set(None)  # the notes are about the whole, not the first input
        site = sites.load(inputs, options)
        truth = options["reference"] and site.raster(options["reference"], "reference")
        given: dict[str, Any] = params | {name: site.raster(path, f"map for {name}") for name, path in maps.items()}
        call = {name: options[name] for name in ("method", "solver", "tol", "max_iter")}
        result = reconstruct(site.grid.shape, **site.data, **call, callback=turn.report, **given)
        row: batch.Row = {"inputs": inputs, "shape": site.grid.shape, "cell": site.grid.cell[::-1]}

        def write() -> None:
            if options["mesh"]:
                surfaces.write_mesh(options["mesh"], result.image, site.grid)
            if options["preview"]:
                from ..report import plots, relief

                drawn = (site.data[name] for name in ("spacing", "points", "contours", "vectors"))
                plots.save(relief.preview(result.image, *drawn), options["preview"])
            row.update(surfaces.write_raster(output, result.image, site.grid, format))

        facts = files.conclude(job, result, files.Settings({}, strict=options["strict"]), write)
        if truth is not None:
            row["rmse"] = math.sqrt(mean_square_error(result.image, truth))
        return facts | row | {"params": result.params | {name: str(path) for name, path in maps.items()}}

    return execute(process, [jobs.Job(inputs[0], output, log=options["log"], plot=options["plot"])], options)
