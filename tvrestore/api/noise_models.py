"""Noise that is not Gaussian is first made so: stabilised if it is Poisson, cut out and filled if impulsive."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy import ndarray

from .. import registry
from ..errors import ParameterError, unknown
from ..methods.spec import Param, check_number
from ..operators.sampling import push_pull
from ..quality import impulses, photon_noise
from ..quality.cues import checked_span, crops
from ..result import Result
from ..solvers.run import Run
from . import arrays, runs
from .filling import Filler
from .plan import Plan, choose

LOWEST = -np.inf
NOISES: dict[str, dict[str, Param]] = {
    "gaussian": {},
    "poisson": {
        "gain": Param("the file's units per photon, for each channel or for all", None, kind=tuple, positive=True),
        "dark": Param("the value at which the variance is zero", None, kind=tuple, low=LOWEST),
    },
    "impulse": {
        "black": Param("the value of pepper", None, low=LOWEST),
        "white": Param("the value of salt", None, low=LOWEST),
        "density": Param("the share of salt and pepper; 0 looks for outliers of any value", None, high=1),
        "threshold": Param("how many local deviations make an outlier", 3.0),
    },
}


def split(noise: str, given: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The noise model's parameters, checked, and the rest."""
    if noise not in NOISES:
        raise unknown("noise", noise, NOISES)
    fields = NOISES[noise]
    own = {name: fields[name].parse(name, value) for name, value in given.items() if name in fields}
    return own, {name: value for name, value in given.items() if name not in fields}


@dataclass(frozen=True)
class _Prepared:
    """A view of an image that slices as it does, with Gaussian noise."""

    image: Any
    denoiser: "Denoiser"
    dtype = np.dtype(float)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.image.shape

    def __getitem__(self, box: tuple) -> ndarray:
        return self.denoiser.prepare(self.image[box], Run())


@dataclass(frozen=True)
class Denoiser:
    """A plan, behind a noise model with its `values`."""

    plan: Plan
    noise: str
    values: dict[str, Any]

    @classmethod
    def chosen(
        cls, image: Any, /, method: str | None = None, solver: str | None = None, sigma: float | None = None,
        strength: float = 1.0, noise: str = "gaussian", spacing: Sequence[float] | None = None,
        slicewise: bool = False, **params: Any,
    ) -> "Denoiser":  # fmt: skip
        """Complete `denoise`'s arguments from samples of (channels, *space), which need only have a shape and slice."""
        sigma, strength = check_number("sigma", sigma), check_number("strength", strength)
        entry, dims = registry.get("denoise", method), arrays.solved_dims(image.shape[1:], slicewise)
        arrays.check_dims("denoise", entry, dims)
        steps = arrays.grid_steps(spacing, dims)
        values, given = split(noise, params)
        given = entry.check(given)
        if noise == "poisson":
            values = _photon_values(image, values)
        elif noise == "impulse":
            found = dict(zip(("black", "white", "density"), impulses.extremes(crops(image, 1 << 18))))
            values = {**found, "threshold": NOISES[noise]["threshold"].default, **values}
        unplanned = cls(Plan("", "", {}, None, steps), noise, values)
        seen = image if noise == "gaussian" else _Prepared(image, unplanned)
        return replace(unplanned, plan=choose(seen, entry, solver, given, sigma, strength, steps))

    def _photons(self, dims: int) -> tuple[ndarray, ndarray, float]:
        """Gain and dark level, shaped to broadcast, and the unit that gives stabilised noise a σ of one photon."""
        gain, dark = (np.reshape(self.values[name], (-1, *(1,) * dims)) for name in ("gain", "dark"))
        return gain, dark, float(gain.mean())

    def prepare(self, image: ndarray, run: Run) -> ndarray:
        """The image with Gaussian noise in place of its own."""
        if self.noise == "gaussian":
            return image
        finite = np.isfinite(image)
        if self.noise == "poisson":
            gain, dark, unit = self._photons(image.ndim - 1)
            return np.where(finite, unit * photon_noise.stabilise((image - dark) / gain), image)
        whole = image.astype(arrays.float_type(image.dtype))
        whole = whole if finite.all() else push_pull(whole, finite)
        hole = np.stack([impulses.find(channel, **self.values) for channel in whole]) & finite
        hole &= ~(hole | ~finite).all(axis=tuple(range(-len(self.plan.steps), 0)), keepdims=True)
        steps = self.plan.steps
        filler = Filler.chosen(image, hole, "biharmonic", spacing=steps, slicewise=len(steps) < 3)
        return filler.apply(image, hole, run)

    def apply(self, image: ndarray, run: Run) -> ndarray:
        """Denoise (channels, *space)."""
        restored = self.plan.apply(self.prepare(image, run), run)
        if self.noise != "poisson":
            return restored
        gain, dark, unit = self._photons(image.ndim - 1)
        finite = np.isfinite(image)
        counts = photon_noise.unbiased_inverse(np.where(finite, restored, 0) / unit)
        return np.where(finite, gain * counts + dark, image).astype(arrays.float_type(image.dtype))

    def result(self, image: ndarray, run: Run) -> Result:
        """The record of a finished run."""
        plan = self.plan.with_found(run)
        params = plan.params if self.noise == "gaussian" else {**plan.params, "noise": self.noise, **self.values}
        return runs.finish(image, registry.get("denoise", plan.method), plan.solver, params, plan.sigma, run)


def _photon_values(image: Any, given: dict[str, Any]) -> dict[str, Any]:
    channels = image.shape[0]
    if any(len(value) not in (1, channels) for value in given.values()):
        raise ParameterError(f"gain and dark take one number, or one for each of the {channels} channels")
    values = {name: value * (channels // len(value)) for name, value in given.items()}
    if len(values) == 2:
        return values
    sample = crops(image, 1 << 19)
    checked_span(float(np.abs(sample[np.isfinite(sample)], dtype=float).max(initial=0)))
    gain, dark = zip(*map(photon_noise.estimate, sample))
    return {"gain": list(gain), "dark": list(dark), **values}
