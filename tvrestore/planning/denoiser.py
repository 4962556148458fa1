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
from .cues import Cues
from .filling import Filler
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


def _usual(space: Sequence[int], dims: int) -> str | None:
    return None if dims == 2 and min(space[-2:]) >= SMALLEST else registry.LOCAL_DENOISER


def _is_automatic(method: Method, given: Mapping[str, Any]) -> bool:
    """Whether the amount of smoothing is left to us."""
    return any(field.tuned and name not in given for name, field in method.fields.items())


@dataclass(frozen=True)
class Denoiser:
    """A plan, behind a model of the noise."""

    plan: Plan
    noise: Noise

    @classmethod
    def chosen(cls, image: Any, request: Request) -> "Denoiser":
        """Complete a request from samples of (channels, *space), which need only have a shape and slice."""
        method, solver, noise = request.method, request.solver, request.noise
        sigma = check_number("sigma", request.sigma)
        strength = 1.0 if request.strength is None else check_number("strength", request.strength)
        dims = arrays.solved_dims(image.shape[1:], request.slicewise)
        values, given = noises.split(noise, request.params)
        typed = [*given, *(values if noise in ("poisson", "impulse") else ())]
        implied = None if method else registry.implied("denoise", solver, typed)
        entry = registry.get("denoise", method or implied or _usual(image.shape[1:], dims))
        arrays.check_dims("denoise", entry, dims)
        steps, given = arrays.grid_steps(request.spacing, dims), entry.check(given)

        # What a user fixed is not second-guessed: the noise is then white and unclipped, unless it is named.
        free = _is_automatic(entry, given) and (implied != registry.LOCAL_DENOISER or noise in ("auto", "camera"))
        if noise not in (None, "auto"):
            model = noises.KINDS[noise].measure(image, values)
        elif free and not values and (sigma is None or noise == "auto"):
            model = noises.recognise(image, dims)
        else:
            model = Gaussian.measure(image, values)

        level = model.correlated_level()
        seen = _Prepared(image, model, steps) if model.reshapes else image
        plan = choose(seen, entry, solver, given, level if sigma is None else sigma, strength, steps, level is not None)
        if isinstance(model, Gaussian) and (free or values):
            model = model.with_clipping(image, plan.sigma or Cues(image, dims, sigma, {}).sigma)
        return cls(plan, model)

    def apply(self, image: ndarray, run: Run) -> ndarray:
        """Denoise (channels, *space)."""
        prepared = self.noise.prepare(image, partial(_fill, self.plan.steps, run))
        solved = self.plan.apply(prepared, run, noise=self.noise)
        return self.noise.restore(solved, image).astype(arrays.float_type(image.dtype), copy=False)

    def result(self, image: ndarray, run: Run) -> Result:
        """The record of a finished run."""
        plan = self.plan.with_found(run)
        method, params = registry.get("denoise", plan.method), plan.params | self.noise.values()
        result = runs.finish(image, method, plan.solver, params, plan.sigma, run)
        return replace(result, details={"noise": self.noise.name} | result.details)
