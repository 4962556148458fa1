"""v = argmin delta·P(Hv) + F(∇v − ∇f)
u = argmin weight·P(∇u − ∇v) + F(u − f)

In each step the penalty P is Σ|·| (tv) or ‖·‖² / (2·scale) (h1), and the fidelity F is ½‖·‖² (l2) or
scale·Σ|·| (l1). The field ∇v has no curl by construction.
"""

from dataclasses import dataclass, replace

from numpy import ndarray

from ...operators import stencils
from ...operators.stencils import Stencil
from ...parameters import choice, param
from ...solvers.run import Run
from ...solvers.terms import Term
from ..sources import WU
from ..spec import Method
from ._base import Noisy, OneWeight, smoothing
from ._steps import absolute_fit, fit, minimise, penalties, total_variation, unchanged


@dataclass(frozen=True)
class Params(OneWeight):
    weight: float = smoothing(0.9)
    delta: float = smoothing(1.9, "how much to smooth the field", tuned=False)
    scale: float = param("the size at which squares and lengths cost alike", lambda stats: stats.sigma, unit=1)
    field_penalty: str = choice("the first step's penalty", "h1", "tv")
    field_fit: str = choice("the first step's fidelity", "l2", "l1")
    image_penalty: str = choice("the second step's penalty", "tv", "h1")
    image_fit: str = choice("the second step's fidelity", "l2", "l1")


def _step(
    noisy: Noisy,
    fitted: Stencil,
    charged: Stencil,
    weight: float,
    kinds: tuple[str, str],
    p: Params,
    run: Run,
    name: str,
) -> ndarray:
    penalty, fidelity = kinds
    if p.scale == 0 and kinds != ("tv", "l2"):
        return unchanged(noisy.data, run, name)
    terms: list[Term] = penalties(noisy, [charged], weight, 6)
    if penalty == "h1":
        terms = [replace(terms[0], weight=weight / p.scale, square=True)]
    terms += [fit(noisy, fitted)] if fidelity == "l2" else absolute_fit(noisy, fitted, p.scale, 0.5 * p.scale)
    return minimise(noisy, terms, run, name, definite=fidelity == "l2")


def solve(noisy: Noisy, p: Params, run: Run) -> ndarray:
    if p.weight == 0:
        return unchanged(noisy.data, run, "image")
    gradient = stencils.gradient(noisy.steps)
    hessian = stencils.hessian(noisy.steps)
    field = (p.field_penalty, p.field_fit)
    image = (p.image_penalty, p.image_fit)
    first = noisy.memo.recall(
        (p.delta, p.scale, field), lambda: _step(noisy, gradient, hessian, p.delta, field, p, run, "field")
    )
    rest = noisy.of(noisy.data - first)
    if image == ("tv", "l2"):
        return first + total_variation(rest, p.weight, run, "image")
    return first + _step(rest, stencils.identity(noisy.steps), gradient, p.weight, image, p, run, "image")


METHOD = Method(
    name="curl-free",
    energy=__doc__,
    summary="modified-tv-stokes, with a choice of penalty and fidelity in each step",
    choose="To mix models: h1 where the data is smooth, l1 where it has outliers.",
    source=f"{WU}, 1.4.2",
    params=Params,
    solve=solve,
    solvers=("admm",),
)
