"""Score a tiled run against a reference, from sums that each tile reports."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy import ndarray

from .. import metrics
from ..io import convert
from ..io.picture import Picture, Planes
from ..tiling.tiles import Tile
from . import files


@dataclass(frozen=True)
class Scorer:
    """A reference that is read in pieces, the factor that brings it to the image's units, and the peak for PSNR."""

    reference: Picture
    factor: float
    peak: float

    @classmethod
    def of(cls, reference: Picture, picture: Picture, peak: float | None, cover: Sequence[Tile]) -> "Scorer":
        """The scorer for `picture`. Unless it is given, the peak of floats takes a pass over the `cover`."""
        reference = files.like(reference, picture, "reference")
        factor = convert.stretch(reference, picture.dtype)
        if not (peak := peak or files.peak_of(reference, picture)):
            values = (reference.piece(tile.own).values() * factor for tile in cover)
            peak = metrics.peak_of(np.array([(np.fmin.reduce(one, None), np.fmax.reduce(one, None)) for one in values]))
        return cls(reference, factor, peak)

    def sums(self, tile: Tile, after: ndarray, before: Picture) -> list[float]:
        """A tile's count, its clean mean and variance, its mean square errors after and before, and its SSIM."""
        clean = Planes(self.reference)[(slice(None), *tile.own)] * self.factor
        known = clean[np.isfinite(clean) & np.isfinite(after)].astype(float)
        if not known.size:
            return [0] * 6
        errors = (metrics.mean_square_error(image, clean) for image in (after, before.planes(before.values())))
        return [known.size, known.mean(), known.var(), *errors, metrics.ssim(after, clean, self.peak)]

    def scores(self, sums: Sequence[Sequence[float]]) -> metrics.Scores:
        """The whole's metrics, from every tile's `sums`."""
        counts, means, variances, errors, earlier, similarities = np.array(sums, float).T

        def mean(values: ndarray) -> float:
            used = np.isfinite(values) & (counts > 0)
            return float(np.average(values[used], weights=counts[used])) if used.any() else math.nan

        return metrics.Scores(
            psnr=metrics.decibels(self.peak**2, mean(errors)),
            snr=metrics.decibels(mean(variances + (means - mean(means)) ** 2), mean(errors)),
            ssim=mean(similarities),
            input_psnr=metrics.decibels(self.peak**2, mean(earlier)),
        )
