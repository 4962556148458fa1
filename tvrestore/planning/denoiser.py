"""From `denoise`'s arguments to something that denoises: check them, measure the noise, and plan."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy import ndarray

from .. import noise as noises
from .. import registry
from ..methods.spec import Method
from ..noise import Gaussian, Noise
from ..parameters import check_number
from ..result import Result
from ..solvers.run import Run
from . import arrays, runs
from .cues import Cues, usual_coupling
from .filling import Filler
from .packing import Packing
from .plan import Plan, choose
from .request import Request

SMALLEST = 24  # the side below which an image has too few patches to group


def _fill(steps: tuple[float, ...], run: Run, image: ndarray, hole: ndarray) -> ndarray:
    hole = hole & ~(hole | ~np.isfinite(image)).all(axis=tuple(range(-len(steps), 0)), keepdims=True)
    request = Request("biharmonic", spacing=steps, slicewise=len(steps) < 3)
    return Filler.chosen(image, hole, request).apply(image, hole, run)


@dataclass(frozen=True)
class _Prepared:
    """A view of an image that slices as it does, with Gaussian noise."""

    image: Any
    noise: Noise
    steps: tuple[float, ...]
    dtype = np.dtype(float)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.image.shape

    def __getitem__(self, box: tuple) -> ndarray:
        return self.noise.prepare(self.image[box], partial(_fill, self.steps, Run()))


def usual_method(space: Sequence[int], dims: int) -> str | None:
    return None if dims > 1 and min(space[-2:]) >= SMALLEST else registry.LOCAL["denoise"]


def _mosaic_level(sites: Any, dims: int) -> float | None:
    """Each site is sampled coarsely, so texture passes for noise. Their differences hold less of it."""
    if set(Cues(sites, dims, None, {}).balance) != {1}:
        return None
    return min(level.sigma for level in Cues(sites, dims, None, {}, usual="opponent").noise)


def _is_automatic(method: Method, given: Mapping[str, Any]) -> bool:
    """Whether the amount of smoothing is left to us."""
    return any(field.tuned and name not in given for name, field in method.fields.items())


@dataclass(frozen=True)
class Denoiser:
    """A plan, behind a model of the noise."""

    plan: Plan
    noise: Noise
    packing: Packing

    @classmethod
    def chosen(cls, image: Any, request: Request) -> "Denoiser":
        """Complete a request from samples of (channels, *space), which need only have a shape and slice."""
        method, solver, noise = request.method, request.solver, request.noise
        sigma = check_number("sigma", request.sigma)
        strength = 1.0 if request.strength is None else check_number("strength", request.strength)
        packing = Packing.of(image, request)
        image = packing.view(image)
        dims = arrays.solved_dims(image.shape[1:], request.slicewise)
        values, given = noises.split(noise, request.params)
        typed = [*given, *(values if noise in ("poisson", "impulse") else ())]
        implied = None if method else registry.implied("denoise", solver, typed)
        entry = registry.get("denoise", method or implied or usual_method(image.shape[1:], dims))
        arrays.check_dims("denoise", entry, dims)
        steps, given = arrays.grid_steps(request.spacing, dims), entry.check(given)

        # What a user fixed is not second-guessed: the noise is then white and unclipped, unless it is named.
        free = _is_automatic(entry, given) and (implied != registry.LOCAL["denoise"] or noise in ("auto", "camera"))
        coupling = "vectorial" if packing.is_complex or packing.bayer else usual_coupling(image, request.colour)
        if noise == "rician" and sigma is not None:
            values = {"deviation": [sigma], **values}
        if noise not in (None, "auto"):
            model = noises.KINDS[noise].measure(image, values)
        elif free and not values and not packing and (sigma is None or noise == "auto"):
            model = noises.recognise(image, dims, coupling == "opponent")
        else:
            model = Gaussian.measure(image, values)

        level = model.level(image) if sigma is None else sigma
        if packing.bayer and level is None and isinstance(model, Gaussian) and free:
            level = _mosaic_level(image, dims)
        seen = _Prepared(image, model, steps) if model.reshapes else image
        plan = choose(seen, entry, solver, given, level, strength, steps, model.correlated, coupling)
        if isinstance(model, Gaussian) and (free or values):
            model = model.with_clipping(image, plan.sigma or Cues(image, dims, sigma, {}, usual=coupling).sigma)
        return cls(plan, model, packing)

    def apply(self, image: ndarray, run: Run) -> ndarray:
        """Denoise (channels, *space)."""
        shape, image = image.shape, self.packing.pack(image)
        prepared = self.noise.prepare(image, partial(_fill, self.plan.steps, run))
        solved = self.plan.apply(prepared, run, noise=self.noise)
        restored = self.noise.restore(solved, image).astype(arrays.float_type(image.dtype), copy=False)
        return self.packing.unpack(restored, shape)

    def result(self, image: ndarray, run: Run) -> Result:
        """The record of a finished run."""
        plan = self.plan.with_found(run)
        method, params = registry.get("denoise", plan.method), plan.params | self.noise.values() | self.packing.values()
        result = runs.finish(image, method, plan.solver, params, plan.sigma, run)
        return replace(result, details={"noise": self.noise.name} | result.details)
