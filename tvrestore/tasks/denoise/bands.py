"""Bands, echoes and directions show one scene, so only the few components that they share are denoised."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
from numpy import ndarray

from ...errors import InputError
from ...lazy import Box, LazyArray
from ...noise.description import figure
from ...noise.subspace import MIN_BANDS, MIN_CELLS_PER_BAND, Subspace
from ...operators.sampling import crops, halve
from ...parameters import check_number
from ...result import Result
from ...solvers.run import Run
from ..arrays import float_type
from ..request import Request
from .denoiser import Denoiser
from .validated import method_for

SAMPLE_VALUES = 1 << 21
MAX_RANK = 0.5  # of the bands; with more, little is gained over denoising each
MAX_RARE_SHARE = 0.1  # of the cells; with more, the noise is not the same all over the picture
# An axis that nothing names must give plainer evidence.
MIN_UNNAMED_BANDS = 24
MAX_UNNAMED_RANK = 0.25
MIN_FAR_CORRELATION = 0.5  # between the edges of slices that lie a quarter of the stack apart
Item = TypeVar("Item")


@dataclass(frozen=True)
class Bands:
    """An image (channels, *space) as (bands, *the rest of space). Unless `axis` is 0, it has only one channel."""

    image: LazyArray
    axis: int

    @property
    def shape(self) -> tuple[int, ...]:
        return self.moved(np.broadcast_to(0, self.image.shape)).shape

    @property
    def dtype(self) -> np.dtype:
        return self.image.dtype

    def moved(self, piece: ndarray) -> ndarray:
        """A view of a piece of the image, with its bands first."""
        return np.moveaxis(piece[0], self.axis - 1, 0) if self.axis else piece

    def of_image(self, others: Sequence[Item], own: Item) -> list[Item]:
        """One item for each axis of the image's space, from those for the rest of space, and the bands' own."""
        return [*others[: self.axis - 1], own, *others[self.axis - 1 :]] if self.axis else list(others)

    def __getitem__(self, box: Box) -> ndarray:
        return self.moved(self.image[(slice(None), *self.of_image(box[1:], slice(0, self.shape[0])))])


@dataclass(frozen=True)
class Components:
    """An image's components (rank, *the rest of space), worked out as they are read."""

    bands: Bands
    subspace: Subspace
    dtype = np.dtype(float)

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.subspace.rank, *self.bands.shape[1:])

    def __getitem__(self, box: Box) -> ndarray:
        return self.subspace.project(self.bands[box])

    def request(self, request: Request) -> Request:
        """The request for them. They are unrelated pictures under the same white noise."""
        sigma = self.subspace.sigma if request.sigma is None else request.sigma
        request = replace(request, sigma=sigma, noise=None, colour=False)
        method = method_for(request, self.shape[1:])
        return replace(request, method=method.name, params={"coupling": "channel", **request.params})


def _shares_edges(sample: ndarray) -> bool:
    """Whether far slices have their edges in the same places, as bands have and the slices of a volume have not."""
    planes = sample.reshape(len(sample), -1, sample.shape[-1]).astype(float)
    edges = np.diff(halve(np.where(np.isfinite(planes), planes, np.nan), 2)).reshape(len(sample), -1)
    edges = np.nan_to_num(edges)
    edges /= np.maximum(np.abs(edges).max(axis=1, keepdims=True, initial=0), 1e-300)
    edges /= np.maximum(np.linalg.norm(edges, axis=1, keepdims=True), 1e-300)
    lag = len(edges) // 4
    return bool(np.median(np.abs(np.sum(edges[lag:] * edges[:-lag], axis=1))) > MIN_FAR_CORRELATION)


def _sample(bands: Bands) -> ndarray:
    return crops(bands, SAMPLE_VALUES // bands.shape[0])


def _plain_components(bands: Bands, is_named: bool) -> Components | None:
    """Those that the bands plainly share. An axis that nothing names may be a volume's, and must show more."""
    if bands.shape[0] < (MIN_BANDS if is_named else MIN_UNNAMED_BANDS):
        return None
    sample = _sample(bands)
    subspace = Subspace.of(sample) if is_named or _shares_edges(sample) else None
    if subspace is None or subspace.rank > (MAX_RANK if is_named else MAX_UNNAMED_RANK) * len(subspace.basis):
        return None
    return Components(bands, subspace) if subspace.rare_part(sample).any(axis=0).mean() < MAX_RARE_SHARE else None


def _found(image: LazyArray, request: Request) -> Components | None:
    channels, *space = image.shape
    if channels > 1:
        return _plain_components(Bands(image, 0), True)
    if request.has_bands or (len(space) > 3 and not request.slicewise):  # a series of volumes has its depth elsewhere
        return _plain_components(Bands(image, 1), True)
    if request.has_bands is False or request.slicewise:
        return None
    found = filter(None, (_plain_components(Bands(image, axis), False) for axis in (1, len(space))))
    return min(found, key=lambda one: one.subspace.rank / one.bands.shape[0], default=None)


def components_of(image: LazyArray, request: Request) -> Components | None:
    """The components that the request asks for, or that it leaves to us and the data plainly has."""
    rank = check_number("components", request.components, kind=int)
    is_open = request.leaves_model_open and request.sigma is None and request.noise in (None, "auto")
    is_open &= request.strength != 0 and not request.reduction
    if rank == 0 or not (rank or is_open):
        return None
    is_possible = len(image.shape) - (image.shape[0] == 1) > 2 and image.dtype.kind != "c"
    found = _found(image, request) if is_possible else None
    if not rank:
        return found
    bands = found.bands if found else Bands(image, int(image.shape[0] == 1))
    if subspace := Subspace.of(_sample(bands), rank) if is_possible else None:
        return Components(bands, subspace)
    cells = f"over {MIN_CELLS_PER_BAND} times as many cells in each"
    raise InputError(f"`components` needs at least {MIN_BANDS} bands that are real and noisy, and {cells}")


@dataclass(frozen=True)
class BandDenoiser:
    """A denoiser of the components, as one of the bands."""

    inner: Denoiser
    subspace: Subspace
    axis: int

    def apply(self, image: ndarray, run: Run) -> ndarray:
        out = image.astype(float_type(image.dtype))
        bands = Bands(image, self.axis).moved(out)
        rebuilt = self.subspace.rebuilt(self.inner.apply(self.subspace.project(bands), run), bands)
        run.details.pop("tangents", None)
        bands[self.subspace.live] = np.where(np.isfinite(rebuilt), rebuilt, bands[self.subspace.live])
        return out

    def result(self, image: ndarray, run: Run) -> Result:
        result = self.inner.result(image, run)
        levels = self.subspace.levels
        description = (
            f"σ {figure(levels.min())} to {figure(levels.max())} in {len(levels)} bands, "
            f"which share {self.subspace.rank} component(s)"
        )
        params = result.params | {"components": self.subspace.rank}
        return replace(result, params=params, details=result.details | {"noise_description": description})
