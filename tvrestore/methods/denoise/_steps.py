"""The subproblems that most denoisers reduce to."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy import ndarray

from ...operators import dct, stencils
from ...operators.norms import Grouped, Norm, dot, length
from ...operators.stencils import Stencil
from ...solvers import dual, fused_primal_dual, fused_tv, primal
from ...solvers.admm import dense
from ...solvers.discrepancy import search as discrepancy_search
from ...solvers.run import Measure, Run, Stop
from ...solvers.terms import Term
from ...threads import with_margins
from .. import priors
from ._base import Noisy

FISTA = Stop(1e-3, 5_000, 10)
ADMM = Stop(1e-3, 2_000, 5)
CHAMBOLLE = Stop(1e-3, 50_000, 10)
MIN_RESIDUAL = 0.99  # over σ, without a warning; the search itself ends within 0.2%
PLAIN = {
    "fista": (dual.fista, FISTA),
    "primal-dual": (dual.primal_dual, FISTA),
    "chambolle": (dual.chambolle, CHAMBOLLE),
    "lagged-diffusivity": (primal.lagged_diffusivity, Stop(1e-3, 1_000)),
    "explicit": (primal.explicit, Stop(1e-3, 200_000, 50)),
}


def unchanged(data: ndarray, run: Run, step: str) -> ndarray:
    """The exact answer when a weight is zero."""
    run.direct(step, Measure(0.0, 0.0, 0.0))
    return data


def dual_problem(noisy: Noisy, weight: float, stencil: Stencil, norm: Norm) -> dual.DualProblem:
    """½‖u − f‖² + weight·norm(gains·stencil u)."""
    return dual.DualProblem(
        noisy.data,
        weight,
        norm,
        forward=lambda image: stencil(noisy.gained(image)),
        adjoint=lambda field: noisy.gained(stencil.adjoint(field)),
        bound=stencil.bound() * max(noisy.gains) ** 2,
    )


def total_variation(
    noisy: Noisy, weight: float, run: Run, step: str, solver: str = "fista", norm: Norm | None = None
) -> ndarray:
    """argmin ½‖u − f‖² + weight·Σ|∇u|, or with another `norm` of the gradient."""
    if weight < fused_tv.NEGLIGIBLE:
        return unchanged(noisy.data, run, step)
    if solver == "primal-dual" and norm is None and len(noisy.data) == 1:
        return fused_primal_dual.solve(noisy.data[0], weight * noisy.gains[0], run, step, FISTA, noisy.steps)[None]
    if solver == "fista" and norm is None:
        return fused_tv.solve(noisy.data, weight, run, step, FISTA, gains=noisy.gains, steps=noisy.steps)
    scheme, stop = PLAIN[solver]
    problem = dual_problem(noisy, weight, stencils.gradient(noisy.steps), norm or Grouped([len(noisy.steps)]))
    return scheme(problem, run, step, stop)


def fit(noisy: Noisy, stencil: Stencil, weight: float = 1.0) -> Term:
    """½·weight·‖stencil (u − f)‖²."""
    data = noisy.data
    target = np.empty((len(data), len(stencil.rows), *data.shape[1:]), data.dtype)

    def work(wide: slice, inner: slice, own: slice) -> None:
        target[:, :, own] = stencil(data[:, wide])[:, :, inner]

    with_margins(data.shape[1:], 1, work)
    return Term(stencil, weight, square=True, target=target)


def fit_first(noisy: Noisy, unknowns: int) -> Term:
    """½‖u − f‖², where u is the first of several unknowns."""
    return Term(stencils.identity(noisy.steps).of_first(unknowns), 1.0, square=True, target=noisy.data[:, None])


def penalties(noisy: Noisy, parts: Sequence[Stencil], weight: float, rho: float) -> list[Term]:
    """weight·Σ|gains·part u| for each part. ADMM's penalty ρ is `rho` at a weight near the noise."""
    gains = noisy.gains if max(noisy.gains) != 1 or min(noisy.gains) != 1 else None
    patch = noisy.data[(slice(None), *(slice(None, None, 1 + n // 16) for n in noisy.data.shape[1:-1]))]
    jitter = float(np.abs(np.diff(patch)).mean()) if patch.shape[-1] > 1 else 0.0
    rho *= min(max(weight / (jitter or 1.0), 0.1), 1e3)
    return [Term(part, weight, gains=gains, threshold=weight / rho) for part in parts]


def absolute_fit(noisy: Noisy, stencil: Stencil, weight: float, threshold: float) -> list[Term]:
    """weight·Σ|stencil (u − f)|, channel by channel."""
    target = stencil(noisy.data)
    alone = np.eye(len(noisy.data))
    return [Term(stencil, weight, target=target, gains=gains.tolist(), threshold=threshold) for gains in alone]


def minimise(
    noisy: Noisy, terms: Sequence[Term], run: Run, step: str = "image", definite: bool = True, stop: Stop = ADMM
) -> ndarray:
    """The first unknown of the minimiser of a sum of terms. Every unknown starts at the data."""
    if all(term.weight == 0 for term in terms if term.target is None):
        return unchanged(noisy.data, run, step)
    start = np.broadcast_to(noisy.data[:, None], (len(noisy.data), terms[0].unknowns, *noisy.data.shape[1:]))
    return dense.minimise(terms, start, run, step, stop, definite)[:, 0]


def typical_slope(noisy: Noisy) -> float:
    """The data's mean |∇f|, as the scale of a model that has no weight in the data's units."""
    return float(length(stencils.gradient(noisy.steps)(noisy.data)).mean()) or 1.0


def refine(noisy: Noisy, improve: Callable[[int, ndarray], ndarray], rounds: int | None, run: Run) -> ndarray:
    """Repeat `u = improve(round, u)` from 0: `rounds` times, or until ‖u − f‖ has fallen to σ."""
    image = np.zeros_like(noisy.data)
    done = 0

    def advance(_: int) -> Measure:
        nonlocal image, done
        image = improve(done, image)
        done = done + 1
        residual = distance(image, noisy.data)
        left = 1 - done / rounds if rounds else max(residual / max(noisy.sigma, 1e-6) - 1, 0)
        return Measure(residual**2 * image.size / 2, left)

    run.search("rounds", advance, Stop(1e-9, rounds or 100))
    if rounds is None:
        run.found["rounds"] = done
    return image


def hessian_parts(noisy: Noisy, norm: str) -> list[Stencil]:
    """The Hessian as one norm (`joint`), or as one norm per component of the gradient (`separate`)."""
    return [stencils.hessian(noisy.steps)] if norm == "joint" else stencils.hessian_by_axis(noisy.steps)


def field_problem(noisy: Noisy, delta: float, norm: str) -> dual.DualProblem:
    """The first step of TV-Stokes in the dual solvers' form. Q = −Δ, inverted by the DCT."""
    parts = hessian_parts(noisy, norm)
    gradient = stencils.gradient(noisy.steps)
    dims = len(noisy.steps)
    whole = Stencil(tuple(row for part in parts for row in part.rows))
    plain = dual_problem(noisy, delta, whole, Grouped([len(part.rows) for part in parts]))
    inverse = dct.reciprocal(gradient.symbol(noisy.data.shape[1:])).astype(noisy.data.dtype)
    return dual.DualProblem(
        noisy.data,
        delta,
        plain.norm,
        plain.forward,
        plain.adjoint,
        bound=gradient.bound() * max(noisy.gains) ** 2,  # HᵀH = Δ², so H Q⁻¹ Hᵀ is bounded as −Δ is
        metric=lambda image: gradient.adjoint(gradient(image)),
        lift=lambda image: dct.solve(image, inverse, dims),
    )


def smooth_field(noisy: Noisy, delta: float, run: Run, norm: str = "joint", stop: Stop = ADMM) -> ndarray:
    """The first step of TV-Stokes: v = argmin delta·Σ|Hv| + ½‖∇v − ∇f‖², with the mean of f."""

    def solve() -> ndarray:
        terms = [fit(noisy, stencils.gradient(noisy.steps)), *penalties(noisy, hessian_parts(noisy, norm), delta, 6)]
        return minimise(noisy, terms, run, "field", stop=stop)

    return noisy.memo.recall((delta, norm), solve)


def normals(noisy: Noisy, guide: ndarray, eps: float) -> ndarray:
    """∇v / √(|∇v|² + eps²), the length taken over all channels, with their gains."""
    return priors.normals(stencils.gradient(noisy.steps)(noisy.gained(guide)), eps)


def match_normals(noisy: Noisy, directions: ndarray, weight: float, run: Run, solver: str = "fista") -> ndarray:
    """argmin ½‖u − f‖² + weight·Σ(|∇u| − directions·∇u), which is `rof` on shifted data."""
    shift = weight * noisy.gained(stencils.gradient(noisy.steps).adjoint(directions))
    return total_variation(noisy.of(noisy.data + shift), weight, run, "image", solver)


def distance(image: ndarray, data: ndarray) -> float:
    """The root mean square of their difference."""
    change = image - data
    return math.sqrt(dot(change, change) / change.size)


def discrepancy(noisy: Noisy, solve: Callable[[float, Run], ndarray], first: float, run: Run) -> float:
    """The weight at which `solve` leaves a residual of σ, to 0.2%."""
    if noisy.sigma == 0:
        return 0.0

    left = noisy.sigma

    def residual_at(weight: float) -> float:
        nonlocal left
        left = distance(solve(weight, run.inner(run.tol, run.max_iter)), noisy.data)
        return left

    weight = discrepancy_search(residual_at, noisy.sigma, first, noisy.data.size, run, Stop(2e-3, 20))
    if left < MIN_RESIDUAL * noisy.sigma:
        run.details["warnings"] = [f"no weight removes as much as `sigma`, but only {left / noisy.sigma:.0%} of it"]
    return weight
