"""From `deblur`'s arguments to something that deblurs: check them, find the blur and the noise, and plan."""

import itertools
import logging
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy import ndarray

from ... import noise as noises
from ... import registry
from ...errors import InputError, ParameterError, unknown
from ...lazy import LazyArray
from ...methods.deblur._base import Blurred
from ...noise import Poisson
from ...noise.survey import Survey
from ...operators.blur import Blur
from ...operators.colour import mixing
from ...operators.sampling import crops, push_pull
from ...parameters import check_number
from ...result import Result
from ...solvers.deconvolution import Fit
from ...solvers.run import Run
from .. import arrays, runs
from ..cues import Cues, usual_coupling
from ..denoise.terms import SMALLEST
from ..request import Request
from ..scaling import Scaling, precision
from . import blur_cues
from . import psf as psfs

NOISES = ("gaussian", "poisson")


def _white(sample: ndarray) -> float | None:
    """The value at which highlights were clipped: the top of an integer type, or one where values pile up."""
    values = sample[np.isfinite(sample)]
    top = values.max(initial=0)
    below = values[values < top]
    if below.size and np.count_nonzero(values == top) > 4 + 2 * np.count_nonzero(below == below.max()):
        return float(top)
    return float(np.iinfo(sample.dtype).max) if sample.dtype.kind in "iu" else None


def _without_rings(solved: ndarray, data: ndarray, clipped: ndarray, size: tuple[int, ...], sigma: float) -> ndarray:
    """Beside a light that was far above white, nothing may brighten, or fall below its darkest neighbour.

    The data does not say how wide such a light is, and too wide a one is paid for with rings.
    """
    from scipy.ndimage import maximum_filter, minimum_filter

    blazing = clipped & (solved > data + 0.75 * float(np.ptp(data)))
    if not blazing.any():
        return solved
    wide = (1, *size)
    held = np.clip(solved, minimum_filter(data, wide) - sigma, np.where(clipped, np.inf, data + sigma))
    return np.where(maximum_filter(blazing, wide), held, solved)


def _photons(image: LazyArray, sample: ndarray, values: dict[str, Any]) -> tuple[Poisson, float]:
    """The model of photon noise, and its deviation at the brightness where most of the signal lies."""
    model = Poisson.measure(Survey(image, hint=Poisson.name), values)
    counts = np.stack(
        [
            (one[np.isfinite(one)] - dark).clip(0).mean() / gain
            for one, gain, dark in zip(sample, model.gain, model.dark)
        ]
    )
    return model, float(np.mean(model.gain) * max(np.nanmean(counts), 1e-6) ** 0.5)


