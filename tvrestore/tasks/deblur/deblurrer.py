"""A deblurring method with every choice made, ready to apply to any part of the data."""

from dataclasses import dataclass, replace

import numpy as np
from numpy import ndarray

from ...degradations.blur import Blur
from ...methods.deblur._base import Blurred
from ...noise import Poisson
from ...operators.colour import is_opponent, mixing
from ...operators.sampling import push_pull
from ...result import Result
from ...solvers.likelihood import Fit
from ...solvers.run import Run
from .. import arrays, driver
from ..driver import Channels, Part, Setup
from ..scaling import Scaling, precision
from . import faults
from .blurs import Blurs
from .light import Light
from .sky import Sky, without_pits

MIN_OVEREXPOSURE = (
    0.75  # of the data's range; a light that comes out so far above white has lost most of itself to clipping
)


def _without_rings(solved: ndarray, data: ndarray, clipped: ndarray, size: tuple[int, ...], sigma: float) -> ndarray:
    """Beside a light that was far above white, nothing may brighten, or fall below its darkest neighbour.

    The data does not say how wide such a light is, and too wide a one is paid for with rings.
    """
    from scipy.ndimage import maximum_filter, minimum_filter

    overexposed = clipped & (solved > data + MIN_OVEREXPOSURE * float(np.ptp(data)))
    if not overexposed.any():
        return solved
    wide = (1, *size)
    held = np.clip(solved, minimum_filter(data, wide) - sigma, np.where(clipped, np.inf, data + sigma))
    return np.where(maximum_filter(overexposed, wide), held, solved)


@dataclass(frozen=True)
class Deblurrer(Setup):
    """From `white` up, values were clipped. `dark` is the level of no light, and `padding` a value that is no data."""

    task = "deblur"
    sigma: float
    blurs: Blurs
    white: float | None
    dark: float
    photons: Poisson | None = None
    light: Light | None = None
    padding: float | None = None
    sky: Sky | None = None
    warnings: tuple[str, ...] = ()

    def _scaling(self, image: ndarray, known: ndarray | None) -> Scaling:
        """Photons are counted from darkness, and other data is centred."""
        scaling = Scaling.of(image, known)
        if not self.photons and not self.entry.from_dark:
            return scaling
        dark = np.reshape(self.photons.dark if self.photons else [self.dark] * len(image), scaling.offsets.shape)
        return Scaling(dark, max(scaling.scale, float(np.abs(scaling.offsets - dark).max())))

    def _blur(self, channel: int, sides: tuple[int, ...], real: type) -> Blur:
        psf = self.blurs.psfs[channel % len(self.blurs.psfs)]
        if self.photons or self.entry.from_dark:  # their likelihood needs light that is not negative
            psf = psf.clip(0) / psf.clip(0).sum()
        return Blur(psf, sides, real)

    def _solved(self, blur: Blur, fit: Fit, part: Part, run: Run) -> ndarray:
        """One slice or volume of channels that share their edges."""
        if (ratio := faults.hot_ratio(blur.psf)) and (hot := faults.hot_pixels(fit.data, ratio, fit.sigma)).any():
            known = ~hot if fit.known is None else fit.known & ~hot
            fit = replace(fit, data=push_pull(fit.data, known), known=known)
        basis = mixing(len(fit.data), is_opponent(self.params))
        common = (fit.data, self.steps, part.gains, self.solver, fit.sigma)
        blurred = Blurred(*common, fit, blur.extended(fit.data), basis, degradation=blur)
        solved = self.entry.solve(blurred, part.params, run)[blur.seen]
        if fit.clipped is None:
            return solved
        return _without_rings(solved, fit.data, fit.clipped, blur.psf.shape, fit.sigma)

    def _above_sky(self, scene: ndarray, floor: ndarray) -> ndarray:
        """Under photons the solver has kept an even sky already, and with it each star's light."""
        if self.photons and floor.size == len(floor):
            return np.maximum(scene, floor)
        return without_pits(scene, floor, tuple(width + width // 2 | 1 for width in self.blurs.psfs[0].shape))

    def _deblurred(self, image: ndarray, known: ndarray | None, clipped: ndarray | None, run: Run) -> ndarray:
        dims = len(self.steps)
        scaling = self._scaling(image, known)
        # Clipping and photons act on each channel as it is, so luma and chroma are left to the solver.
        channels = Channels.of(self.params, np.eye(len(image)))
        channels = replace(channels, apart=channels.apart or len(self.blurs.psfs) > 1)
        weights = self.light.weights(image, self.sigma) if self.light else None
        floor = self.sky.floor(image if known is None else np.where(known, image, np.nan)) if self.sky else None
        photons = None
        background = np.zeros(len(image))
        if self.photons:
            photons = max(self.sigma**2 / np.mean(self.photons.gain).item() / scaling.scale, 1e-12)
            if floor is not None:
                darkest = (floor - scaling.offsets).reshape(len(image), -1).min(axis=1)
                background = (channels.matrix @ darkest / scaling.scale).clip(0)
        real = precision(run.tol, dims)
        blurs = [self._blur(c, image.shape[-dims:], real) for c in range(len(self.blurs.psfs))]

        def solve(part: Part, run: Run) -> ndarray:
            level: ndarray = background[part.channels].reshape(-1, *(1,) * dims).astype(real)
            data = np.maximum(part.data, 0) - level if photons else part.data
            fit = Fit(data, part.of(known), part.of(clipped), photons, part.sigma, part.of(weights), level)
            return self._solved(blurs[part.channels.start % len(blurs)], fit, part, run) + level

        scene = driver.restore(self, image, scaling, solve, run, channels, known)
        if floor is not None and self.entry.fills_pits:
            scene = self._above_sky(scene, floor.astype(scene.dtype))
        return np.maximum(scene, scaling.offsets.astype(scene.dtype)) if self.photons else scene

    def apply(self, image: ndarray, run: Run) -> ndarray:
        """Deblur (channels, *space). Padding, and cells that are not finite, stay as they are."""
        known = None if arrays.all_finite(image) else np.isfinite(image)
        if self.padding is not None:
            known = np.isfinite(image) & ~faults.padding(image, self.padding)
        clipped = None if self.white is None or not (image >= self.white).any() else image >= self.white
        if self.light:
            scene = self.light.encoded(self._deblurred(self.light.decoded(image), known, clipped, run))
        else:
            scene = self._deblurred(image, known, clipped, run)
        return driver.keep_gaps(scene.astype(arrays.float_type(image.dtype), copy=False), image, known)

    def result(self, image: ndarray, run: Run) -> Result:
        """The record of a finished run. `details["psf"]` is the array that was used."""
        psf = self.blurs.stacked()
        params = self.params | {"psf": self.blurs.text or psf}
        params |= self.photons.values() if self.photons else {}
        params |= {"linear": True} if self.light else {}
        run.details |= {"noise": "poisson" if self.photons else "gaussian", "psf": psf}
        run.details |= {"warnings": list(self.warnings)} if self.warnings else {}
        return replace(super().result(image, run), params=params)
