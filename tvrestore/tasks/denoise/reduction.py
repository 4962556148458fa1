"""A scan that is finer than its grain holds nothing at its own scale, so it is denoised on a smaller copy."""

from dataclasses import dataclass, replace

import numpy as np
from numpy import ndarray

from ...degradations.shrink import Shrink
from ...lazy import Box, LazyArray
from ...operators.sampling import push_pull
from ...result import Result
from ...solvers.run import Run
from ...tiling.tiles import whole
from ..arrays import float_type
from .denoiser import Denoiser


def _in_whole_blocks(image: ndarray, factor: int) -> ndarray:
    """With its gaps filled, and its last rows and columns repeated."""
    known = np.isfinite(image)
    values = image.astype(float_type(image.dtype))
    values = values if known.all() else push_pull(values, known)
    return np.pad(values, [(0, 0), *((0, -size % factor) for size in image.shape[1:])], "edge")


@dataclass(frozen=True)
class Reduced:
    """An image (channels, rows, columns), so many times smaller, for sampling."""

    image: LazyArray
    factor: int

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.image.shape[0], *(size // self.factor for size in self.image.shape[1:]))

    @property
    def dtype(self) -> np.dtype:
        return float_type(self.image.dtype)

    def __getitem__(self, box: Box) -> ndarray:
        fine = (slice(self.factor * side.start, self.factor * side.stop) for side in whole(self.shape[1:], box[1:]))
        piece = self.image[(slice(None), *fine)]
        small = Shrink((self.factor,) * 2).forward(_in_whole_blocks(piece, self.factor))
        return np.where(np.isfinite(piece[:, :: self.factor, :: self.factor]), small, np.nan).astype(self.dtype)


@dataclass(frozen=True)
class ReducedDenoiser:
    """The result is the picture nearest to the input whose smaller copy is the denoised one."""

    inner: Denoiser
    factor: int

    def apply(self, image: ndarray, run: Run) -> ndarray:
        shrink = Shrink((self.factor,) * 2)
        padded = _in_whole_blocks(image, self.factor)
        small = self.inner.apply(shrink.forward(padded), run)
        run.details.pop("tangents", None)
        restored = shrink.nearest(padded, small)[:, : image.shape[1], : image.shape[2]]
        return np.where(np.isfinite(image), restored, image).astype(padded.dtype)

    def result(self, image: ndarray, run: Run) -> Result:
        result = self.inner.result(image, run)
        description = f"{result.details['noise_description']}, in a copy that is {self.factor} times smaller"
        details = result.details | {"noise_description": description}
        return replace(result, params=result.params | {"reduction": self.factor}, details=details)
