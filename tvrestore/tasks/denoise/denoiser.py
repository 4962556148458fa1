"""From `denoise`'s arguments to something that denoises: check them, measure the noise, and plan."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy import ndarray

from ... import noise as noises
from ... import registry
from ...methods.spec import Method
from ...noise import Gaussian, Measured, Noise
from ...noise.description import describe
from ...noise.recognition import is_overestimate, is_plainly_white, recognise
from ...noise.survey import GLANCE, SECOND_LOOK, Survey, Through
from ...operators.colour import is_opponent
from ...parameters import check_number
from ...result import Result
from ...solvers.run import Run
from .. import arrays, runs
from ..cues import Cues, usual_coupling
from ..inpaint.filling import Filler
from ..request import Request
from . import findings
from .findings import Findings
from .packing import Packing
from .smoother import Plan, choose

SMALLEST = 24  # the side below which an image has too few patches to group


def _fill(steps: tuple[float, ...], run: Run, image: ndarray, hole: ndarray) -> ndarray:
    hole = hole & ~(hole | ~np.isfinite(image)).all(axis=tuple(range(-len(steps), 0)), keepdims=True)
    request = Request("biharmonic", spacing=steps, slicewise=len(steps) < 3)
    return Filler.chosen(image, hole, request).apply(image, hole, run)


def usual_method(space: Sequence[int], dims: int) -> str | None:
    return None if dims > 1 and min(space[-2:]) >= SMALLEST else registry.LOCAL["denoise"]


def _implied_method(request: Request) -> str | None:
    """The method that a solver or parameters stand for, if none is named."""
    if request.method:
        return None
    values, given = noises.split(request.noise, request.params)
    # The first release knew these two kinds, so their parameters imply its default too.
    typed = [*given, *(values if request.noise in ("poisson", "impulse") else ())]
    return registry.implied("denoise", request.solver, typed)


def method_for(request: Request, space: Sequence[int]) -> Method:
    """The method that a request names or implies, or else the default for data of this shape."""
    dims = arrays.solved_dims(space, request.slicewise)
    return registry.get("denoise", request.method or _implied_method(request) or usual_method(space, dims))


def _mosaic_level(sites: Any, dims: int) -> float | None:
    """Each site is sampled coarsely, so texture passes for noise. Their differences hold less of it."""
    if set(Cues(sites, dims, None, {}).balance) != {1}:
        return None
    return min(level.sigma for level in Cues(sites, dims, None, {}, usual="opponent").noise)


def _is_automatic(method: Method, given: Mapping[str, Any]) -> bool:
    """Whether the amount of smoothing is left to us."""
    return any(field.tuned and name not in given for name, field in method.fields.items())


@dataclass(frozen=True)
class _Terms:
    """A request, checked against an image. `given` holds the method's parameters, and `values` those of the noise.

    `is_free` says that the noise is ours to find. What a user fixed is not second-guessed: the noise is then white and
    unclipped, unless it is named.
    """

    method: Method
    given: dict[str, Any]
    values: dict[str, Any]
    sigma: float | None
    strength: float
    steps: tuple[float, ...]
    coupling: str
    is_free: bool

    @classmethod
    def of(cls, image: Any, request: Request, packing: Packing) -> "_Terms":
        sigma = check_number("sigma", request.sigma)
        strength = 1.0 if request.strength is None else check_number("strength", request.strength)
        dims = arrays.solved_dims(image.shape[1:], request.slicewise)
        values, given = noises.split(request.noise, request.params)
        method = method_for(request, image.shape[1:])
        arrays.check_dims("denoise", method, dims)
        steps = arrays.grid_steps(request.spacing, dims)
        given = method.check(given)
        if request.noise == "rician" and sigma is not None:
            values = {"deviation": [sigma], **values}
        coupling = "vectorial" if packing.is_complex or packing.bayer else usual_coupling(image, request.colour)
        is_older_default = _implied_method(request) == registry.LOCAL["denoise"] and request.noise not in (
            "auto",
            "camera",
        )
        is_free = _is_automatic(method, given) and not is_older_default
        return cls(method, given, values, sigma, strength, steps, coupling, is_free)

    @property
    def is_opponent(self) -> bool:
        """Whether the model works in luma and chroma."""
        if self.given.get("coupling") or self.given.get("basis"):
            return is_opponent(self.given)
        return self.coupling == "opponent"


def _measured(image: Any, request: Request, terms: _Terms) -> tuple[Survey, Noise]:
    """The noise of the named kind, or of any. Its spectrum is read later, once it is even."""
    kind = request.noise
    if kind not in (None, "auto"):
        survey = Survey(image, terms.is_opponent, kind)
        return survey, noises.KINDS[kind].measure(survey, terms.values)
    wants_recognition = terms.sigma is None or kind == "auto"
    if terms.is_free and not terms.values and len(terms.steps) > 1 and wants_recognition:
        return recognise(image, terms.is_opponent, bool(request.bayer))
    survey = Survey(image, terms.is_opponent, cells=GLANCE)
    return survey, Gaussian.measure(survey, terms.values)


def _planned(survey: Survey, model: Noise, terms: _Terms, request: Request) -> tuple[Plan, Noise]:
    """The plan for the data as the model prepares it, and the model with what that data shows."""
    image, method, given, level = survey.image, terms.method, terms.given, terms.sigma
    prepared = survey
    if model.reshapes:
        hint = survey.hint if survey.hint == "camera" else None  # the other kinds no longer look like themselves
        evened = Through(image, partial(model.prepare, fill=partial(_fill, terms.steps, Run())))
        prepared = Survey(evened, survey.opponent, hint, SECOND_LOOK)
    is_white = isinstance(model, Gaussian)
    if _is_automatic(method, given):
        model = model.with_shape(prepared)
    if level is None and (_is_automatic(method, given) or method.needs_sigma or not is_white):
        level = model.level(prepared)
    has_fixed_weight = any(field.tuned and name in given for name, field in method.fields.items())
    if not has_fixed_weight and (balance := model.balance(image.shape[0], survey.opponent)):
        given = {"balance": balance, **given}
    if request.bayer and level is None and is_white and terms.is_free:
        level = _mosaic_level(image, len(terms.steps))
    plan = choose(
        prepared.image,
        method,
        request.solver,
        given,
        level,
        terms.strength,
        terms.steps,
        model.correlated,
        terms.coupling,
    )
    if isinstance(model, Gaussian) and (terms.is_free or terms.values):
        sigma = plan.sigma or Cues(image, len(terms.steps), terms.sigma, {}, usual=terms.coupling).sigma
        model = model.with_clipping(image, sigma)
    return plan, model


def _denoised(image: ndarray, plan: Plan, noise: Noise, run: Run) -> ndarray:
    prepared = noise.prepare(image, partial(_fill, plan.steps, run))
    solved = plan.apply(prepared, run, noise=noise)
    return noise.restore(solved, image).astype(arrays.float_type(image.dtype), copy=False)


def _findings(survey: Survey, plan: Plan, noise: Noise, terms: _Terms, kind: str | None) -> Findings:
    """Only our own guess is judged: a user who sets the level, or lowers the strength, knows what will be left."""
    description = describe(noise, survey, plan.sigma)
    is_guess = _is_automatic(terms.method, terms.given) and terms.sigma is None and not terms.values
    if not is_guess or plan.sigma is None or kind == "impulse" or len(plan.steps) == 1:
        return Findings(description)
    is_white = isinstance(noise, Gaussian)
    if terms.strength < 1 and not is_white:
        return Findings(description)
    if is_white and (terms.strength < 1 or is_plainly_white(survey)):
        return findings.of_white(description, survey.image, plan.sigma * max(terms.strength, 1))
    named = None if kind in ("auto", "measured") else kind
    return findings.by_trial(
        description, survey, len(plan.steps), lambda part: _denoised(part, plan, noise, Run()), named
    )


@dataclass(frozen=True)
class Denoiser:
    """A plan, behind a model of the noise."""

    plan: Plan
    noise: Noise
    packing: Packing
    findings: Findings

    @classmethod
    def chosen(cls, image: Any, request: Request) -> "Denoiser":
        """Complete a request from samples of (channels, *space), which need only have a shape and slice."""
        packing = Packing.of(image, request)
        image = packing.view(image)
        terms = _Terms.of(image, request, packing)
        survey, noise = _measured(image, request, terms)
        plan, noise = _planned(survey, noise, terms, request)
        is_guess = request.noise in (None, "auto") and terms.is_free and terms.sigma is None and not terms.values
        if (
            is_guess
            and isinstance(noise, Gaussian)
            and len(terms.steps) > 1
            and is_overestimate(plan.sigma or 0, survey)
        ):
            plan, noise = _planned(survey, Measured.measure(survey, {}), terms, request)
        return cls(plan, noise, packing, _findings(survey, plan, noise, terms, request.noise))

    def apply(self, image: ndarray, run: Run) -> ndarray:
        """Denoise (channels, *space)."""
        denoised = _denoised(self.packing.pack(image), self.plan, self.noise, run)
        return self.packing.unpack(denoised, image.shape)

    def values(self) -> dict[str, Any]:
        """The keyword arguments that, with the plan's method, solver and sigma, ask for it again."""
        return self.plan.params | self.noise.values() | self.packing.values()

    def result(self, image: ndarray, run: Run) -> Result:
        """The record of a finished run."""
        plan = self.plan.with_found(run)
        params = self.values() | plan.params
        result = runs.finish(image, registry.get("denoise", plan.method), plan.solver, params, plan.sigma, run)
        return replace(result, details={"noise": self.noise.name} | self.findings.details() | result.details)
