"""Read a reconstruction's input files, and screen their heights."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy import ndarray

from ... import io
from ...errors import InputError, listed
from ...io import formats, units
from ...io.geo import features, lidar, surfaces, vectors
from ...io.geo.features import Features
from ...tasks.reconstruct import blunders
from .. import batch, holes, paths, signals
from ..aligning import laid_over
from ..paths import Job
from .gridding import Siting

MOST_NAMED = 6  # blunders in a warning
log = logging.getLogger("tvrestore")


@contextmanager
def about(path: Path) -> Iterator[None]:
    """Name a file in the errors and notes of the block."""
    token = batch.current.set(Job(path, path))
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    finally:
        batch.current.reset(token)


def is_cloud(path: Path) -> bool:
    return path.suffix.lower() in lidar.SUFFIXES


def is_sparse(path: Path) -> bool:
    """Whether a file holds points or lines, and not a raster."""
    return path.suffix.lower() in vectors.SUFFIXES or is_cloud(path) or signals.is_table(path, signals.Columns())


def _in_folder(folder: Path, skipped: Sequence[Path | None]) -> list[Path]:
    """A delivery has one kind of data. Beside clouds, a folder's other files are their index, reports or products."""
    avoided = {path.resolve() for path in skipped if path}
    try:
        entries = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    except OSError as error:
        raise InputError(f"{folder}: cannot read it: {error.strerror}") from error
    files = [path for path in entries if path.is_file() and path.resolve() not in avoided]
    kinds = [[path for path in files if fits(path)] for fits in (is_cloud, is_sparse, formats.is_image)]
    taken = next((kind for kind in kinds if kind), None)
    if not taken:
        raise InputError(f"{folder}: it holds no point clouds, tables, vector files or rasters")
    if others := [path for path in entries if path not in taken and (path.is_dir() or path in kinds[1] + kinds[2])]:
        log.warning(f"{listed(others)}: passed over, since a folder gives one kind of file; name them to add them")
    return taken


def expanded(given: Sequence[Path], skipped: Sequence[Path | None]) -> tuple[Path, ...]:
    """The inputs, with each folder's files in its place. The `skipped` paths are this command's other files."""
    return tuple(one for path in given for one in (_in_folder(path, skipped) if paths.is_folder(path) else [path]))


@dataclass(frozen=True)
class Input:
    """A file's features. `where` says where one of its points stands, and is None if they are not to be screened.

    A cloud has `counts` by class, and `is_ground` if those chose its points. A raster may give its heights' `metres`.
    """

    path: Path
    features: Features
    where: Callable[[int], str] | None = None
    counts: ndarray | None = None
    is_ground: bool = False
    metres: float | None = None

    def with_points(self, points: ndarray) -> "Input":
        return replace(self, features=replace(self.features, points=points))


def _place_in(found: Features) -> Callable[[int], str]:
    return lambda k: "at {:.10g}, {:.10g}".format(*found.points[k, :2])


def _raster(path: Path, options: Siting) -> Input:
    picture = io.read(path)
    grid = surfaces.grid_of(picture)
    values = surfaces.heights(picture)
    if options.mask:
        mask = laid_over(io.read(options.mask, "mask"), picture, "mask")
        values[holes.mask_cells(mask, values.shape, holes.Masking()) != options.invert_mask] = np.nan
    known = np.argwhere(np.isfinite(values))
    found = Features(np.column_stack([grid.to_map(known), values[*known.T]]), system=grid.system, grid=grid)
    return Input(path, found, metres=units.of_height(picture.coding.unit))


def _read(path: Path, options: Siting) -> Input:
    if is_cloud(path):
        cloud = lidar.read(path, [int(one) for one in options.classes or ()], options.returns, options.find_ground)
        is_trusted = cloud.is_ground or options.returns == "first"  # a mast belongs to the top surface
        where = None if is_trusted else _place_in(cloud.features)
        return Input(path, cloud.features, where, cloud.counts, cloud.is_ground)
    if path.suffix.lower() in vectors.SUFFIXES:
        found = vectors.read(path, options.field, options.layer)
        return Input(path, found, _place_in(found))
    if path != io.STREAM and not signals.is_table(path, signals.Columns()):
        return _raster(path, options)
    table = signals.read_table(path, signals.Columns((), options.delimiter, options.decimal))
    found = features.from_table(table, options.columns.split(",") if options.columns else ())
    origins = found.origins
    return Input(path, found, _place_in(found) if origins is None else lambda k: f"line {table.line(int(origins[k]))}")


def _refusal(empty: Input, options: Siting) -> InputError:
    if empty.counts is None or not options.classes or not empty.counts.any():
        return InputError(f"{empty.path}: it holds no heights or vectors")
    present = listed(np.flatnonzero(empty.counts), 20)
    return InputError(
        f"{empty.path}: it has no points of class {listed(map(int, options.classes))}; its classes are {present}"
    )


def read(given: Sequence[Path], options: Siting) -> list[Input]:
    """Each input that holds data. A survey may have empty tiles, but any other empty file is a mistake."""
    inputs: list[Input] = []
    empties: list[Input] = []
    for path in given:
        with about(path):
            one = _read(path, options)
        is_empty = not len(one.features.points) and not len(one.features.places())
        if is_empty and not is_cloud(path):
            raise _refusal(one, options)
        (empties if is_empty else inputs).append(one)
    if not inputs:
        raise _refusal(empties[0], options)
    if empties:
        log.info(f"{listed(one.path for one in empties)}: no points to take")
    return inputs


def without_blunders(inputs: list[Input]) -> tuple[list[Features], list[list[float]]]:
    """Each input's features without their wild heights, and those. All inputs are screened together."""
    tables = [one.features.points if one.where else np.empty((0, 3)) for one in inputs]
    points = np.concatenate(tables) if len(tables) > 1 else tables[0]
    contours = [line for one in inputs for line in one.features.lines]
    wild = blunders.screen(points[:, [1, 0, 2]] * [-1, 1, 1], contours, (1, 1))
    if not len(wild):
        return [one.features for one in inputs], []
    wild = wild[np.argsort(-np.abs(points[wild, 2] - np.median(points[:, 2])))]
    kept = []
    start = 0
    for one, table in zip(inputs, tables):
        own = wild[(start <= wild) & (wild < start + len(table))] - start
        start += len(table)
        if not len(own) or not one.where:
            kept.append(one.features)
            continue
        named = [f"{table[k, 2]:.12g} ({one.where(k)})" for k in own[:MOST_NAMED]] + [""] * (len(own) - MOST_NAMED)
        with about(one.path):
            log.warning(
                f"{len(own):,} wild height(s) are left out: {listed(named, MOST_NAMED)}; --keep-blunders fits them too"
            )
        kept.append(replace(one.features, points=np.delete(table, own, axis=0)))
    return kept, points[np.sort(wild)].tolist()
