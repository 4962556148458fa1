"""The few components that many bands share, and each band's own noise.

What the other bands cannot predict of a band is its noise (Bioucas-Dias and Nascimento, "Hyperspectral subspace
identification"). Once that is equal in all bands, the principal components of pure noise have variances below the edge
of the Marchenko-Pastur law (Veraart and others, "Denoising of diffusion MRI using random matrix theory").
"""

from dataclasses import dataclass

import numpy as np
from numpy import ndarray

from .awgn import MEDIAN_SECOND_DIFFERENCE

MIN_BANDS = 9  # with fewer, a band's noise leaks into the prediction of the others
MIN_CELLS_PER_BAND = 4
MAX_GAPPED_SHARE = 0.05  # of the cells, that lack some bands but not all; those are left as they are
MAX_OVER_SPATIAL = 1.5  # a band's noise, over what its own finest detail allows; any more is a signal that only it has
MIN_OVER_MEDIAN = 0.02  # a band that was interpolated from others is predicted exactly, but is not free of noise
EDGE_MARGIN = 1.05  # since the noise is itself an estimate
SIGNIFICANCE = 6  # in standard deviations of what noise alone would give
MIN_NEIGHBOUR_CORRELATION = 0.05  # of a component that is a picture, and not noise


def _neighbour_correlation(maps: ndarray, is_whole: ndarray) -> ndarray:
    """For each of (maps, lines, cells), along its lines."""
    pairs = is_whole[:, 1:] & is_whole[:, :-1]
    here, beside = maps[..., 1:][:, pairs], maps[..., :-1][:, pairs]
    return np.sum(here * beside, axis=1) / np.maximum(np.sum(here**2, axis=1), 1e-300)


def _spatial_noise(lines: ndarray, is_whole: ndarray) -> ndarray:
    """Each band's noise, or more if it has texture."""
    triples = is_whole[:, 2:] & is_whole[:, 1:-1] & is_whole[:, :-2]
    return np.median(np.abs(np.diff(lines, 2)[:, triples]), axis=1) / MEDIAN_SECOND_DIFFERENCE


@dataclass(frozen=True)
class Subspace:
    """Of the bands that are `live`: their `means`, their `levels` of noise, and a `basis` (bands, components)."""

    live: ndarray
    means: ndarray
    levels: ndarray
    basis: ndarray

    @classmethod
    def of(cls, sample: ndarray, rank: int | None = None) -> "Subspace | None":
        """From a sample (bands, *space). None if it is too small, or shows no noise."""
        lines = sample.reshape(len(sample), -1, sample.shape[-1]).astype(float)
        is_known = np.isfinite(lines)
        lines[~is_known] = np.nan
        live = np.fmax.reduce(lines, axis=(1, 2)) > np.fmin.reduce(lines, axis=(1, 2))
        lines, is_known = lines[live], is_known[live]
        bands = len(lines)
        if bands < MIN_BANDS or np.mean(is_known.any(axis=0) & ~is_known.all(axis=0)) > MAX_GAPPED_SHARE:
            return None
        is_whole = np.ptp(lines, axis=0) > 0  # which leaves out the gaps, and padding
        cells = np.count_nonzero(is_whole[:, 2:] & is_whole[:, 1:-1] & is_whole[:, :-2])
        if cells < MIN_CELLS_PER_BAND * bands:
            return None
        means = lines[:, is_whole].mean(axis=1)
        lines -= means[:, None, None]
        spatial = _spatial_noise(lines, is_whole)
        if not spatial.all():
            return None
        spectra = lines[:, is_whole] / spatial[:, None]
        count = spectra.shape[1]
        covariance = spectra @ spectra.T / count
        edge = EDGE_MARGIN * (1 + np.sqrt(bands / count)) ** 2

        def components(variances: ndarray) -> tuple[ndarray, ndarray, ndarray]:
            floor = MIN_OVER_MEDIAN * np.sqrt(np.median(variances))
            levels = np.clip(np.sqrt(variances), floor, MAX_OVER_SPATIAL)
            powers, axes = np.linalg.eigh(covariance / np.outer(levels, levels))
            return levels, powers[::-1], axes[:, ::-1]

        ridge = 1e-12 * np.trace(covariance) * np.eye(bands)
        unpredicted = count / (count - bands) / np.diag(np.linalg.inv(covariance + ridge))
        _, powers, axes = components(unpredicted)
        # The prediction has the other bands' noise in it, in proportion to this band's leverage on the signal.
        leverage = axes[:, powers > edge] ** 2 @ (1 - 1 / powers[powers > edge])
        levels, powers, axes = components(unpredicted * np.maximum(1 - leverage, 0.25))
        levels *= spatial
        correlations = _neighbour_correlation(np.tensordot(axes.T / levels, lines, 1), is_whole)
        correlations -= np.median(correlations[bands // 2 :])  # which the noise itself has
        is_picture = correlations > max(MIN_NEIGHBOUR_CORRELATION, SIGNIFICANCE / np.sqrt(count))
        is_signal = (powers > edge) | is_picture
        rank = rank or max(int(np.count_nonzero(is_signal)), 1)
        return cls(live, means, levels, axes[:, np.argsort(~is_signal, kind="stable")[:rank]])

    @property
    def rank(self) -> int:
        return self.basis.shape[1]

    @property
    def sigma(self) -> float:
        """The bands' mean level, which is the noise in every component."""
        return float(self.levels.mean())

    def _whitened(self, bands: ndarray) -> ndarray:
        return ((bands[self.live].T - self.means) * (self.sigma / self.levels)).T

    def project(self, bands: ndarray) -> ndarray:
        """The components (rank, *space) of (bands, *space). A cell that lacks a band lacks them all."""
        with np.errstate(invalid="ignore"):
            return np.tensordot(self.basis.T, self._whitened(bands), 1)

    def rare_part(self, bands: ndarray) -> ndarray:
        """What lies outside the subspace, where that is too much for noise: a rare material, or a lesion."""
        with np.errstate(invalid="ignore"):
            rest = self._whitened(bands) - np.tensordot(self.basis, self.project(bands), 1)
            power = np.sum((rest / self.sigma) ** 2, axis=0)
        freedom = len(self.basis) - self.rank
        is_rare = power > freedom + SIGNIFICANCE * np.sqrt(2 * freedom)
        return np.where(is_rare, rest * (1 - freedom / np.maximum(power, 1)), 0)

    def rebuilt(self, components: ndarray, bands: ndarray) -> ndarray:
        """The live bands for these components, with the rare part of the `bands` that they were made from."""
        whitened = np.tensordot(self.basis, components, 1) + self.rare_part(bands)
        return (whitened.T * (self.levels / self.sigma) + self.means).T
