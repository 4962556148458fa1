"""Build one surface from all of a command's inputs."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from ..api.reconstruct import reconstruct
from ..io.geo import surfaces
from ..metrics import Scores, mean_square_error
from . import batch, finishing, sites
from .batch import Turn
from .outcome import Outcome
from .paths import Job
from .settings import Settings


@dataclass(frozen=True)
class Building:
    """The files of a reconstruction. `maps` are the parameters that are given as rasters."""

    inputs: tuple[Path, ...]
    siting: sites.Siting
    maps: Mapping[str, Path]
    reference: Path | None = None
    mesh: Path | None = None
    preview: Path | None = None


def process(settings: Settings[Building], job: Job, turn: Turn) -> Outcome:
    """Read, solve and write."""
    batch.current.set(None)  # the notes are about the whole, not the first input
    own = settings.own
    site = sites.load(own.inputs, own.siting)
    truth = site.raster(own.reference, "reference") if own.reference else None
    request = settings.request.updated({name: site.raster(path, f"map for {name}") for name, path in own.maps.items()})
    result = reconstruct(site.grid.shape, **site.keywords(), **request.keywords(), callback=turn.report)
    result.details.update(inputs=own.inputs, shape=site.grid.shape, cell=site.grid.cell[::-1])
    result.params.update({name: str(path) for name, path in own.maps.items()})

    def write() -> None:
        if own.mesh:
            surfaces.write_mesh(own.mesh, result.image, site.grid)
        if own.preview:
            from ..report import plots, relief

            data = site.data
            plots.save(
                relief.preview(result.image, site.grid.spacing, data.points, data.lines, data.vectors), own.preview
            )
        result.details.update(surfaces.write_raster(job.output, result.image, site.grid, job.format or "tiff"))

    outcome = finishing.conclude(job, settings, result, write)
    return (
        outcome
        if truth is None
        else replace(outcome, scores=Scores(rmse=math.sqrt(mean_square_error(result.image, truth))))
    )
