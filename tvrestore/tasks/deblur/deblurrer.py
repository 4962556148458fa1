"""A deblurring method with every choice made, ready to apply to any part of the data."""

import itertools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy import ndarray

from ... import registry
from ...methods.deblur._base import Blurred
from ...methods.spec import Method
from ...noise import Poisson
from ...operators.blur import Blur
from ...operators.colour import mixing
from ...operators.sampling import push_pull
from ...result import Result
from ...solvers.deconvolution import Fit
from ...solvers.run import Run
from .. import arrays, runs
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


def _part(array: ndarray | None, part: tuple) -> ndarray | None:
    return None if array is None else array[part]


@dataclass(frozen=True)
class Deblurrer:
    """A method with its parameters, in the data's units. Channels are divided by `balance` while solving.

    From `white` up, values were clipped. `dark` is the level of no light, and `padding` a value that is no data.
    """

    method: Method
    solver: str
    params: dict[str, Any]
    sigma: float
    steps: tuple[float, ...]
    blurs: Blurs
    balance: list[float]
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
        if not self.photons and not self.method.from_dark:
            return scaling
        dark = np.reshape(self.photons.dark if self.photons else [self.dark] * len(image), scaling.offsets.shape)
        return Scaling(dark, max(scaling.scale, float(np.abs(scaling.offsets - dark).max())))

    def _blur(self, channel: int, sides: tuple[int, ...], real: type) -> Blur:
        psf = self.blurs.psfs[channel % len(self.blurs.psfs)]
        if self.photons or self.method.from_dark:  # their likelihood needs light that is not negative
            psf = psf.clip(0) / psf.clip(0).sum()
        return Blur(psf, sides, real)

    def _solved(self, blur: Blur, fit: Fit, params: Any, run: Run) -> ndarray:
        """One slice or volume of channels that share their edges."""
        if (ratio := faults.hot_ratio(blur.psf)) and (hot := faults.hot_pixels(fit.data, ratio, fit.sigma)).any():
            known = ~hot if fit.known is None else fit.known & ~hot
            fit = replace(fit, data=push_pull(fit.data, known), known=known)
        opponent = params.coupling == "opponent"
        gains = (1.0, *(params.chroma if opponent else 1.0,) * (len(fit.data) - 1))
        basis = mixing(len(fit.data), opponent)
        blurred = Blurred(blur, fit, blur.extended(fit.data), self.steps, basis, gains, fit.sigma)
        solved = self.method.solve(blurred, params, run)[blur.seen]
        if fit.clipped is None:
            return solved
        return _without_rings(solved, fit.data, fit.clipped, blur.psf.shape, fit.sigma)

    def _deblurred(self, image: ndarray, known: ndarray | None, clipped: ndarray | None, run: Run) -> ndarray:
        dims = len(self.steps)
        scaling = self._scaling(image, known)
        real = precision(run.tol, dims)
        balance: ndarray = np.reshape(self.balance, scaling.offsets.shape).astype(real)
        data = scaling.apply(image, real) / balance
        data = data if known is None else push_pull(data, known)
        sigma = self.sigma / scaling.scale
        photons = None
        if self.photons:
            data = np.maximum(data, 0)
            photons = max(self.sigma**2 / np.mean(self.photons.gain).item() / scaling.scale, 1e-12)
        trust = self.light.trust(image, self.sigma) if self.light else None
        floor = None
        if self.sky:
            seen = image if known is None else np.where(known, image, np.nan)
            floor = scaling.apply(self.sky.floor(seen), real) / balance
        # Under photons the solver keeps the scene above the sky itself, which also keeps each star's light.
        background = np.zeros_like(balance)
        if floor is not None and self.photons:
            background = floor.min(axis=tuple(range(1, floor.ndim)), keepdims=True).clip(0)

        run.scale = scaling.scale
        run.degree = self.method.degree
        params = self.method.params(**self.method.scaled(self.params, 1 / scaling.scale))
        is_apart = params.coupling == "channel" or len(self.blurs.psfs) > 1
        groups = [slice(c, c + 1) for c in range(len(data))] if is_apart else [slice(None)]
        blurs = [self._blur(c, image.shape[-dims:], real) for c in range(len(self.blurs.psfs))]
        for index, group in itertools.product(np.ndindex(data.shape[1:-dims]), groups):
            part = (group, *index)
            level = background[group].reshape(-1, *(1,) * dims)
            own = data[part] - level if level.any() else data[part]
            fit = Fit(own, _part(known, part), _part(clipped, part), photons, sigma, _part(trust, part), level)
            np.add(self._solved(blurs[(group.start or 0) % len(blurs)], fit, params, run), level, out=data[part])
        if not arrays.all_finite(data):
            raise runs.diverged(self.method.name)
        if floor is not None and self.method.name == registry.DEFAULTS["deblur"]:
            window = tuple(width + width // 2 | 1 for width in self.blurs.psfs[0].shape)
            is_held = self.photons and floor.size == len(floor)
            data = np.maximum(data, floor) if is_held else without_pits(data, floor, window)
        if self.photons:
            np.maximum(data, 0, out=data)
        wide = arrays.float_type(image.dtype)
        return data * (scaling.scale * balance.astype(wide)) + scaling.offsets.astype(wide)

    def apply(self, image: ndarray, run: Run) -> ndarray:
        """Deblur (channels, *space). Padding, and cells that are not finite, stay as they are."""
        known = None if arrays.all_finite(image) else np.isfinite(image)
        if self.padding is not None:
            known = np.isfinite(image) & ~faults.padding(image, self.padding)
        clipped = None if self.white is None or not (image >= self.white).any() else image >= self.white
        if self.light:
            out = self.light.encoded(self._deblurred(self.light.decoded(image), known, clipped, run))
        else:
            out = self._deblurred(image, known, clipped, run)
        return (out if known is None else np.where(known, out, image)).astype(
            arrays.float_type(image.dtype), copy=False
        )

    def result(self, image: ndarray, run: Run) -> Result:
        """The record of a finished run. `details["psf"]` is the array that was used."""
        psf = self.blurs.stacked()
        params = self.params | {"psf": self.blurs.text or psf}
        params |= self.photons.values() if self.photons else {}
        params |= {"linear": True} if self.light else {}
        run.details |= {"noise": "poisson" if self.photons else "gaussian", "psf": psf}
        run.details |= {"warnings": list(self.warnings)} if self.warnings else {}
        return runs.finish(image, self.method, self.solver, params, self.sigma, run)
