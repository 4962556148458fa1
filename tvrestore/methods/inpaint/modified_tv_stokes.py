"""v = argmin delta·Σ|Hv| + ½Σ_known |∇v − ∇f|²
R(u) = Σ|∇u − ∇v|
"""

from numpy import ndarray

from ...operators import stencils
from ...solvers.run import Run
from ...solvers.terms import Term
from ..sources import WU
from ..spec import Method
from ._base import Holed, first_fill, minimise
from ._field import Field, fill_field


def solve(holed: Holed, p: Field, run: Run) -> ndarray:
    gradient = stencils.gradient(holed.steps)
    start = first_fill(holed, run)
    slopes = gradient(fill_field(holed, start, p, run))
    matching = Term(gradient, 1.0, target=slopes, threshold=0.1 * holed.slope(start) + 0.1 * p.weight)
    return minimise(holed, [matching], p.weight, start, run, "image")


METHOD = Method(
    name="modified-tv-stokes",
    energy=__doc__,
    summary="Fill the gradient field, then match it in size and direction",
    choose="Like llt, but a noisy rim sways it less.",
    source=f"{WU}, equations 1.15 and 1.16",
    params=Field,
    solve=solve,
    solvers=("admm",),
    degree=1,
)
