"""From `denoise`'s arguments to something that denoises: check them, measure the noise, and choose."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy import ndarray

from ... import noise as noises
from ... import registry
from ...lazy import LazyArray
from ...noise import Gaussian, Measured, Noise
from ...noise.description import describe
from ...noise.recognition import is_overestimate, is_plainly_white, recognise
from ...noise.survey import GLANCE, SECOND_LOOK, Survey, Through
from ...result import Result
from ...solvers.run import Run
from .. import arrays, runs
from ..cues import Cues
from ..inpaint.filling import Filler
from ..request import Request
from . import findings
from .findings import Findings
from .packing import Packing
from .smoother import Smoother, choose
from .terms import Terms


def _fill(steps: tuple[float, ...], run: Run, image: ndarray, hole: ndarray) -> ndarray:
    hole = hole & ~(hole | ~np.isfinite(image)).all(axis=tuple(range(-len(steps), 0)), keepdims=True)
    request = Request("biharmonic", spacing=steps, slicewise=len(steps) < 3)
    return Filler.chosen(image, hole, request).apply(image, hole, run)


def _mosaic_level(sites: LazyArray, dims: int) -> float | None:
    """Each site is sampled coarsely, so texture passes for noise. Their differences hold less of it."""
    if set(Cues(sites, dims, None, {}).balance) != {1}:
        return None
    return min(level.sigma for level in Cues(sites, dims, None, {}, usual="opponent").noise)


def _measured(image: LazyArray, request: Request, terms: Terms) -> tuple[Survey, Noise]:
    """The noise of the named kind, or of any. Its spectrum is read later, once it is even."""
    kind = request.noise
    if kind not in (None, "auto"):
        survey = Survey(image, terms.is_opponent, kind)
        return survey, noises.KINDS[kind].measure(survey, terms.values)
    if terms.is_recognised(kind):
        return recognise(image, terms.is_opponent, bool(request.bayer))
    survey = Survey(image, terms.is_opponent, cells=GLANCE)
    return survey, Gaussian.measure(survey, terms.values)


def _prepared(image: ndarray, noise: Noise, packing: Packing, steps: tuple[float, ...], run: Run) -> ndarray:
    """A packed image, as the method will see it."""
    return packing.finish(noise.prepare(image, partial(_fill, steps, run)))


def _planned(survey: Survey, prepared: Survey, model: Noise, terms: Terms, request: Request) -> tuple[Smoother, Noise]:
    """The smoother for the data as the model prepares it, and the model with what that data shows."""
    image = survey.image
    method = terms.method
    given = terms.given
    level = terms.sigma
    is_white = isinstance(model, Gaussian)
    if terms.is_automatic:
        model = model.with_shape(prepared)
    if level is None and (terms.is_automatic or method.needs_sigma or not is_white):
        level = model.level(prepared)
    has_fixed_weight = any(field.tuned and name in given for name, field in method.fields.items())
    if not has_fixed_weight and (balance := model.balance(image.shape[0], survey.opponent)):
        given = {"balance": balance, **given}
    if request.bayer and level is None and is_white and terms.is_free:
        level = _mosaic_level(image, len(terms.steps))
    smoother = choose(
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
        sigma = smoother.sigma or Cues(image, len(terms.steps), terms.sigma, {}, usual=terms.coupling).sigma
        model = model.with_clipping(image, sigma)
    return smoother, model


@dataclass(frozen=True)
class Denoiser:
    """A smoother, behind a model of the noise."""

    smoother: Smoother
    noise: Noise
    packing: Packing
    findings: Findings = Findings("")

    @classmethod
    def chosen(cls, image: LazyArray, request: Request) -> "Denoiser":
        """Complete a request from samples of (channels, *space)."""
        packing = Packing.of(image, request)
        image = packing.view(image)
        terms = Terms.of(image, request, packing)
        survey, noise = _measured(image, request, terms)
        denoiser = cls._under(noise, survey, packing, terms, request)
        is_recognised_as_white = (
            terms.is_recognised(request.noise) and terms.sigma is None and isinstance(noise, Gaussian)
        )
        if is_recognised_as_white and is_overestimate(denoiser.smoother.sigma or 0, survey):
            return cls._under(Measured.measure(survey, {}), survey, packing, terms, request)
        return denoiser

    @classmethod
    def _under(cls, noise: Noise, survey: Survey, packing: Packing, terms: Terms, request: Request) -> "Denoiser":
        prepared = survey
        if noise.reshapes:
            prepare = partial(_prepared, noise=noise, packing=packing, steps=terms.steps, run=Run())
            hint = survey.hint if survey.hint == "camera" else None  # the other kinds no longer look like themselves
            prepared = Survey(Through(survey.image, prepare), survey.opponent, hint, SECOND_LOOK)
        denoiser = cls(*_planned(survey, prepared, noise, terms, request), packing)
        return replace(denoiser, findings=denoiser._judged(survey, prepared, terms, request.noise))

    def _judged(self, survey: Survey, prepared: Survey, terms: Terms, kind: str | None) -> Findings:
        """Only our own guess is tried: a user who sets the level, or lowers the strength, knows what will be left."""
        sigma = self.smoother.sigma
        description = describe(self.noise, survey, sigma)
        is_replay = "tails" in terms.values or not terms.is_automatic
        if sigma is None or is_replay:
            return Findings(description)
        if terms.sigma is not None and kind in ("poisson", "speckle") and (found := self.noise.level(prepared)):
            return findings.of_given_level(description, terms.sigma, found, kind)
        if terms.sigma is not None or terms.values or len(terms.steps) == 1:
            return Findings(description)
        if kind == "impulse":
            return findings.beside_impulses(description, prepared)
        is_white = isinstance(self.noise, Gaussian)
        if is_white and (terms.strength < 1 or is_plainly_white(survey)):
            return findings.of_white(description, survey.image, sigma * max(terms.strength, 1))
        if terms.strength < 1:
            return Findings(description)
        named = None if kind in ("auto", "measured") else kind
        return findings.by_trial(description, survey, len(terms.steps), partial(self._denoised, run=Run()), named)

    def _denoised(self, packed: ndarray, run: Run) -> ndarray:
        prepared = _prepared(packed, self.noise, self.packing, self.smoother.steps, run)
        solved = self.smoother.apply(prepared, run, noise=self.noise)
        return self.noise.restore(solved, packed).astype(arrays.float_type(packed.dtype), copy=False)

    def apply(self, image: ndarray, run: Run) -> ndarray:
        """Denoise (channels, *space)."""
        return self.packing.unpack(self._denoised(self.packing.pack(image), run), image.shape)

    def values(self) -> dict[str, Any]:
        """The keyword arguments that, with the smoother's method, solver and sigma, ask for it again."""
        return self.smoother.params | self.noise.values() | self.packing.values()

    def result(self, image: ndarray, run: Run) -> Result:
        """The record of a finished run."""
        smoother = self.smoother.with_found(run)
        params = self.values() | smoother.params
        result = runs.finish(
            image, registry.get("denoise", smoother.method), smoother.solver, params, smoother.sigma, run
        )
        return replace(result, details={"noise": self.noise.name} | self.findings.details() | result.details)
