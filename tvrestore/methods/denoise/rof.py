"""u = argmin ½‖u − f‖² + weight·Σ|∇u|

With several channels, |∇u| is taken per channel (channel), over all of them (vectorial), or over
luma and scaled chroma (opponent). global is √(Σ TV(channel)²). eigen is Σ(√λ₊ + √λ₋), the λ being
the eigenvalues of the first fundamental form.

A channel that is solved alone gets the solver primal-dual by default, or taut-string in 1-D.
"""

from dataclasses import dataclass

from numpy import ndarray

from ...errors import ParameterError
from ...operators import stencils
from ...operators.norms import Global, Grouped, Norm, Nuclear
from ...parameters import choice
from ...solvers.run import Measure, Run
from ...solvers.taut_string import taut_string
from ..sources import BRITO, ELO
from ..spec import Method
from ._base import Noisy, OneWeight, couplings, smoothing
from ._steps import dual_problem, total_variation


@dataclass(frozen=True)
class Params(OneWeight):
    weight: float = smoothing(0.78)
    norm: str = choice("the length of the gradient, or the sum of its components' sizes", "isotropic", "anisotropic")
    coupling: str = couplings("global", "eigen")


def solve(noisy: Noisy, p: Params, run: Run) -> ndarray:
    if noisy.solver == "taut-string":
        return _exact(noisy, p.weight, run)
    norm: Norm | None = None
    if p.coupling in ("global", "eigen") and len(noisy.data) > 1:
        if p.norm == "anisotropic":
            raise ParameterError(f"coupling={p.coupling} is defined for the isotropic norm only")
        norm = Global() if p.coupling == "global" else Nuclear()
    elif p.norm == "anisotropic":
        norm = Grouped([1] * len(noisy.steps))
    return total_variation(noisy, p.weight, run, "image", noisy.solver, norm)


def _exact(noisy: Noisy, weight: float, run: Run) -> ndarray:
    if len(noisy.data) > 1 or noisy.data.size != max(noisy.data.shape):
        raise ParameterError("taut-string solves one signal at a time: use 1-D data, with coupling=channel")
    image = taut_string(noisy.data.ravel(), weight).reshape(noisy.data.shape)
    problem = dual_problem(noisy.of(noisy.data.reshape(1, -1)), weight, stencils.gradient([1]), Grouped([1]))
    dual = (image - noisy.data).cumsum().clip(-weight, weight).reshape(1, 1, -1)
    run.direct("image", Measure.from_gap(*problem.slack(image.reshape(1, -1), dual)))
    return image


METHOD = Method(
    name="rof",
    energy=__doc__,
    summary="Total variation: flat regions and sharp edges",
    choose="The fastest, given a weight. Best on drawings and flat regions; it turns smooth shading into steps.",
    source=f"{ELO}, chapter 2; for colour, {BRITO}, 7.2 to 7.4",
    params=Params,
    solve=solve,
    footprint=50,
    solvers=("fista", "primal-dual", "chambolle", "lagged-diffusivity", "explicit", "taut-string"),
    grey_solver="primal-dual",
    signal_solver="taut-string",
)
