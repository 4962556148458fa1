"""Score a restored picture against a reference. Either may stay on disk."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from numpy import ndarray

from .. import io, metrics
from ..io import convert
from ..io.convert import Target
from ..io.picture import Picture, Planes
from ..lazy import Box, LazyArray
from ..tiling import tiles
from . import files
from .batch import WorkerSlot
from .paths import Job
from .settings import Settings

LOSSY = ("jpeg", "webp", "avif", "heif")
BYTES_PER_CELL = 160  # SSIM works on one channel at a time, with a score of arrays in double precision


@dataclass(frozen=True)
class _Scaled:
    """A picture's values as (channels, *space), times a factor."""

    planes: Planes
    factor: float

    @property
    def shape(self) -> tuple[int, ...]:
        return self.planes.shape

    @property
    def dtype(self) -> np.dtype:
        return self.planes.dtype if self.factor == 1 else np.promote_types(self.planes.dtype, float)

    def __getitem__(self, box: Box) -> ndarray:
        return self.planes[box] if self.factor == 1 else self.planes[box] * np.float64(self.factor)


def _range_of(values: LazyArray, cover: list[tiles.Tile]) -> float:
    boxes = (values[(slice(None), *tile.own)].real for tile in cover)
    return metrics.peak_of(np.array([metrics.finite_ends(box) for box in boxes]))


@dataclass(frozen=True)
class Scorer:
    """An input, its clean version in the same units, the peak for PSNR, and boxes in which to read them."""

    picture: Picture
    clean: LazyArray
    peak: float
    cover: list[tiles.Tile]
    slot: WorkerSlot

    @classmethod
    def of(
        cls, job: Job, settings: Settings, picture: Picture, scratch: files.Scratch, slot: WorkerSlot
    ) -> "Scorer | None":
        """None if the job has no reference."""
        reference = files.companion(job, "reference", None if picture.in_memory else scratch, settings.variable)
        if reference is None:
            return None
        reference = files.found_fills(files.like(reference, picture, "reference"), slot)
        files.warn_of_other_fills(reference, picture, "reference")
        clean = _Scaled(Planes(reference), convert.stretch(reference, picture.dtype))
        halo = [side // 2 for side in metrics.ssim_window(picture.space)]
        shape = tiles.shape_for(picture.space, halo, settings.budget() // BYTES_PER_CELL)
        cover = tiles.cover(picture.space, shape, halo)
        peak = settings.peak or files.peak_of(reference, picture) or slot.once(partial(_range_of, clean, cover))
        return cls(picture, clean, peak, cover, slot)

    def _score(self, image: LazyArray) -> metrics.Scores:
        boxes = [(tile.wide, tile.inner) for tile in self.cover]
        return self.slot.once(partial(metrics.score, image, self.clean, self.peak, boxes))

    def scores(self, restored: Picture, factor: float) -> metrics.Scores:
        """Of the input, and of an output whose values are `factor` times as large."""
        after = _Scaled(Planes(files.like(restored, self.picture, "output")), 1 / factor)
        return self._score(after).beside(self._score(Planes(self.picture)))


def as_compressed(output: Path, target: Target) -> Picture | None:
    """What a file holds, if its format changes the values that it is given."""
    return io.read(output, "output") if target.format in LOSSY and output.is_file() else None
