"""Draw a model of noise over the evidence for it, so that a user can judge the measurement."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..noise import spectrum
from ..noise.estimate import FittedNoise
from ..noise.model import Noise
from ..noise.network import PlaneEstimate
from ..noise.shaped import Shaped

MAX_CHANNELS = 4
FREQUENCIES = spectrum.CENTRES / 16  # in cycles a pixel: an 8-point DCT steps by a sixteenth


def _level(axes: Axes, estimate: PlaneEstimate, model: Noise, sigma: float, channel: int, channels: int) -> None:
    """Texture only adds to a window's detail, so white noise runs along the lower edge of the dots."""
    axes.plot(
        estimate.window_brightness,
        estimate.window_detail,
        ".",
        color="0.7",
        markersize=3,
        label="detail of each 16×16 window",
    )
    std_error = estimate.deviation * estimate.deviation_std_error
    axes.errorbar(estimate.brightness, estimate.deviation, std_error, fmt="o", markersize=4, label="estimated noise")
    brightness = np.linspace(estimate.brightness[0], estimate.brightness[-1], 100)
    if model.follows_brightness:
        axes.plot(brightness, model.deviation_at(brightness, channel, channels), label="model")
    elif not model.transforms:
        axes.axhline(sigma, color="C1", label="model")
    axes.set(xlabel="brightness", ylabel="noise level σ")
    typical_detail = float(np.median(estimate.window_detail)) if estimate.window_detail.size else 0.0
    axes.set_ylim(0, 2 * max(estimate.deviation.max(), typical_detail, 0 if model.transforms else sigma) or 1)


def _spectrum(axes: Axes, bands: np.ndarray) -> None:
    relative = np.sqrt(bands / spectrum.variance(bands))
    axes.plot(FREQUENCIES, relative[:2].mean(axis=0), "o-", label="along rows")
    axes.plot(FREQUENCIES, relative[:, :2].mean(axis=1), "s-", label="along columns")
    axes.plot(FREQUENCIES, np.diag(relative), "^-", label="diagonally")
    axes.axhline(1, color="0.5", linestyle=":", label="white noise")
    axes.set(xlabel="cycles a pixel", ylabel="amplitude over σ")
    axes.set_ylim(0, 1.25 * relative.max())


def figure(fitted: FittedNoise, title: str) -> Figure:
    """A row for each channel: the level against brightness, and the spectrum. Colours are shown by their luma."""
    model = fitted.model
    sample = fitted.sample
    channels = sample.image.shape[0]
    estimates = sample.planes[:1] if sample.is_colour else sample.channels[:MAX_CHANNELS]
    page = Figure(figsize=(10, 1 + 3.2 * len(estimates)), dpi=110, layout="constrained")
    page.suptitle(title, parse_math=False, wrap=True)
    for channel, (left, right) in enumerate(page.subplots(len(estimates), 2, squeeze=False)):
        _level(left, estimates[channel], model, fitted.sigma, channel, channels)
        is_shaped = isinstance(model, Shaped)
        _spectrum(right, model.spectra(channels)[channel] if isinstance(model, Shaped) else estimates[channel].bands)
        name = "luma" if sample.is_colour else f"channel {channel}"
        left.set_title(f"Level of {name}" if channels > 1 else "Level")
        right.set_title("Spectrum of the model" if is_shaped else "Estimated spectrum; the model is white")
        for axes in (left, right):
            axes.grid(alpha=0.3)
            axes.legend(fontsize="small")
    return page
