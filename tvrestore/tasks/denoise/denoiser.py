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
from ..inpaint.filling import Filler
from ..request import Request
from ..statistics import ImageStatistics
from . import findings
from .findings import Findings
from .packing import Packing
from .smoother import Smoother, choose
from .validated import ValidatedRequest


def _fill(steps: tuple[float, ...], run: Run, image: ndarray, hole: ndarray) -> ndarray:
    hole = hole & ~(hole | ~np.isfinite(image)).all(axis=tuple(range(-len(steps), 0)), keepdims=True)
    request = Request("biharmonic", spacing=steps, slicewise=len(steps) < 3)
    return Filler.chosen(image, hole, request).apply(image, hole, run)


def _mosaic_level(sites: LazyArray, dims: int) -> float | None:
    """Each site is sampled coarsely, so texture passes for noise. Their differences hold less of it."""
    if set(ImageStatistics(sites, dims, None, {}).balance) != {1}:
        return None
    return min(level.sigma for level in ImageStatistics(sites, dims, None, {}, usual="opponent").noise)


def _measured(image: LazyArray, request: Request, validated: ValidatedRequest) -> tuple[Survey, Noise]:
    """The noise of the named kind, or of any. Its spectrum is read later, once it is even."""
    kind = request.noise
    if kind not in (None, "auto"):
        survey = Survey(image, validated.is_opponent, kind)
        return survey, noises.KINDS[kind].measure(survey, validated.values)
    if validated.is_recognised(kind):
        return recognise(image, validated.is_opponent, bool(request.bayer))
    survey = Survey(image, validated.is_opponent, cells=GLANCE)
    return survey, Gaussian.measure(survey, validated.values)


def _prepared(image: ndarray, noise: Noise, packing: Packing, steps: tuple[float, ...], run: Run) -> ndarray:
    """A packed image, as the method will see it."""
    return packing.finish(noise.prepare(image, partial(_fill, steps, run)))


def _planned(
    survey: Survey, prepared: Survey, model: Noise, validated: ValidatedRequest, request: Request
) -> tuple[Smoother, Noise]:
    """The smoother for the data as the model prepares it, and the model with what that data shows."""
    image = survey.image
    method = validated.method
    given = validated.given
    level = validated.sigma
    is_white = isinstance(model, Gaussian)
    if validated.is_automatic:
        model = model.with_shape(prepared)
    if level is None and (validated.is_automatic or method.needs_sigma or not is_white):
        level = model.level(prepared)
    has_fixed_weight = any(field.tuned and name in given for name, field in method.fields.items())
    if not has_fixed_weight and (balance := model.balance(image.shape[0], survey.opponent)):
        given = {"balance": balance, **given}
    if request.bayer and level is None and is_white and validated.is_free:
        level = _mosaic_level(image, len(validated.steps))
    smoother = choose(
        prepared.image,
        method,
        request.solver,
        given,
        level,
        validated.strength,
        validated.steps,
        model.correlated,
        validated.coupling,
    )
    if isinstance(model, Gaussian) and (validated.is_free or validated.values):
        sigma = (
            smoother.sigma
            or ImageStatistics(image, len(validated.steps), validated.sigma, {}, usual=validated.coupling).sigma
        )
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
        validated = ValidatedRequest.of(image, request, packing)
        survey, noise = _measured(image, request, validated)
        denoiser = cls._under(noise, survey, packing, validated, request)
        is_recognised_as_white = (
            validated.is_recognised(request.noise) and validated.sigma is None and isinstance(noise, Gaussian)
        )
        if is_recognised_as_white and is_overestimate(denoiser.smoother.sigma or 0, survey):
            return cls._under(Measured.measure(survey, {}), survey, packing, validated, request)
        return denoiser

    @classmethod
    def _under(
        cls, noise: Noise, survey: Survey, packing: Packing, validated: ValidatedRequest, request: Request
    ) -> "Denoiser":
        prepared = survey
        if noise.reshapes:
            prepare = partial(_prepared, noise=noise, packing=packing, steps=validated.steps, run=Run())
            hint = survey.hint if survey.hint == "camera" else None  # the other kinds no longer look like themselves
            prepared = Survey(Through(survey.image, prepare), survey.opponent, hint, SECOND_LOOK)
        denoiser = cls(*_planned(survey, prepared, noise, validated, request), packing)
        return replace(denoiser, findings=denoiser._judged(survey, prepared, validated, request.noise))

    def _judged(self, survey: Survey, prepared: Survey, validated: ValidatedRequest, kind: str | None) -> Findings:
        """Only our own guess is tried: a user who sets the level, or lowers the strength, knows what will be left."""
        sigma = self.smoother.sigma
        description = describe(self.noise, survey, sigma)
        is_replay = "tails" in validated.values or not validated.is_automatic
        if sigma is None or is_replay:
            return Findings(description)
        if validated.sigma is not None and kind in ("poisson", "speckle") and (found := self.noise.level(prepared)):
            return findings.of_given_level(description, validated.sigma, found, kind)
        if validated.sigma is not None or validated.values or len(validated.steps) == 1:
            return Findings(description)
        if kind == "impulse":
            return findings.beside_impulses(description, prepared)
        is_white = isinstance(self.noise, Gaussian)
        if is_white and (validated.strength < 1 or is_plainly_white(survey)):
            return findings.of_white(description, survey.image, sigma * max(validated.strength, 1))
        if validated.strength < 1:
            return Findings(description)
        named = None if kind in ("auto", "measured") else kind
        return findings.by_trial(description, survey, len(validated.steps), partial(self._denoised, run=Run()), named)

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
