"""The spectra of an image's small windows. The flattest of them show its noise."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy import ndarray

from ..operators.colour import cosine_basis, mix
from . import blocks

WINDOW = 16
STARTS = (1, 4, 7)  # where a window's blocks of 8×8 start; none lies on JPEG's grid
RADIUS = np.hypot(*np.mgrid[:8, :8])
RINGS = np.array([1.15, 2.15, 3.1, 4.1, 5.5, 7.6])  # the mean radius of each ring of DCT bands
_RING = np.digitize(RADIUS, [0.5, 1.5, 2.5, 3.5, 4.6, 6.5]) - 1
_BANDS = blocks.averaging([*(np.equal(_RING, ring) for ring in range(len(RINGS))), (_RING == 1) | (_RING == 2)])
FEWEST = 12


def _usable(sample: ndarray) -> ndarray:
    """Which windows are neither much clipped nor nearly constant."""
    ends = np.add.reduce((sample <= 0) | (sample >= 1), dtype=np.uint8)
    changes = np.zeros(sample.shape[1:], np.uint8)
    changes[..., 1:] = (sample[..., 1:] != sample[..., :-1]).any(axis=0)
    changes[..., ::WINDOW] = 0
    clipped, changing = (blocks.sums(counts, WINDOW, WINDOW, np.uint16) for counts in (ends, changes))
    return (clipped < 0.35 * len(sample) * WINDOW**2) & (changing > 0.1 * WINDOW * (WINDOW - 1))


def _steps(luma: ndarray) -> ndarray:
    """Each window's mean step down and across, at the eight places in its middle: (windows, 2, 8)."""
    rows, columns = (n // WINDOW for n in luma.shape[-2:])
    luma = luma[..., : rows * WINDOW, : columns * WINDOW].reshape(-1, WINDOW, columns * WINDOW)
    down = np.einsum("ikjl->ijk", np.abs(luma[:, 4:12] - luma[:, 3:11]).reshape(-1, 8, columns, WINDOW))
    across = np.abs(np.diff(luma)).sum(axis=1)[:, np.add.outer(WINDOW * np.arange(columns), np.arange(3, 11))]
    return np.stack([down.reshape(-1, 8), across.reshape(-1, 8)], 1) / WINDOW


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
        usable = _usable(sample)
        with np.errstate(invalid="ignore"):
            brightness = blocks.sums(sample, WINDOW, WINDOW).reshape(len(sample), -1).mean(axis=0) / WINDOW**2
            usable &= np.isfinite(brightness)
            if np.count_nonzero(usable) < max(FEWEST, 0.05 * len(usable)):
                return None
            if len(sample) == 3:  # through differences, so that greys have no chroma, not even from rounding
                luma = mix(cosine_basis(3)[:1], sample)
                sample = np.concatenate([luma, mix(cosine_basis(3)[1:, ::2], sample[::2] - sample[1])])
            steps = _steps(sample[0])[usable]
        within = np.add.outer(sample.shape[-1] * np.array(STARTS), STARTS).reshape(-1, 1)
        starts = within + blocks.corners(sample.shape[1:], WINDOW, WINDOW)[usable]
        power = np.array([blocks.powers(channel, starts, _BANDS).mean(axis=0) for channel in sample], float)
        middle, fourth = power[0, :, 6] + 1e-30, power[0, :, 7] + 1e-60
        order = np.argsort(middle, kind="stable")
        return cls(power[:, order, :6], np.log(fourth / 3 / middle**2)[order], brightness[usable][order], steps[order])

    def share(self, low: float, high: float) -> slice:
        """The windows between two quantiles, and at least three."""
        first = int(low * len(self.brightness))
        return slice(first, max(int(high * len(self.brightness)), first + 3))

    @cached_property
    def levels(self) -> ndarray:
        """Each window's deviation in luma's middle frequencies."""
        return np.sqrt(self.power[0, :, 1:3].mean(axis=1)) + 1e-12

    @cached_property
    def floor(self) -> float:
        """That deviation where the image is flat."""
        return float(np.exp(np.log(self.levels[self.share(0.04, 0.2)]).mean()))

    def blockiness(self, part: slice) -> float:
        """How much larger the steps are on a grid of 8 than off it, as they are after strong JPEG compression."""
        steps = self.steps[part] + 1e-12
        profile = (steps / steps.mean(axis=2, keepdims=True)).mean(axis=0)
        return min(float(line[-1]) - blocks.quantile(line, 0.5) for line in np.sort(profile))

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
