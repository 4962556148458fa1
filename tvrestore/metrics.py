"""PSNR, SNR and SSIM against a clean reference."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace

import numpy as np
from numpy import ndarray

from .lazy import Box, LazyArray

WINDOW = 7  # the side of SSIM's window, as in scikit-image


@dataclass(frozen=True)
class Scores:
    """Those that were measured. The ones named `input_` are from before the restoration."""

    rmse: float | None = None
    psnr: float | None = None
    snr: float | None = None
    ssim: float | None = None
    hole_psnr: float | None = None
    estimated_psnr: float | None = None
    residual: float | None = None
    input_psnr: float | None = None
    input_snr: float | None = None
    input_ssim: float | None = None

    def beside(self, before: "Scores") -> "Scores":
        """These scores, with those of the input."""
        return replace(self, input_psnr=before.psnr, input_snr=before.snr, input_ssim=before.ssim)

    def record(self) -> dict[str, float]:
        """By name."""
        return {name: value for name, value in asdict(self).items() if value is not None}


def finite_ends(values: ndarray) -> tuple[float, float]:
    """The least and the greatest finite value, or NaN twice."""
    finite = values[np.isfinite(values)].real
    return (float(finite.min()), float(finite.max())) if finite.size else (math.nan, math.nan)


def peak_of(reference: ndarray) -> float:
    """The type's range for integers, and the reference's own range for floating point."""
    if reference.dtype.kind in "iu":
        return float(np.iinfo(reference.dtype).max) - float(np.iinfo(reference.dtype).min)
    low, high = finite_ends(reference)
    return high - low


def decibels(power: float, error: float) -> float:
    """10·log10(power / error); infinite for no error, and NaN where there is no power."""
    if error == 0:
        return math.inf
    return 10 * math.log10(power / error) if power > 0 and error > 0 else math.nan


def mean_square_error(image: ndarray, reference: ndarray, where: ndarray | None = None) -> float:
    """Over the cells that are finite in both, and inside `where`."""
    with np.errstate(invalid="ignore"):
        error = np.subtract(image, reference, dtype=float)
    used = np.isfinite(error) if where is None else np.isfinite(error) & where
    return float(np.mean(np.square(error[used]))) if used.any() else math.nan


def ssim_window(space: Sequence[int]) -> list[int]:
    """The window's side along each axis. It spans those of the last three that have 3 cells or more."""
    spanned = [axis >= len(space) - 3 and size >= 3 for axis, size in enumerate(space)]
    shortest = min((size for size, is_spanned in zip(space, spanned) if is_spanned), default=1)
    side = min(WINDOW, shortest - 1 + shortest % 2)
    return [side if is_spanned else 1 for is_spanned in spanned]


def _similarities(image: ndarray, reference: ndarray, peak: float, window: Sequence[int]) -> ndarray:
    """The structural similarity around each cell of one channel. It is NaN where the window holds a gap or a border."""
    from scipy.ndimage import minimum_filter
    from skimage.metrics import structural_similarity

    out = np.full(image.shape, np.nan)
    if max(window) == 1 or not peak > 0 or any(size < side for size, side in zip(image.shape, window)):
        return out
    finite = np.isfinite(image) & np.isfinite(reference)
    for place in np.ndindex(*(size if side == 1 else 1 for size, side in zip(image.shape, window))):
        index = tuple(at if side == 1 else slice(None) for at, side in zip(place, window))
        one, other = (np.where(finite[index], array[index], 0).astype(float) for array in (image, reference))
        _, out[index] = structural_similarity(one, other, data_range=peak, win_size=max(window), full=True)
    return np.where(minimum_filter(finite, window, mode="constant", cval=False), out, np.nan)


@dataclass
class _Mean:
    """A mean of finite values that come in parts, and their variance."""

    count: int = 0
    mean: float = 0.0
    squares: float = 0.0

    def add(self, values: ndarray) -> None:
        """Chan, Golub and LeVeque's update, which loses nothing to a large offset."""
        values = values[np.isfinite(values)].astype(float, copy=False)
        if not values.size:
            return
        shift = float(values.mean()) - self.mean
        total = self.count + values.size
        self.squares += float(values.var()) * values.size + shift**2 * self.count * values.size / total
        self.mean += shift * (values.size / total)
        self.count = total

    @property
    def value(self) -> float:
        return self.mean if self.count else math.nan

    @property
    def variance(self) -> float:
        return self.squares / self.count if self.count else math.nan


def score(image: LazyArray, reference: LazyArray, peak: float, boxes: Sequence[tuple[Box, Box]] = ()) -> Scores:
    """`psnr`, `snr` and `ssim` of two (channels, *space) arrays. The parts of complex values count as channels.

    Large arrays are read in `boxes`: each has room for SSIM's window, and comes with the part of it that counts.
    """
    everything = tuple(slice(0, size) for size in image.shape[1:])
    window = ssim_window(image.shape[1:])
    clean = _Mean()
    error = _Mean()
    similarity = _Mean()
    for wide, inner in boxes or [(everything, everything)]:
        ours, theirs = (array[(slice(None), *wide)] for array in (image, reference))
        if "c" in (ours.dtype.kind, theirs.dtype.kind):
            ours, theirs = (np.concatenate([array.real, array.imag]) for array in (ours, theirs))
        for one, other in zip(ours, theirs):
            clean.add(other[inner])
            with np.errstate(invalid="ignore"):
                error.add(np.subtract(one[inner], other[inner], dtype=float) ** 2)
            similarity.add(_similarities(one, other, peak, window)[inner])
    return Scores(psnr=decibels(peak**2, error.value), snr=decibels(clean.variance, error.value), ssim=similarity.value)
