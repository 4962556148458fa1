"""A denoising method with every choice made once from samples, ready to apply to any part of the data."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy import ndarray

from ...degradations.jpeg import YCBCR, Consistent
from ...lazy import LazyArray
from ...methods.denoise._base import Memo, Noisy
from ...methods.denoise._steps import discrepancy
from ...methods.spec import Method
from ...noise.model import Noise
from ...operators.colour import is_opponent, mix, mixing
from ...operators.sampling import crops, push_pull
from ...solvers import dykstra
from ...solvers.run import Run
from ...threads import spread
from .. import driver
from ..arrays import all_finite
from ..driver import Channels, Part, Setup
from ..scaling import Scaling
from ..statistics import ImageStatistics
from .sure import Probe, best_factor, live_cells

SAMPLE = 1 << 16  # the fewest cells that a weight is searched on
SLOW_CROP = (40, 40)  # A slow method gets 4×3 of these, which costs it up to 0.07 dB.
SLOW_SAMPLE = 12 * math.prod(SLOW_CROP)


def _tangents(slopes: ndarray, scale: float, known: ndarray | None) -> ndarray:
    """From (channels, 2, *space) on the faces, the vectors (down, across) along the level lines at the cells' centres.

    They are (channels, *space, 2), and NaN in the gaps. Brighter values lie to their left.
    """
    down = slopes[:, 0]
    across = slopes[:, 1]
    tangents = np.empty_like(slopes)
    np.add(across[..., 1:], across[..., :-1], out=tangents[:, 0, ..., 1:])
    np.add(down[..., 1:, :], down[..., :-1, :], out=tangents[:, 1, ..., 1:, :])
    tangents[:, 0, ..., 0] = across[..., 0]
    tangents[:, 1, ..., 0, :] = down[..., 0, :]
    tangents[:, 0] *= scale / 2
    tangents[:, 1] *= -scale / 2
    tangents = np.moveaxis(tangents, 1, -1)
    if known is not None:
        tangents[~known] = np.nan
    return tangents


@dataclass(frozen=True)
class Smoother(Setup):
    """A denoising method with its parameters."""

    task = "denoise"

    def _weighted(self, noisy: Noisy, params: Any, run: Run) -> Any:
        """The method's parameters. A weight that was left open is the one at which the residual is σ."""
        name = self.entry.free({})[0]
        if getattr(params, name) is not None:
            return params

        def trial(weight: float, run: Run) -> ndarray:
            return self.entry.solve(noisy, replace(params, **{name: weight}), run)

        run.found[name] = discrepancy(noisy, trial, noisy.sigma ** self.entry.fields[name].unit, run)
        noisy.memo.forget()  # so that the log shows the first step too
        return replace(params, **{name: run.found[name]})

    def _decompressed(self, noisy: Noisy, consistent: Consistent, params: Any, run: Run) -> ndarray:
        """The method's result among the scenes that compress to the same file."""
        if self.entry.decompress:
            return self.entry.decompress(noisy, consistent, params, run)

        def denoise(image: ndarray) -> ndarray:
            return self.entry.solve(noisy.of(image), params, run.inner(run.tol))

        return dykstra.solve(denoise, consistent.nearest, noisy.data, run)

    def apply(
        self, image: ndarray, run: Run, memos: dict[tuple, Memo] | None = None, noise: Noise | None = None
    ) -> ndarray:
        """Denoise (channels, *space). Cells that are not finite stay so. `memos` keeps this image's first steps.

        Only a search passes them. Otherwise a method's tangent field is left in the run's details.
        """
        known = None if all_finite(image) else np.isfinite(image)
        opponent = is_opponent(self.params)
        quantisation = noise.quantisation if noise else None
        basis = YCBCR if quantisation and len(image) == 3 else mixing(len(image), opponent)
        channels = Channels.of(self.params, basis)
        spectrum = shares = None
        if noise and len(self.steps) > 1:
            spectrum, shares = noise.variances(image, channels.matrix, opponent)

        has_tangents = self.entry.has_tangents and len(self.steps) == 2 and memos is None
        slopes = np.zeros((len(image), 2, *image.shape[1:]), np.float32) if has_tangents else None

        def solve(part: Part, run: Run) -> ndarray:
            memo = Memo() if memos is None else memos.setdefault((part.channels.start, part.index), Memo())
            noisy = Noisy(part.data, self.steps, part.gains, self.solver, part.sigma, memo)
            if spectrum is not None:
                own_shares = None if shares is None else shares[part.index]
                noisy = replace(noisy, spectrum=spectrum[part.channels], shares=own_shares)
            if slopes is not None:
                where: tuple[slice | int, ...] = (part.channels, slice(None), *part.index)
                noisy = replace(noisy, keep_slopes=partial(np.copyto, slopes[where]))
            params = self._weighted(noisy, part.params, run)
            if quantisation:
                scaled = quantisation.of_planes(part.channels, 1 / (run.scale * np.array(self.params["balance"])))
                return self._decompressed(noisy, Consistent.with_decoded(part.data, scaled), params, run)
            return self.entry.solve(noisy, params, run)

        restored = driver.restore(self, image, Scaling.of(image, known), solve, run, channels, known)
        if slopes is not None:
            run.details["tangents"] = _tangents(mix(np.linalg.inv(channels.matrix), slopes), run.scale, known)
        return driver.keep_gaps(restored, image, known)


