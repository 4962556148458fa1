"""Bands, echoes and directions show one scene, so only the few components that they share are denoised."""

from dataclasses import dataclass, replace

import numpy as np
from numpy import ndarray

from ...errors import InputError
from ...lazy import Box, LazyArray
from ...noise.description import figure
from ...noise.subspace import MIN_BANDS, Subspace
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


@dataclass(frozen=True)
class _Bands:
    """(bands, *space): the channels, or else the first axis of an image that has only one channel."""

    image: LazyArray

    @property
    def are_channels(self) -> bool:
        return self.image.shape[0] > 1

    @property
    def shape(self) -> tuple[int, ...]:
        return self.image.shape if self.are_channels else self.image.shape[1:]

    @property
    def dtype(self) -> np.dtype:
        return self.image.dtype

    def __getitem__(self, box: Box) -> ndarray:
        if self.are_channels:
            return self.image[(slice(None), *box[1:])]
        return self.image[(slice(None), slice(0, self.shape[0]), *box[1:])][0]


@dataclass(frozen=True)
class Components:
    """An image's components (rank, *space), worked out as they are read."""

    image: LazyArray
    subspace: Subspace
    dtype = np.dtype(float)

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.subspace.rank, *_Bands(self.image).shape[1:])

    def __getitem__(self, box: Box) -> ndarray:
        return self.subspace.project(_Bands(self.image)[box])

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


def components_of(image: LazyArray, request: Request) -> Components | None:
    """The components that the request asks for, or that it leaves to us and the data plainly has."""
    rank = check_number("components", request.components, kind=int)
    is_open = not (request.method or request.params or request.solver or request.bayer or request.stripes)
    is_open &= (
        request.sigma is None and request.noise in (None, "auto")
    is_open &= request.strength != 0 and not request.reduction
    )
    if rank == 0 or not (rank or is_open):
        return None
    bands = _Bands(image)
    count = bands.shape[0]
    is_named = bool(rank or bands.are_channels or request.has_bands)
    is_possible = len(bands.shape) > 2 and count >= MIN_BANDS and image.dtype.kind != "c"
    if not is_named and (request.has_bands is False or request.slicewise or count < MIN_UNNAMED_BANDS):
        return None
    sample = crops(bands, SAMPLE_VALUES // count) if is_possible else None
    is_series = len(bands.shape) > 3  # of volumes, so this axis is no depth
    is_likely = sample is not None and (is_named or is_series or _shares_edges(sample))
    subspace = Subspace.of(sample, rank) if sample is not None and is_likely else None
    if sample is None or subspace is None:
        if rank:
            raise InputError(f"`components` needs at least {MIN_BANDS} real bands, with noise and many cells each")
        return None
    is_low_rank = subspace.rank <= (MAX_RANK if is_named else MAX_UNNAMED_RANK) * len(subspace.basis)
    if rank or (is_low_rank and subspace.rare_part(sample).any(axis=0).mean() < MAX_RARE_SHARE):
        return Components(image, subspace)
    return None


@dataclass(frozen=True)
class BandDenoiser:
    """A denoiser of the components, as one of the bands."""

    inner: Denoiser
    subspace: Subspace

    def apply(self, image: ndarray, run: Run) -> ndarray:
        out = image.astype(float_type(image.dtype))
        bands = out if _Bands(image).are_channels else out[0]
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