@dataclass(frozen=True)
class Deblurrer:
    """A method with its parameters, in the data's units. `described` is the PSF's text, if it has one.

    Channels are divided by `balance` while solving. From `white` up, values were clipped.
    """

    method: str
    solver: str
    params: dict[str, Any]
    sigma: float
    steps: tuple[float, ...]
    psf: ndarray
    described: str | None
    balance: list[float]
    white: float | None
    dark: float
    photons: Poisson | None

    @classmethod
    def chosen(cls, image: LazyArray, request: Request) -> "Deblurrer":
        """Complete a request from samples of (channels, *space)."""
        if image.dtype.kind == "c":
            raise InputError("its values are complex, and only real ones can be deblurred")
        if request.noise not in (None, *NOISES):
            raise unknown("noise for deblurring", request.noise, NOISES)
        sigma = check_number("sigma", request.sigma)
        strength = check_number("strength", request.strength)
        flat = request.slicewise or request.psf is None
        dims = arrays.solved_dims(image.shape[1:], flat)
        space = image.shape[-dims:]
        steps = arrays.grid_steps(request.spacing, dims)
        entry = registry.get("deblur", request.method or (None if dims > 1 and min(space[-2:]) >= SMALLEST else "tv"))
        arrays.check_dims("deblur", entry, dims)
        values, given = noises.split(request.noise, request.params)
        given = entry.check(given)
        described = request.psf
        if described is None:
            if dims < 2:
                raise ParameterError("a signal's blur is not estimated; give it with --psf")
            described = blur_cues.estimate(image)
            found = (
                "no blur was found, so only noise is removed"
                if described == "gaussian:0"
                else f"found the blur {described}"
            )
            logging.getLogger("tvrestore").info(f"{found}; --psf gives another")
        psf = psfs.settled(described, space, steps)

        sample = crops(image, 1 << 18)
        photons = None
        cues = Cues(image, dims, sigma, given, usual=usual_coupling(image, request.colour))
        balance = cues.balance if cues.coupling != "opponent" and "weight" not in given else [1.0] * len(sample)
        if request.noise == "poisson":
            photons, level = _photons(image, sample, values)
            balance = (np.divide(photons.gain, np.mean(photons.gain))).tolist()
            cues = Cues(image, dims, level if sigma is None else sigma, given, usual=cues.coupling)
        params = entry.complete(given, blur_cues.BlurCues(cues, psf))
        params |= {
            name: params[name] * strength
            for name, field in entry.fields.items()
            if field.tuned and name not in given and strength is not None
        }
        text = described if isinstance(described, str) else None
        dark = float(np.nanmin(sample, initial=0))
        white = values["white"] if "white" in values else _white(sample)
        return cls(
            entry.name,
            entry.solver(request.solver),
            params,
            cues.sigma,
            steps,
            psf,
            text,
            balance,
            white,
            dark,
            photons,
        )

    def _scaling(self, image: ndarray, known: ndarray | None) -> Scaling:
        """Photons are counted from darkness, and other data is centred."""
        scaling = Scaling.of(image, known)
        if not self.photons and not registry.get("deblur", self.method).from_dark:
            return scaling
        dark = np.reshape(self.photons.dark if self.photons else [self.dark] * len(image), scaling.offsets.shape)
        return Scaling(dark, max(scaling.scale, float(np.abs(scaling.offsets - dark).max())))

    def apply(self, image: ndarray, run: Run) -> ndarray:
        """Deblur (channels, *space). Cells that are not finite stay so."""
        method = registry.get("deblur", self.method)
        dims = len(self.steps)
        known = None if arrays.all_finite(image) else np.isfinite(image)
        scaling = self._scaling(image, known)
        real = precision(run.tol, dims)
        balance: ndarray = np.reshape(self.balance, scaling.offsets.shape).astype(real)
        data = scaling.apply(image, real) / balance
        data = data if known is None else push_pull(data, known)
        clipped = None if self.white is None or not (image >= self.white).any() else image >= self.white
        sigma = self.sigma / scaling.scale
        photons = None
        psf = self.psf
        if self.photons or method.from_dark:
            psf = psf.clip(0) / psf.clip(0).sum()
        if self.photons:
            data = np.maximum(data, 0)
            photons = max(self.sigma**2 / np.mean(self.photons.gain).item() / scaling.scale, 1e-12)
        run.scale = scaling.scale
        run.degree = method.degree
        params = method.params(**method.scaled(self.params, 1 / scaling.scale))
        blur = Blur(psf, image.shape[-dims:], real)
        opponent = params.coupling == "opponent"
        groups = [slice(c, c + 1) for c in range(len(data))] if params.coupling == "channel" else [slice(None)]
        for index, group in itertools.product(np.ndindex(data.shape[1:-dims]), groups):
            part = (group, *index)
            own = data[part]
            fit = Fit(
                own, None if known is None else known[part], None if clipped is None else clipped[part], photons, sigma
            )
            gains = (1.0, *(params.chroma if opponent else 1.0,) * (len(own) - 1))
            blurred = Blurred(blur, fit, blur.extended(own), self.steps, mixing(len(own), opponent), gains, sigma)
            solved = method.solve(blurred, params, run)[blur.seen]
            own[...] = solved if fit.clipped is None else _without_rings(solved, own, fit.clipped, psf.shape, sigma)
        if not arrays.all_finite(data):
            raise runs.diverged(self.method)
        wide = arrays.float_type(image.dtype)
        out = data * (scaling.scale * balance).astype(wide) + scaling.offsets.astype(wide)
        return (out if known is None else np.where(known, out, image)).astype(wide, copy=False)

    def result(self, image: ndarray, run: Run) -> Result:
        """The record of a finished run. `details["psf"]` is the array that was used."""
        params = self.params | {"psf": self.described or self.psf} | (self.photons.values() if self.photons else {})
        run.details |= {"noise": "poisson" if self.photons else "gaussian", "psf": self.psf}
        return runs.finish(image, registry.get("deblur", self.method), self.solver, params, self.sigma, run)