def choose(
    image: LazyArray,
    method: Method,
    solver: str | None,
    given: Mapping[str, Any],
    sigma: float | None,
    strength: float,
    steps: tuple[float, ...],
    correlated: bool = False,
    coupling: str = "vectorial",
) -> Smoother:
    """Complete the `given`, checked parameters for (channels, *space)."""
    values = dict(given)
    for key in ("coupling", "basis"):  # these decide how the other statistics are measured
        if key in method.fields and key not in values:
            values[key] = method.fields[key].default(ImageStatistics(image, len(steps), sigma, values, usual=coupling))
    stats = ImageStatistics(image, len(steps), sigma, values, correlated, coupling)
    free = method.free(values)
    if free != method.free({}) or stats.channels == 1:
        values.setdefault("balance", [1.0] * stats.channels)
    params = method.complete(values, stats)
    channels = Channels.of(params, np.eye(stats.channels))
    searching = bool(free) and params.get("rule") != "discrepancy"
    sigma = stats.sigma if free or stats.measured or method.needs_sigma else None
    alone = stats.channels == 1 or channels.apart
    usual = method.solver((method.signal_solver if len(steps) == 1 else method.grey_solver) if alone else None)
    smoother = Smoother(method.name, method.solver(solver or usual), params, sigma, steps)
    if free and not searching:  # the weight is found while solving
        return replace(smoother, params=params | dict.fromkeys(free), sigma=stats.sigma * strength)
    # The risk estimate assumes white noise. On correlated noise the starting rule does better.
    if searching and method.searched and stats.sigma > 0 and not correlated:
        other = method.alternative if not set(method.alternative or ()) & set(values) else None
        best = _search(replace(smoother, solver=usual), free, other, _search_sample(image, method, len(steps)))
        smoother = replace(best, solver=smoother.solver)
    return smoother.scaled(dict.fromkeys(free, strength))


def _search_sample(image: LazyArray, method: Method, dims: int) -> ndarray:
    """A few crops can misjudge a large picture, whose solve dwarfs the search, so its sample is larger."""
    cells = min(math.prod(image.shape) // 64, 1 << 20) // image.shape[0]
    if method.search_tol and dims == 2:
        return crops(image, max(cells, SLOW_SAMPLE), sizes=SLOW_CROP)
    return crops(image, max(cells, SAMPLE))


def _search(smoother: Smoother, names: list[str], alternative: Mapping[str, float] | None, sample: ndarray) -> Smoother:
    """The smoother, or its alternative, with the named parameters scaled to the least estimated error on the sample."""
    live = live_cells(sample)
    opponent = is_opponent(smoother.params)
    if np.count_nonzero(live) < 200:
        return smoother
    known = np.isfinite(sample)
    scaling = Scaling.of(sample, known)
    real = (
        np.float32 if sample.dtype.itemsize <= 4 and len(smoother.steps) > 1 and 1e-15 < scaling.scale < 1e15 else float
    )
    centred = Scaling(scaling.offsets, 1.0).apply(sample, real)
    # Work in the model's basis, where every channel has the same noise.
    matrix = mixing(len(sample), opponent, smoother.params["balance"])
    live = np.broadcast_to(live.mean(axis=0) > 0.5, live.shape) if opponent else live
    probe = Probe(mix(matrix, centred if known.all() else push_pull(centred, known)), smoother.sigma or 0.0, live)
    twins = [(mix(np.linalg.inv(matrix), twin), dict[tuple, Memo]()) for twin in (probe.noisy, probe.nudged)]

    tol = smoother.entry.search_tol if len(smoother.steps) == 2 else None

    def risk(trial: Smoother) -> float:
        return probe.risk(*spread(lambda twin: mix(matrix, trial.apply(twin[0], Run(tol), twin[1])), twins))

    def tuned(start: Smoother, step: float, max_steps: int) -> tuple[Smoother, float]:
        factor, min_risk = best_factor(lambda by: risk(start.scaled(dict.fromkeys(names, by))), step, max_steps)
        return start.scaled(dict.fromkeys(names, factor)), min_risk

    best, min_risk = tuned(smoother, *((1.6, 8) if len(smoother.steps) == 1 else (1.25, 5)))
    if alternative and risk(other := smoother.scaled(alternative)) < min_risk:
        return tuned(other, 2, 3)[0]
    return best
