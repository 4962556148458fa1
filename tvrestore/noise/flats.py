"""The spectra of an image's small windows. The flattest of them show its noise."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy import ndarray

from ..operators.colour import cosine_basis, mix

WINDOW = 16
STARTS = (1, 4, 7)  # where a window's blocks of 8×8 start; none lies on JPEG's grid
RADIUS = np.hypot(*np.mgrid[:8, :8])
RINGS = np.array([1.15, 2.15, 3.1, 4.1, 5.5, 7.6])  # the mean radius of each ring of DCT bands
_RING = np.digitize(RADIUS, [0.5, 1.5, 2.5, 3.5, 4.6, 6.5]) - 1
FEWEST = 12


@cache
def _transform() -> tuple[ndarray, ndarray]:
    """The block DCT as a matrix, and the weights that average its bands into rings."""
    rings = _RING.reshape(-1, 1) == np.arange(len(RINGS))
    basis = np.kron(cosine_basis(8), cosine_basis(8))
    return basis.T.astype(np.float32), (rings / rings.sum(axis=0)).astype(np.float32)


def _windows(image: ndarray) -> ndarray:
    """(channels, ..., rows, columns) as (channels, windows, 16, 16)."""
    rows, columns = (n // WINDOW for n in image.shape[-2:])
    whole = image[..., : rows * WINDOW, : columns * WINDOW].reshape(len(image), -1, WINDOW, columns, WINDOW)
    return whole.swapaxes(2, 3).reshape(len(image), -1, WINDOW, WINDOW)


@dataclass(frozen=True)
class Flats:
    """Windows in order of their luma's middle frequencies, the flattest first.

    `power` (channels, windows, rings) is in luma and chroma. `peakedness` is near 0 where those frequencies are
    Gaussian, and grows at lines and edges. `brightness` is the mean over the channels. `steps` (windows, 2, 8)
    is luma's mean step down and across, at each place within a block of 8.
    """

    power: ndarray
    peakedness: ndarray
    brightness: ndarray
    steps: ndarray

    @classmethod
    def of(cls, sample: ndarray) -> "Flats | None":
        """Measure a sample (1 or 3, ..., rows, columns) from 0 to 1. None if too little of it can show noise."""
        if min(sample.shape[-2:]) < WINDOW:
            return None
        windows = _windows(sample)
        clipped = ((windows <= 0) | (windows >= 1)).mean(axis=(0, 2, 3))
        usable = np.isfinite(windows).all(axis=(0, 2, 3)) & (clipped < 0.35)
        usable &= (windows[..., 1:] != windows[..., :-1]).any(axis=0).mean(axis=(1, 2)) > 0.1
        if np.count_nonzero(usable) < max(FEWEST, 0.05 * len(usable)):
            return None
        brightness = windows[:, usable].mean(axis=(0, 2, 3))
        windows = mix(cosine_basis(len(sample)), windows[:, usable] - windows[:, usable, :1, :1])
        blocks = np.stack([windows[..., y : y + 8, x : x + 8] for y in STARTS for x in STARTS], axis=2)
        basis, rings = _transform()
        squares = np.square(blocks.reshape(*blocks.shape[:3], 64) @ basis)
        middle = squares[0][..., np.isin(_RING.ravel(), (1, 2))].astype(float) + 1e-30
        order = np.argsort(middle.mean(axis=(1, 2)), kind="stable")
        peakedness = np.log(np.mean(middle**2, axis=(1, 2)) / 3 / middle.mean(axis=(1, 2)) ** 2)
        luma = windows[0, order]
        steps = np.stack([np.abs(np.diff(side)[..., 3:11]).mean(axis=1) for side in (luma.swapaxes(1, 2), luma)], 1)
        power = (squares.mean(axis=2) @ rings)[:, order].astype(float)
        return cls(power, peakedness[order], brightness[order], steps)

    def share(self, low: float, high: float) -> slice:
        """The windows between two quantiles, and at least three."""
        first = int(low * len(self.brightness))
        return slice(first, max(int(high * len(self.brightness)), first + 3))

    @property
    def levels(self) -> ndarray:
        """Each window's deviation in luma's middle frequencies."""
        return np.sqrt(self.power[0, :, 1:3].mean(axis=1)) + 1e-12

    @property
    def floor(self) -> float:
        """That deviation where the image is flat."""
        return float(np.exp(np.log(self.levels[self.share(0.04, 0.2)]).mean()))

    def blockiness(self, part: slice) -> float:
        """How much larger the steps are on a grid of 8 than off it, as they are after strong JPEG compression."""
        steps = self.steps[part] + 1e-12
        profile = (steps / steps.mean(axis=2, keepdims=True)).mean(axis=0)
        return float((profile.max(axis=1) - np.median(profile, axis=1)).min())

    def features(self) -> ndarray:
        """What tells noise from texture, as logarithms over `floor`.

        Noise is even across the image, Gaussian, level at low frequencies, and present in chroma.
        Texture is uneven, peaked, steep at low frequencies, and nearly grey. Compression strips the noise
        from flat blocks alone, so the flats of a blocky image understate it.
        """
        floor, power = self.floor, self.power
        chroma = power[1:].mean(axis=0) if len(power) == 3 else 0 * power[0]
        luma, chroma = (np.log(np.sqrt(part) / floor + 0.01) for part in (power[0], chroma))
        found = [np.log(floor * 50).clip(-4, 4), float(len(power) == 3 and power[1:].max() > 1e-6 * floor**2)]
        for part in (self.share(0, 0.04), self.share(0.04, 0.2), self.share(0.2, 0.5), self.share(0.5, 0.85)):
            found += [*luma[part].mean(axis=0), *(found[1] * (chroma[part].mean(axis=0)[[0, 1, 2, 4]] + 1))]
            found.append(3 * self.peakedness[part].mean())
        found += [5 * self.blockiness(self.share(*ends)) for ends in ((0, 0.4), (0.2, 0.9))]
        return np.clip(found, -5, 5)
