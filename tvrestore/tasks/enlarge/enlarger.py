"""A method of enlarging with every choice made, behind the denoiser or deblurrer that restores its input."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy import ndarray

from ... import noise as noises
from ... import registry
from ...degradations.shrink import Shrink
from ...errors import InputError
from ...lazy import LazyArray, Repeated
from ...methods.enlarge._base import INPUT, Reduced
from ...operators.colour import mixing
from ...operators.sampling import crops, extremes, push_pull
from ...result import Result
from ...solvers.run import Run
from .. import arrays, driver
from ..deblur import choosing
from ..deblur.deblurrer import Deblurrer
from ..denoise.denoiser import Denoiser
from ..driver import Channels, Part, Setup
from ..request import Request
from ..scaling import Scaling
from ..statistics import usual_coupling
from .detail import finest_detail

NOISE_KEPT = 'any noise is hard to tell from its texture, so none is removed; `noise="auto"` removes it'
CROP = 64  # the side of the crops in the sample
SAMPLE_CELLS = 1 << 17
MIN_CLIPPED_SHARE = 0.005  # of the values; where so many lie at an extreme, as on paper, the scene does not pass it
MIN_CLIPPED_CELLS = 20  # fewer are alike by chance
MAX_OVERSHOOT = 0.6  # beyond an extreme, as a share of its distance from the median
GROUND_SIDE = 15  # within which a flat ground is sought; a line of small print is less high
CLIPPING_ROUNDS = 6  # of alternating projections; each about halves what the bounds and the data disagree on


@dataclass(frozen=True)
class Statistics:
    """See `EnlargeStatistics`. The sample's crops start on the grid of any JPEG."""

    image: LazyArray
    factors: tuple[int, ...]
    restorer: Denoiser | Deblurrer

    @cached_property
    def sample(self) -> ndarray:
        return crops(self.image, SAMPLE_CELLS, 16, (8, CROP, CROP)[-len(self.factors) :])

    @cached_property
    def detail(self) -> float:
        """Of the input, less its noise. The crops' seams are left out."""
        sample = self.sample.astype(float)
        for axis, side in zip((-1, -2, -3), (CROP, CROP, 8)[: len(self.factors)]):
            if sample.shape[axis] < self.image.shape[axis]:
                np.moveaxis(sample, axis, 0)[side::side] = np.nan
        is_white = isinstance(self.restorer, Denoiser) and not self.restorer.noise.correlated
        sigma = self.restorer.smoother.sigma if isinstance(self.restorer, Denoiser) and is_white else 0.0
        return finest_detail(sample, self.factors, sigma or 0.0)

    def _clipped_at(self, end: int) -> float | None:
        ends = extremes(self.sample)
        enough = max(MIN_CLIPPED_SHARE * self.sample.size, MIN_CLIPPED_CELLS)
        return ends[end] if ends and np.count_nonzero(self.sample == ends[end]) > enough else None

    @property
    def black(self) -> float | None:
        return self._clipped_at(0)

    @property
    def white(self) -> float | None:
        return self._clipped_at(1)


def _ground_above(image: ndarray) -> ndarray:
    """The value of an exactly flat ground that nothing near a cell exceeds. It is infinite where there is none."""
    from scipy.ndimage import maximum_filter, minimum_filter

    def square(side: int) -> tuple[int, ...]:
        return (1,) * (image.ndim - 2) + (side, side)

    known = np.where(np.isfinite(image), image, -np.inf)
    lowest = minimum_filter(known, square(3))
    flats = np.where(lowest == maximum_filter(known, square(3)), lowest, -np.inf)
    ground = maximum_filter(flats, square(GROUND_SIDE))
    return np.where((ground == maximum_filter(known, square(5))) & np.isfinite(ground), ground, np.inf)


def _restorer(image: LazyArray, request: Request, values: dict[str, Any]) -> Denoiser | Deblurrer:
    """With the facts about the noise, and the `values` that were given for it."""
    own = replace(request, method=None, solver=None, params={}, tol=None, max_iter=None).updated(values)
    if request.psf is not None:
        return choosing.chosen(image, own)
    denoiser = Denoiser.chosen(image, own)
    if not denoiser.findings.is_guess or request.noise or request.strength not in (None, 1):
        return denoiser
    # A small picture has little else than detail, and keeping noise is never worse than interpolating it.
    idle = Denoiser.chosen(image, replace(own, sigma=0))
    return replace(idle, findings=replace(idle.findings, warnings=(NOISE_KEPT,)))


