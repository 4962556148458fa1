"""div((a + b·|κ|^p)·∇u / s) = 0 in the hole,   s = √(|∇u|² + beta²),   κ = div(∇u / s)

Diffusion grows with the curvature of the level lines, so corners melt and broken shapes join. Where
known cells are smoothed too, the factor there is 1. It has no energy; the log shows Σ(a + b·|κ|^p)·s.
Chan and Shen's original model has a = 0, b = 1 and rounding = 0.
"""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy import ndarray

from ...parameters import param
from ...solvers.run import Run
from ..curvature import schemes
from ..curvature.law import Costs, Derivatives, Power, Shape
from ..sources import BRITO
from ..spec import Method
from . import _curvature
from ._base import Holed

if TYPE_CHECKING:
    from ..curvature.jacobian import Linearisation

TOLERANCE = 1e-2
SHIFT = 0.1  # over b; at 0.02 the V-cycle on the Jacobian diverges, and at 0.4 it is slow


@dataclass(frozen=True)
class Params(_curvature.Params):
    a: float = param("the diffusion where level lines are straight; Chan and Shen have 0", 1.0)
    b: float = param("the diffusion that curvature adds", _curvature.bending)
    p: float = param("the power of the curvature", 1.0, low=1)
    beta: float = _curvature.flatness(0.015)
    rounding: float = param("rounds the corner of |κ|", _curvature.rounding)


def _normals(shape: Shape, beta: float) -> tuple[ndarray, ndarray]:
    """∇u / s at the cells' centres as (channels, axes, cells), from central differences, and that s."""
    slopes = np.zeros((len(shape.image), 2, shape.image.shape[1]), shape.image.dtype)
    for axis, (step, h) in enumerate(zip(shape.strides, shape.h)):
        np.subtract(shape.image[:, 2 * step :], shape.image[:, : -2 * step], out=slopes[:, axis, step:-step])
        slopes[:, axis] /= 2 * h
    size = np.sqrt(np.einsum("cfi,cfi->i", slopes, slopes) + beta**2)
    slopes /= size
    return slopes, size


def _face_curvature(shape: Shape, normals: ndarray) -> ndarray:
    """κ on the faces (the thesis's 4.11 and 4.12)."""
    kappa = np.zeros_like(normals)
    along = np.zeros_like(shape.image)
    for axis, step in enumerate(shape.strides):
        side = shape.strides[1 - axis]
        np.subtract(normals[:, 1 - axis, 2 * side :], normals[:, 1 - axis, : -2 * side], out=along[:, side:-side])
        across = (normals[:, axis, step:] - normals[:, axis, :-step]) / shape.h[axis]
        kappa[:, axis, :-step] = across + (along[:, step:] + along[:, :-step]) / (4 * shape.h[1 - axis])
    return kappa


@dataclass(frozen=True)
class Cdd:
    """The diffusivity a + b·|κ|^p, which the smoother lags. It is 1 between known cells, if those are smoothed."""

    a: float
    b: float
    power: Power
    beta: float
    smooths_known: bool = False

    def _share(self, shape: Shape) -> ndarray:
        """How far each face counts as known."""
        return shape.on_faces(shape.known) ** 4

    def costs(self, shape: Shape) -> Costs:
        kappa = _face_curvature(shape, _normals(shape, self.beta)[0])
        diffusivity = self.a + self.b * self.power(np.einsum("cfi,cfi->fi", kappa, kappa))
        if self.smooths_known:
            diffusivity += self._share(shape) * (1 - diffusivity)
        density = shape.on_cells(diffusivity / shape.inverse[0])[None]
        return Costs(density, 0.0, 0.0, diffusivity, diffusivity + self.b / 2)

    def derivatives(self, linear: "Linearisation") -> Derivatives:
        from ..curvature.jacobian import scaled, stacked, summing

        normals, size = _normals(linear.shape, self.beta)
        kappa = linear.at_sites(_face_curvature(linear.shape, normals))
        normals = linear.at_sites(normals)
        central = linear.differences.central
        d_size = summing(normals.reshape(-1, normals.shape[-1])) @ central
        turned = central - scaled(normals, stacked([d_size] * 2 * len(normals)))
        d_normals = scaled(np.broadcast_to(1 / linear.at_sites(size), normals.shape), turned)
        first = self.b * self.power.first(np.einsum("cfi,cfi->fi", kappa, kappa))
        if self.smooths_known:
            first = first * (1 - linear.at_sites(self._share(linear.shape)))
        return Derivatives(None, summing(2 * first * kappa) @ linear.differences.face_divergence @ d_normals)


def solve(holed: Holed, p: Params, run: Run) -> ndarray:
    _curvature.check_prices(p.a, p.b)
    law = Cdd(p.a, p.b, Power(p.p, p.rounding), p.beta, p.weight > 0)
    grid, start, origin = _curvature.posed(holed, law, p, run)
    grid = replace(grid, variational=False, shift=SHIFT * p.b)
    return schemes.solve(grid, start, origin, holed.solver, p, run, TOLERANCE)


METHOD = Method(
    name="cdd",
    energy=__doc__,
    summary="Curvature-driven diffusion: joins broken shapes",
    choose="For thin bars and strokes broken by a wide gap, which it joins by straight lines.",
    source=f"{BRITO}, chapter 4",
    params=Params,
    solve=solve,
    solvers=schemes.SOLVERS,
    dims=(2,),
    degree=1,
)
