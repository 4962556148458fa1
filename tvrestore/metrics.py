"""PSNR, SNR and SSIM against a clean reference."""

import math
from dataclasses import asdict, dataclass

import numpy as np
from numpy import ndarray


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

    def record(self) -> dict[str, float]:
        """By name."""
        return {name: value for name, value in asdict(self).items() if value is not None}


def peak_of(reference: ndarray) -> float:
    """The type's range for integers, and the reference's own range for floating point."""
    if reference.dtype.kind in "iu":
        return float(np.iinfo(reference.dtype).max) - float(np.iinfo(reference.dtype).min)
    values = reference[np.isfinite(reference)].real
    return float(values.max()) - float(values.min()) if values.size else math.nan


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


def ssim(image: ndarray, reference: ndarray, peak: float) -> float:
    """The mean structural similarity of two (channels, *space) arrays, where both are finite."""
    from scipy.ndimage import minimum_filter
    from skimage.metrics import structural_similarity

    scores = []
    for one, other in zip(image, reference):
        one = np.squeeze(one).astype(float)
        other = np.squeeze(other).astype(float)
        window = min(7, (min(one.shape, default=1) - 1) // 2 * 2 + 1)
        if window < 3 or not peak > 0:
            return math.nan
        finite = np.isfinite(one) & np.isfinite(other)
        one, other = np.where(finite, one, 0), np.where(finite, other, 0)
        local = structural_similarity(one, other, data_range=peak, win_size=window, full=True)[1]
        whole = minimum_filter(finite, window, mode="constant", cval=False)
        scores.append(local[whole].mean() if whole.any() else math.nan)
    return float(np.mean(scores))


def score(image: ndarray, reference: ndarray, peak: float) -> Scores:
    """`psnr`, `snr` and `ssim` of two (channels, *space) arrays. The parts of complex values count as channels."""
    if "c" in (image.dtype.kind, reference.dtype.kind):
        image, reference = (np.concatenate([one.real, one.imag]) for one in (image, reference))
    error = mean_square_error(image, reference)
    values = reference[np.isfinite(reference)]
    variance = float(np.var(values, dtype=float)) if values.size else math.nan
    return Scores(psnr=decibels(peak**2, error), snr=decibels(variance, error), ssim=ssim(image, reference, peak))