@dataclass(frozen=True)
class Enlarger(Setup):
    task = "enlarge"
    shrink: Shrink
    restorer: Denoiser | Deblurrer
    is_colour: bool

    @classmethod
    def chosen(cls, image: LazyArray, request: Request, factors: tuple[int, ...]) -> Self:
        """Complete a request from samples of the small image (channels, *space)."""
        if image.dtype.kind == "c":
            raise InputError("its values are complex, and only real ones can be enlarged")
        method = registry.get("enlarge", request.method)
        values, given = noises.split(request.noise, request.params)
        given = method.check(given)
        values |= {name.removeprefix(INPUT): given.pop(name) for name in list(given) if name.startswith(INPUT)}
        restorer = _restorer(image, request, values)
        params = method.complete(given, Statistics(image, factors, restorer))
        spacing = np.divide(arrays.grid_steps(request.spacing, len(factors)), factors)
        is_colour = image.shape[0] == 3 and usual_coupling(image, request.colour) == "opponent"
        steps = arrays.grid_steps(spacing.tolist(), len(factors))
        return cls(
            method.name, method.solver(request.solver), params, None, steps, Shrink(factors), restorer, is_colour
        )

    def _within_bounds(self, scene: ndarray, image: ndarray) -> ndarray:
        """A bounded scene that is reduced to nearly the same.

        Where the image was clipped, that is the bound. It comes from a sample, so it yields to the image. So is a flat
        ground under print or a drawing. Otherwise the bound only stops the pits that a star or a spike would dig
        around itself.
        """
        if not (ends := extremes(image)):
            return scene
        finite = image[np.isfinite(image)]
        median = float(np.median(finite[:: finite.size // SAMPLE_CELLS + 1]))
        low, high = (end + MAX_OVERSHOOT * (end - median) for end in ends)
        low = low if self.params["min"] is None else min(self.params["min"], ends[0])
        high = high if self.params["max"] is None else max(self.params["max"], ends[1])
        lows = np.maximum(-_ground_above(-image.astype(scene.dtype)), low)
        highs = np.minimum(_ground_above(image.astype(scene.dtype)), high)
        factors = (1,) * (image.ndim - len(self.steps)) + self.shrink.factors
        bounds = Repeated(lows, factors)[()], Repeated(highs, factors)[()]
        if (bounds[0] <= scene).all() and (scene <= bounds[1]).all():
            return scene
        small = np.clip(self.shrink.forward(scene), lows, highs)
        for _ in range(CLIPPING_ROUNDS):
            scene = self.shrink.nearest(np.clip(scene, *bounds), small)
        return np.clip(scene, *bounds)

    def apply(self, image: ndarray, run: Run) -> ndarray:
        """Enlarge (channels, *space). A cell that is not finite becomes a block of its value."""
        restoring = Run(callback=run.callback, started=run.started)
        small = self.restorer.apply(image, restoring)
        run.absorb(restoring)
        known = np.isfinite(small)
        small = small if known.all() else push_pull(small, known)

        def solve(part: Part, run: Run) -> ndarray:
            common = (self.shrink.forward(part.data), self.steps, part.gains, self.solver, 0.0)
            return self.entry.solve(
                Reduced(*common, part.data, self.is_colour, degradation=self.shrink), part.params, run
            )

        channels = Channels(mixing(len(image), self.is_colour))
        scene = driver.restore(self, self.shrink.interpolated(small), Scaling.of(small), solve, run, channels)
        scene = self._within_bounds(scene, image)
        if known.all():
            return scene
        factors = (1,) * (image.ndim - len(self.steps)) + self.shrink.factors
        return driver.keep_gaps(scene, Repeated(image, factors)[()], Repeated(known, factors)[()])

    def result(self, image: ndarray, run: Run) -> Result:
        """The record of a finished run. The restorer's method and parameters are among the `params`, prefixed."""
        first = self.restorer.result(image, Run())
        kinds = {name: first.params.pop(name) for name in first.params.keys() & {"psf", "linear"}}
        of_input = {"method": first.method, "solver": first.solver, **first.params}
        params = self.params | {"scale": list(self.shrink.factors)} | kinds
        params |= {INPUT + name: value for name, value in of_input.items()}
        # That little noise was found is no news to someone who came to enlarge.
        run.details |= {key: value for key, value in first.details.items() if key != "notes"}
        return replace(super().result(image, run), params=params, sigma=first.sigma)
