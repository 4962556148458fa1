"""Build one surface from all of a command's inputs."""

import math
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ... import io, threads
from ...errors import InputError
from ...io import formats, limits
from ...io.geo import meshes, surfaces
from ...io.mapped import Lazy, Mapped
from ...io.picture import Picture
from ...metrics import Scores, mean_square_error
from ...result import Result
from ...tasks.reconstruct import tiler
from ...tasks.reconstruct.ground import Ground
from ...tiling import tiles
from .. import batch, files, finishing, outputs, resuming
from ..batch import WorkerSlot
from ..outcome import Outcome
from ..paths import Job
from ..settings import Settings
from . import sites


@dataclass(frozen=True)
class Building:
    """The files and options of a reconstruction. `maps` are the parameters that are given as rasters."""

    inputs: tuple[Path, ...]
    siting: sites.Siting
    maps: Mapping[str, Path]
    reference: Path | None = None
    mesh: Path | None = None
    preview: Path | None = None
    uncertainty: Path | None = None
    validate: bool = False
    scheduler: str | None = None

    @property
    def sources(self) -> list[Path]:
        """The files that are taken to be in the surface's coordinate system, unless they have their own."""
        outlines = (self.siting.breaklines, self.siting.flat, self.siting.boundary)
        return [*self.inputs, *filter(None, outlines)]


def _write_zarr(job: Job, settings: Settings[Building], picture: Picture, result: Result) -> None:
    plain = Settings(replace(settings.request, params={}), sites.Siting())
    tile = [min(size, 1024) for size in picture.space]
    output, tile, _, finish = resuming.open_draft(
        job, plain, picture.blank(), "zarr", picture.space, tile, replace(result, params={})
    )
    for part in tiles.cover(picture.space, tile, [0, 0]):
        output.data[part.own] = picture.data[part.own]
    finish()


def _write(job: Job, settings: Settings[Building], site: sites.Site, result: Result, errors: Any) -> None:
    own = settings.own
    surface = result.image
    format = job.format or "tiff"
    if own.mesh:
        limits.check_size(site.grid.shape, 60)
        meshes.write_mesh(own.mesh, surface[:, :], site.grid)
    if own.preview:
        from ...report import plots, relief

        plots.save(relief.preview(surface, site.grid, site.data), own.preview)
    if own.uncertainty:
        place = site.grid if site.grid.placed else None
        raster = Picture(Lazy(site.grid.shape, errors.dtype, errors.__getitem__), "tiff", nodata=np.nan, place=place)
        io.write(own.uncertainty, raster, formats.named(own.uncertainty) or "tiff", sources=own.sources)
    picture = surfaces.as_picture(surface, site.grid, format)
    if picture.coding.scaled:
        result.details.update(offset=picture.coding.offset[0], scale=picture.coding.scale[0])
    if format == "zarr":
        _write_zarr(job, settings, picture, result)
    else:
        io.write(job.output, picture, format, sources=own.sources)


def process(settings: Settings[Building], job: Job, slot: WorkerSlot) -> Outcome:
    """Read, solve and write."""
    batch.current.set(None)  # the notes are about the whole, not the first input
    own = settings.own
    site = sites.load(own.inputs, own.siting)
    truth = site.heights(own.reference, "reference") if own.reference else None
    request = settings.request.updated({name: site.raster(path, f"map for {name}") for name, path in own.maps.items()})
    ground = Ground.checked(site.grid.shape, **site.keywords())
    if job.format == "png" and (ground.boundary or ground.max_distance):
        raise InputError("PNG cannot mark the cells that have no height; write .tif instead")
    placed = Picture(np.zeros((1, 1)), "tiff", place=site.grid if site.grid.placed else None)
    outputs.check_side_files(job.output, placed, job.format or "tiff", own.sources)
    if own.uncertainty:
        outputs.check_side_files(own.uncertainty, placed, formats.named(own.uncertainty) or "tiff", own.sources)
    with ExitStack() as stack:
        stack.enter_context(resuming.claimed(job, job.format))
        scratch = stack.enter_context(files.Scratch(job.output))
        remote = None
        limits.check_disk(site.grid.shape, 12, scratch.parent, "; give a larger --cell, or smaller --bounds")
        if own.scheduler:
            from ...tiling import cluster

            remote = partial(cluster.mapped, stack.enter_context(cluster.connect(own.scheduler, threads.cores())))

        def zeros() -> Any:
            return Mapped.create(scratch(), site.grid.shape, np.dtype(float))

        run = finishing.start(settings, slot)
        result = tiler.build(
            ground, request, own.validate, settings.budget(), zeros, run, remote, bool(own.uncertainty)
        )
        errors = result.details.pop("uncertainty", None)
        result.details.update(
            inputs=own.inputs, shape=site.grid.shape, cell=site.grid.cell[::-1], blunders=site.blunders
        )
        result.params.update({name: str(path) for name, path in own.maps.items()})
        outcome = finishing.conclude(job, settings, result, partial(_write, job, settings, site, result, errors))
        if truth is None:
            return outcome
        return replace(outcome, scores=Scores(rmse=math.sqrt(mean_square_error(result.image[:, :], truth))))
