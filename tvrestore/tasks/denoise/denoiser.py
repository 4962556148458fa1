"""Plan a denoising run: validate the request, estimate the noise, and choose the method's parameters.

The resulting `Denoiser` stabilises the noise's variance, runs the method, and inverts the transform. All its choices
are made once, from samples, so every tile of an image is treated alike.
"""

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
from ...noise.recognition import is_confidently_white, is_overestimate, recognise
from ...noise.sample import MEDIUM_CELLS, SMALL_CELLS, MappedView, NoiseSample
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


def _measured(image: LazyArray, request: Request, validated: ValidatedRequest) -> tuple[NoiseSample, Noise]:
    """The noise of the named kind, or of any. Its spectrum is estimated later, once it is stabilised."""
    kind = request.noise
    if kind not in (None, "auto"):
        sample = NoiseSample(image, validated.is_opponent, kind)
        return sample, noises.KINDS[kind].measure(sample, validated.values)
    if validated.is_recognised(kind):
        return recognise(image, validated.is_opponent, bool(request.bayer))
    sample = NoiseSample(image, validated.is_opponent, cells=SMALL_CELLS)
    return sample, Gaussian.measure(sample, validated.values)


def _stabilised(image: ndarray, noise: Noise, packing: Packing, steps: tuple[float, ...], run: Run) -> ndarray:
    """A packed image, as the method will see it."""
    return packing.finish(noise.stabilise(image, partial(_fill, steps, run)))


def _planned(
    sample: NoiseSample, stabilised: NoiseSample, model: Noise, validated: ValidatedRequest, request: Request
) -> tuple[Smoother, Noise]:
    """The smoother for the data as the model stabilises it, and the model with what that data shows."""
    image = sample.image
    method = validated.method
    given = validated.given
    level = validated.sigma
    is_white = isinstance(model, Gaussian)
    if validated.is_automatic:
        model = model.with_shape(stabilised)
    if level is None and (validated.is_automatic or method.needs_sigma or not is_white):
        level = model.level(stabilised)
    has_fixed_weight = any(field.tuned and name in given for name, field in method.fields.items())
    if not has_fixed_weight and (balance := model.balance(image.shape[0], sample.opponent)):
        given = {"balance": balance, **given}
    if request.bayer and level is None and is_white and validated.is_free:
        level = _mosaic_level(image, len(validated.steps))
    smoother = choose(
        stabilised.image,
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
        sample, noise = _measured(image, request, validated)
        denoiser = cls._under(noise, sample, packing, validated, request)
        is_recognised_as_white = (
            validated.is_recognised(request.noise) and validated.sigma is None and isinstance(noise, Gaussian)
        )
        if is_recognised_as_white and is_overestimate(denoiser.smoother.sigma or 0, sample):
            return cls._under(Measured.measure(sample, {}), sample, packing, validated, request)
        return denoiser

    @classmethod
    def _under(
        cls, noise: Noise, sample: NoiseSample, packing: Packing, validated: ValidatedRequest, request: Request
    ) -> "Denoiser":
        stabilised = sample
        if noise.transforms:
            stabilise = partial(_stabilised, noise=noise, packing=packing, steps=validated.steps, run=Run())
            hint = sample.hint if sample.hint == "camera" else None  # the other kinds no longer look like themselves
            stabilised = NoiseSample(MappedView(sample.image, stabilise), sample.opponent, hint, MEDIUM_CELLS)
        denoiser = cls(*_planned(sample, stabilised, noise, validated, request), packing)
        return replace(denoiser, findings=denoiser._judged(sample, stabilised, validated, request.noise))

    def _judged(
        self, sample: NoiseSample, stabilised: NoiseSample, validated: ValidatedRequest, kind: str | None
    ) -> Findings:
        """Only our own guess is tried: a user who sets the level, or lowers the strength, knows what will be left."""
        sigma = self.smoother.sigma
        description = describe(self.noise, sample, sigma)
        is_replay = "tails" in validated.values or not validated.is_automatic
        if sigma is None or is_replay:
            return Findings(description)
        if validated.sigma is not None and kind in ("poisson", "speckle") and (found := self.noise.level(stabilised)):
            return findings.of_given_level(description, validated.sigma, found, kind)
        if validated.sigma is not None or validated.values or len(validated.steps) == 1:
            return Findings(description)
        if kind == "impulse":
            return findings.beside_impulses(description, stabilised)
        is_white = isinstance(self.noise, Gaussian)
        if is_white and (validated.strength < 1 or is_confidently_white(sample)):
            return findings.of_white(description, sample.image, sigma * max(validated.strength, 1))
        if validated.strength < 1:
            return Findings(description)
        named = None if kind in ("auto", "measured") else kind
        return findings.by_trial(description, sample, len(validated.steps), partial(self._denoised, run=Run()), named)

    def _denoised(self, packed: ndarray, run: Run) -> ndarray:
        stabilised = _stabilised(packed, self.noise, self.packing, self.smoother.steps, run)
        solved = self.smoother.apply(stabilised, run, noise=self.noise)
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
