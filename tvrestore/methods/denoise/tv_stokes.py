"""v = argmin delta·Σ|Hv| + ½‖∇v − ∇f‖²,   n = ∇v / √(|∇v|² + eps²)
u = argmin ½‖u − f‖² + weight·Σ(|∇u| − alpha·n·∇u)

The first step smooths the tangent field under the constraint that it has no divergence. Such a field
is the rotated gradient of a scalar v, so the constraint disappears. The second fits the image to the
normals. The papers' model has alpha = 1, eps near 0 and rule = discrepancy. With projection = false the
constraint is dropped, and each component of the field is smoothed by its own total variation or a joint one.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy import ndarray

from ...operators import stencils
from ...operators.norms import Grouped
from ...operators.stencils import backward, forward
from ...parameters import choice, param
from ...solvers import dual
from ...solvers.primal import Rounded
from ...solvers.run import Measure, Run, Stop
from .. import priors
from ..sources import ELO, RTO, WU
from ..spec import Method
from ._base import Colour, DenoiseStatistics, Noisy, OneWeight, sigmas, smoothing
from ._steps import CHAMBOLLE, field_problem, match_normals, smooth_field, total_variation

SECOND_STEP = {"admm": "fista", "dual": "chambolle", "primal": "explicit"}


def _delta(stats: DenoiseStatistics) -> float:
    """Normals of unit length turn the field's leftover noise into pattern, so they need a smoother field."""
    return sigmas(3.7 if stats.given.get("eps", math.inf) < 0.3 * stats.sigma else 1.7)(stats)


@dataclass(frozen=True)
class Field(Colour):
    """The parameters of the two steps, which the variants of TV-Stokes share."""

    weight: float = smoothing(0.94)
    delta: float = param("how much to smooth the tangent field", _delta, unit=1)
    eps: float = param("slopes below this have no clear direction", lambda stats: 1.2 * stats.sigma, unit=1)
    alpha: float = param("how strongly the image follows the normals", 1.0, high=1)
    norm: str = choice("one norm of the field's derivatives (RTO), or one per component (Elo)", "joint", "separate")


@dataclass(frozen=True)
class Params(Field, OneWeight):
    projection: bool = param("whether the field is kept free of divergence", True, kind=bool)


def _free_field(noisy: Noisy, p: Params, run: Run) -> ndarray:
    """Without the constraint, the first step is `rof` on the slopes: all together, or those of each axis."""
    slopes = stencils.gradient(noisy.steps)(noisy.data)
    dims = len(noisy.steps)
    for axes in [slice(None)] if p.norm == "joint" else [slice(axis, axis + 1) for axis in range(dims)]:
        some = slopes[:, axes]
        gains = tuple(np.repeat(noisy.gains, some.shape[1]).tolist())
        components = noisy.of(some.reshape(-1, *some.shape[2:]).copy(), gains=gains)
        # The fused kernel has one gain for all channels after the first. Naming the norm selects the plain solver.
        norm = Grouped([dims]) if len(set(gains[1:])) > 1 else None
        smoothed = total_variation(components, p.delta, run, "field", SECOND_STEP[noisy.solver], norm)
        some[:] = smoothed.reshape(some.shape)
    return slopes


def _field(noisy: Noisy, p: Params, run: Run) -> ndarray:
    """The first step, as slopes."""
    if not p.projection:
        return _free_field(noisy, p, run)
    if noisy.solver == "admm" or p.delta == 0:
        guide = smooth_field(noisy, p.delta, run, p.norm)
    elif noisy.solver == "dual":
        guide = dual.chambolle(field_problem(noisy, p.delta, p.norm), run, "field", CHAMBOLLE)
    else:
        guide = _march(noisy, p.delta, p.norm, run)
    return stencils.gradient(noisy.steps)(guide)


def solve(noisy: Noisy, p: Params, run: Run) -> ndarray:
    slopes = noisy.memo.recall(("slopes", p.delta, p.norm), lambda: _field(noisy, p, run))
    noisy.keep_slopes(slopes)
    directions = p.alpha * priors.normals(noisy.gained(slopes), p.eps)
    return match_normals(noisy, directions, p.weight, run, SECOND_STEP[noisy.solver])


def _march(noisy: Noisy, delta: float, norm: str, run: Run) -> ndarray:
    """RTO's explicit augmented Lagrangian, on the staggered field g = ∇v with a multiplier for its curl."""
    problem = field_problem(noisy, delta, norm)
    gradient = stencils.gradient(noisy.steps)
    dims = len(noisy.steps)
    steps = noisy.steps
    rounded = Rounded(problem)
    pairs = [(a, b) for a in range(dims) for b in range(a)]
    given = gradient(noisy.data)
    field = given.copy()
    multipliers = np.zeros((len(pairs), *noisy.data.shape), given.dtype)

    def across(g: ndarray, a: int, b: int, adjoint: bool = False) -> ndarray:
        """Component a differenced along b: backward along its own axis, forward along the others."""
        difference = backward if (a == b) != adjoint else forward
        return difference(g, b - dims) * ((-1 if adjoint else 1) / steps[b])

    def flux() -> ndarray:
        slopes = noisy.gained(np.stack([across(field[:, a], a, b) for a in range(dims) for b in range(dims)], 1))
        return rounded.diffusivity(slopes) * slopes

    def advance(count: int) -> Measure:
        nonlocal field
        penalty = 1 + 0.2 * delta / rounded.epsilon  # the constraint must stiffen as the norm does
        dt = 1.8 / (1 + problem.bound * (penalty + delta / rounded.epsilon))
        for _ in range(count):
            descent = given - field
            dual_field = noisy.gained(flux())
            for a, b in np.ndindex(dims, dims):
                descent[:, a] -= across(dual_field[:, a * dims + b], a, b, adjoint=True)
            for multiplier, (a, b) in zip(multipliers, pairs):
                curl = penalty * (across(field[:, a], a, b) - across(field[:, b], b, a))
                multiplier += dt * curl
                descent[:, a] -= across(multiplier + curl, a, b, adjoint=True)
                descent[:, b] += across(multiplier + curl, b, a, adjoint=True)
            field += dt * descent
        return rounded.measure(potential(), folded(flux()))

    def potential() -> ndarray:
        return noisy.data + problem.lift(gradient.adjoint(field - given))

    def folded(full: ndarray) -> ndarray:
        """The flux as a dual point of the Hessian, whose two mixed derivatives are one."""
        if norm == "separate":
            return full
        mixed = [
            (full[:, a * dims + b] + full[:, b * dims + a]) / 2**0.5 for a in range(dims) for b in range(a + 1, dims)
        ]
        return np.stack([*(full[:, a * (dims + 1)] for a in range(dims)), *mixed], axis=1)

    if norm == "joint":
        rounded.norm = Grouped([dims * dims])
    run.iterate("field", advance, Stop(1e-3, 500_000, 100))
    return potential()


METHOD = Method(
    name="tv-stokes",
    energy=__doc__,
    summary="Smooth the level lines' directions, then fit the image to them",
    choose="Smooth shading with sharp edges, without rof's steps. Choose it to reproduce the papers.",
    source=f"{RTO}; {ELO}, 3.2; {WU}, paper C",
    params=Params,
    solve=solve,
    search_tol=2e-2,
    has_tangents=True,
    footprint=90,
    solvers=("admm", "dual", "primal"),
    alternative={"weight": 10, "delta": 5, "eps": 0.003},  # unit normals, trusted far: for smooth shading
)
