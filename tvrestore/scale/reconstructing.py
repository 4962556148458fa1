"""Build one surface from all of a command's inputs."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..api.reconstruct import reconstruct
from ..io import surfaces
from ..quality.metrics import mean_square_error
from . import batch, files, sites
from .batch import Row, Turn
from .jobs import Job


def process(settings: files.Settings, maps: Mapping[str, Path], job: Job, turn: Turn) -> Row:
    """Read, solve and write. `maps` are the parameters that are given as rasters."""
    batch.current.set(None)  # the notes are about the whole, not the first input
    options = settings.own
    site = sites.load(options["inputs"], options)
    truth = site.raster(options["reference"], "reference") if options["reference"] else None
    call: dict[str, Any] = settings.call | {name: site.raster(path, f"map for {name}") for name, path in maps.items()}
    result = reconstruct(site.grid.shape, **site.data, **call, callback=turn.report)
    row: Row = {"inputs": options["inputs"], "shape": site.grid.shape, "cell": site.grid.cell[::-1]}

    def write() -> None:
        if options["mesh"]:
            surfaces.write_mesh(options["mesh"], result.image, site.grid)
        if options["preview"]:
            from ..report import plots, relief

            drawn = (site.data[name] for name in ("spacing", "points", "contours", "vectors"))
            plots.save(relief.preview(result.image, *drawn), options["preview"])
        row.update(surfaces.write_raster(job.output, result.image, site.grid, job.format or "tiff"))

    facts = files.conclude(job, result, settings, write)
    if truth is not None:
        row["rmse"] = math.sqrt(mean_square_error(result.image, truth))
    return facts | row | {"params": result.params | {name: str(path) for name, path in maps.items()}}
