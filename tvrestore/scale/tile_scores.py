"""Score a tiled run against a reference, from sums that each tile reports."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy import ndarray

from ..errors import InputError
from ..io import convert, streams
from ..io.picture import Picture, describe
from ..quality import metrics
from . import files
from .batch import Row
from .tiles import Tile


@dataclass(frozen=True)
class Scorer:
    """A reference that is read in pieces, and the peak that PSNR is measured against."""

    reference: Picture
    peak: float

    @classmethod
    def of(cls, reference: Picture, picture: Picture, peak: float | None, cover: Sequence[Tile]) -> "Scorer":
        """The scorer for `picture`. Unless it is given, the peak of floats takes a pass over the `cover`."""
        own, wanted = reference.data.shape, picture.data.shape
        if own != wanted:
            raise InputError(f"the reference is {describe(own)}, but the image is {describe(wanted)}")
        reference = replace(reference, channel_axis=picture.channel_axis, guessed=False)
        dtype = picture.data.dtype
        if peak is None and reference.data.dtype.kind in "iu":
            peak = metrics.peak_of(np.empty(0, reference.data.dtype)) * convert.stretch(reference, dtype)
        elif peak is None:
            parts = (streams.piece(reference, tile.own) for tile in cover)
            values = (part.values() * convert.stretch(part, dtype) for part in parts)
            peak = metrics.peak_of(np.array([(np.fmin.reduce(one, None), np.fmax.reduce(one, None)) for one in values]))
        return cls(reference, peak)

    def sums(self, tile: Tile, after: ndarray, before: Picture) -> list[float]:
        """A tile's count, its clean mean and variance, its mean square errors after and before, and its SSIM."""
        clean = files.aligned(streams.piece(self.reference, tile.own), before, "reference")
        known = clean[np.isfinite(clean) & np.isfinite(after)].astype(float)
        if not known.size:
            return [0] * 6
        errors = (metrics.mean_square_error(image, clean) for image in (after, before.planes(before.values())))
        return [known.size, known.mean(), known.var(), *errors, metrics.ssim(after, clean, self.peak)]

    def scores(self, sums: Sequence[Sequence[float]]) -> Row:
        """The whole's metrics, from every tile's `sums`."""
        counts, means, variances, errors, earlier, similarities = np.array(sums, float).T

        def mean(values: ndarray) -> float:
            used = np.isfinite(values) & (counts > 0)
            return float(np.average(values[used], weights=counts[used])) if used.any() else math.nan

        return {
            "psnr": metrics.decibels(self.peak**2, mean(errors)),
            "snr": metrics.decibels(mean(variances + (means - mean(means)) ** 2), mean(errors)),
            "ssim": mean(similarities),
            "input_psnr": metrics.decibels(self.peak**2, mean(earlier)),
        }
