"""A denoising method with every choice made once from samples, ready to apply to any part of the data."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy import ndarray

from ... import registry
from ...errors import ParameterError
from ...lazy import LazyArray
from ...methods.denoise._base import Memo, Noisy
from ...methods.spec import Method
from ...noise.model import Noise
from ...operators.colour import is_opponent, mix, mixing
from ...operators.sampling import crops, push_pull
from ...solvers.run import Run
from ...threads import by_rows, spread
from ..arrays import all_finite, float_type
from ..runs import diverged
from ..scaling import Scaling, precision
from ..statistics import ImageStatistics
from .sure import Probe, best_factor, live_cells

SAMPLE = 1 << 16  # the fewest cells that a weight is searched on
SLOW_CROP = (40, 40)  # A slow method gets 4×3 of these, which costs it up to 0.07 dB.
SLOW_SAMPLE = 12 * math.prod(SLOW_CROP)


@dataclass(frozen=True)
class Smoother:
    """A method with its parameters, in the data's units. `steps` has a spacing for each axis solved jointly."""

    method: str
    solver: str
    params: dict[str, Any]
    sigma: float | None
    steps: tuple[float, ...]

    def apply(
        self, image: ndarray, run: Run, memos: dict[tuple, Memo] | None = None, noise: Noise | None = None
    ) -> ndarray:
        """Denoise (channels, *space). Cells that are not finite stay so, and influence nothing.

        Axes before those in `steps` are looped over. `memos` keeps first steps for the same image.
        """
        method = registry.get("denoise", self.method)
        dims = len(self.steps)
        known = None if all_finite(image) else np.isfinite(image)
        scaling = Scaling.of(image, known)
        data = scaling.apply(image, precision(run.tol, dims))
        if known is not None:
            data = push_pull(data, known)
        opponent = is_opponent(self.params)
        matrix = mixing(len(data), opponent, self.params["balance"])
        by_rows(data.shape, lambda part: np.copyto(data[part], mix(matrix, data[part])))
        gains = (1.0, *(self.params["chroma"] if opponent else 1.0,) * (len(data) - 1))
        apart = self.params["coupling"] == "channel"
        groups = [slice(c, c + 1) for c in range(len(data))] if apart else [slice(None)]
        params = method.params(**method.scaled(self.params, 1 / scaling.scale))
        sigma = (self.sigma or 0.0) / scaling.scale
        run.scale = scaling.scale
        run.degree = method.degree
        spectrum, shares = noise.variances(image, matrix, opponent) if noise and dims > 1 else (None, None)
        for index, group in itertools.product(np.ndindex(data.shape[1:-dims]), groups):
            part = data[(group, *index)]
            memo = Memo() if memos is None else memos.setdefault((group.start, index), Memo())
            noisy = Noisy(np.ascontiguousarray(part), self.steps, gains[group], self.solver, sigma, memo)
            if spectrum is not None:
                noisy = replace(noisy, spectrum=spectrum[group], shares=None if shares is None else shares[index])
            _keep_change(part, method.solve(noisy, params, run))
            if run.found:  # what the first part found serves the rest
                params = replace(params, **run.found)
        if not all_finite(data):
            raise diverged(self.method)
        return _add_change(image, data, np.linalg.inv(matrix), scaling.scale)

    def with_found(self, run: Run) -> "Smoother":
        """The smoother, with the values that a run found for itself."""
        found = registry.get("denoise", self.method).scaled(run.found, run.scale)
        return replace(self, params={**self.params, **found})

    def scaled(self, factors: Mapping[str, float]) -> "Smoother":
        """The smoother, with some parameters multiplied."""
        return replace(self, params={**self.params, **{name: self.params[name] * by for name, by in factors.items()}})


def _keep_change(data: ndarray, solved: ndarray) -> None:
    """Replace the data by its change. Adding that to the input returns untouched values exactly, in any type."""
    by_rows(data.shape, lambda part: np.subtract(solved[part], data[part], out=data[part]))


def _add_change(image: ndarray, change: ndarray, matrix: ndarray, scale: float) -> ndarray:
    """The image, laid out as it was, plus a change that `matrix` and `scale` bring back to its basis and units."""
    out = np.empty_like(image, float_type(image.dtype))

    def work(part: tuple) -> None:
        np.add(np.multiply(mix(matrix, change[part]), scale, dtype=out.dtype), image[part], out=out[part])

    by_rows(image.shape, work)
    return out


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
    for key in ("coupling", "basis"):  # these decide how the other cues are measured
        if key in method.fields and key not in values:
            values[key] = method.fields[key].default(ImageStatistics(image, len(steps), sigma, values, usual=coupling))
    stats = ImageStatistics(image, len(steps), sigma, values, correlated, coupling)
    tuned = [key for key, field in method.fields.items() if field.tuned]
    free = [key for key in tuned if key not in values]
    if "balance" not in values and (free != tuned or stats.channels == 1):
        values["balance"] = [1.0] * stats.channels
    if len(values.get("balance", range(stats.channels))) != stats.channels:
        raise ParameterError(f"balance needs {stats.channels} numbers for this data, one per channel")
    params = method.complete(values, stats)
    searching = bool(free) and params.get("rule") != "discrepancy"
    sigma = stats.sigma if free or stats.measured or method.needs_sigma else None
    alone = stats.channels == 1 or params["coupling"] == "channel"
    usual = method.solver((method.signal_solver if len(steps) == 1 else method.grey_solver) if alone else None)
    smoother = Smoother(method.name, method.solver(solver or usual), params, sigma, steps)
    if free and not searching:  # the method finds the weight at which the residual is σ
        return replace(smoother, params={**params, "weight": None}, sigma=stats.sigma * strength)
    # The risk estimate assumes white noise. On correlated noise the starting rule does better.
    if searching and method.searched and stats.sigma > 0 and not stats.correlated:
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

    tol = registry.get("denoise", smoother.method).search_tol if len(smoother.steps) == 2 else None

    def risk(trial: Smoother) -> float:
        return probe.risk(*spread(lambda twin: mix(matrix, trial.apply(twin[0], Run(tol), twin[1])), twins))

    def tuned(start: Smoother, step: float, max_steps: int) -> tuple[Smoother, float]:
        factor, min_risk = best_factor(lambda by: risk(start.scaled(dict.fromkeys(names, by))), step, max_steps)
        return start.scaled(dict.fromkeys(names, factor)), min_risk

    best, min_risk = tuned(smoother, *((1.6, 8) if len(smoother.steps) == 1 else (1.25, 5)))
    if alternative and risk(other := smoother.scaled(alternative)) < min_risk:
        return tuned(other, 2, 3)[0]
    return best
