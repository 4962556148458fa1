"""How well a kernel explains an image's spectrum, if the scene's is smooth and falls as that of photographs does.

This is Whittle's likelihood for power = scene·|kernel|² + noise. Levin, Weiss, Durand and Freeman show in
"Understanding and Evaluating Blind Deconvolution Algorithms" that so plain a model of the scene ranks kernels well.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy import ndarray

SIDE = 96  # of the pieces whose spectra are averaged; it resolves the zeros of a kernel a third as wide
BAND = (0.02, 0.35)  # in cycles a pixel; above it, compression and demosaicing shape the spectrum more than blur does
SPECTRAL_SLOPE = -2.7  # the usual power of the frequency in a sharp photograph's spectrum
SLOPE_PRIOR_WEIGHT = 0.1  # what a departure of 1 from that costs, beside a likelihood per frequency


@dataclass(frozen=True)
class Spectrum:
    """The `power` at the frequencies that are `used`, the smooth `terms` of a scene there, and the taper's lags."""

    power: ndarray
    used: ndarray
    terms: ndarray
    lag_window: ndarray

    @classmethod
    def of(cls, windows: ndarray, side: int = SIDE) -> Self:
        """Of some windows (count, rows, columns)."""
        from scipy import fft

        side = min(side, *windows.shape[1:])
        pieces = np.lib.stride_tricks.sliding_window_view(windows, (side, side), (1, 2))[:, :: side // 3, :: side // 3]
        line = np.sin(np.pi * (np.arange(side) + 0.5) / side) ** 2
        taper = np.outer(line, line).astype(np.float32)
        tapered = (pieces - pieces.mean(axis=(-2, -1), keepdims=True)) * taper
        power = (np.abs(fft.rfft2(tapered)) ** 2).mean(axis=(0, 1, 2), dtype=float) / np.sum(taper**2)

        down, across = np.meshgrid(fft.fftfreq(side), fft.rfftfreq(side), indexing="ij")
        frequency = np.hypot(down, across)
        used = (frequency > BAND[0]) & (frequency < BAND[1])
        angle = np.arctan2(down, across)[used]
        waves = [wave(turns * angle) for turns in (2, 4) for wave in (np.cos, np.sin)]
        terms = np.column_stack([np.ones(len(angle)), np.log(frequency[used] / 0.1), *waves])
        lags = fft.irfft2(np.abs(fft.rfft2(taper, (2 * side, 2 * side))) ** 2)
        return cls(power[used] + 1e-12, used, terms, lags / lags[0, 0])

    def _passed(self, kernel: ndarray) -> ndarray:
        """The kernel's power, smeared as the taper smears any spectrum."""
        from scipy import fft

        lags = fft.irfft2(np.abs(fft.rfft2(kernel, self.lag_window.shape)) ** 2)
        return np.maximum(fft.rfft2(lags * self.lag_window).real[::2, ::2][self.used], 0)

    def misfit(self, kernel: ndarray) -> float:
        """The negative log-likelihood per frequency, at the best scene and noise."""
        from scipy.optimize import minimize

        passed = self._passed(kernel)
        weights = np.exp(-self.terms[:, 1])  # each radius counts alike, though the outer ones have more frequencies
        weights /= weights.sum()

        def cost(unknowns: ndarray) -> tuple[float, ndarray]:
            scene, noise = np.exp(self.terms @ unknowns[1:]) * passed, np.exp(unknowns[0])
            model = scene + noise
            slope = weights * (1 - self.power / model) / model
            gradient = np.concatenate([[slope.sum() * noise], (slope * scene) @ self.terms])
            gradient[2] += 2 * SLOPE_PRIOR_WEIGHT * (unknowns[2] - SPECTRAL_SLOPE)
            return float(
                weights @ (np.log(model) + self.power / model)
                + SLOPE_PRIOR_WEIGHT * (unknowns[2] - SPECTRAL_SLOPE) ** 2
            ), gradient

        lowest = self.terms[:, 1] < np.quantile(self.terms[:, 1], 0.05)
        height = np.mean(np.log(self.power / (passed + 1e-3))[lowest] - SPECTRAL_SLOPE * self.terms[lowest, 1])
        start = [np.log(np.quantile(self.power, 0.1)), height, SPECTRAL_SLOPE, 0, 0, 0, 0]
        bounds = [(value - 12, value + 12) for value in start]
        return float(minimize(cost, start, jac=True, method="L-BFGS-B", bounds=bounds, options={"ftol": 1e-5}).fun)
