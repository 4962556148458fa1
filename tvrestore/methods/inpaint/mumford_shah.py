"""R(u) = min over z of  ½Σ(z² + 0.001)·|∇u|² + contrast²·Σ(width·|∇z|² + W(z) / (4·width))
                       + contrast²·(curvature / width)·Σ(2·width·Δz − W'(z) / (4·width))²

z is near 1, and falls toward 0 on edges. With curvature = 0 this is Ambrosio and Tortorelli's form,
with W = (1 − z)². Above 0 it is Mumford–Shah–Euler, with W = (1 − z²)². u and z are improved in turn.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy import ndarray

from ...operators import stencils
from ...operators.regions import dilate
from ...operators.sparse import Unknowns
from ...parameters import param
from ...solvers.admm.sparse import SparseTerm, normal_matrix
from ...solvers.descent import Objective, lbfgs
from ...solvers.run import Measure, Run, Stop
from ...solvers.terms import Term
from ..sources import BRITO
from ..spec import Method
from ._base import Holed, fidelity, first_fill, minimise

FLOOR = 1e-3


@dataclass(frozen=True)
class Params:
    contrast: float = param(
        "about the slope that is worth an edge", lambda stats: 4 * stats.slope, unit=1, positive=True
    )
    width: float = param("the width of edges, in pixels", 1.0, positive=True)
    curvature: float = param("the price of an edge's curvature, against that of its length", 0.0)
    weight: float = fidelity(lambda stats: 2.5 * stats.sigma / stats.contrast * stats.channels**0.5, 0)


def objective(steepness: ndarray, laplacian: Any, p: Params) -> Objective:
    """R / contrast² as a function of the dip 1 − z, given |∇u|² / contrast² and the matrix of −Δ."""

    def evaluate(dip: ndarray) -> tuple[float, ndarray]:
        z = 1 - dip
        smooth = laplacian @ dip
        well, slope, bend = (
            ((1 - z * z) ** 2, 4 * z * (z * z - 1), 12 * z * z - 4) if p.curvature else (dip**2, -2 * dip, 2)
        )
        kappa = 2 * p.width * smooth - slope / (4 * p.width)
        cells = steepness * (z * z + FLOOR) / 2 + p.width * dip * smooth + well / (4 * p.width)
        euler = 2 * p.width * (laplacian @ kappa) + bend * kappa / (4 * p.width)
        price = p.curvature / p.width
        return float(np.sum(cells + price * kappa**2)), kappa - steepness * z + 2 * price * euler

    return evaluate


def solve(holed: Holed, p: Params, run: Run) -> ndarray:
    gradient = stencils.gradient(holed.steps)
    image = first_fill(holed, run)
    band = Unknowns(np.ones_like(holed.hole) if p.weight else dilate(holed.hole, 6))
    edges = np.zeros((1, *holed.hole.shape), np.float32)
    laplacian = normal_matrix([SparseTerm.of(Term(gradient, 1.0), band, edges)])
    slopes = SparseTerm.of(Term(gradient, 1.0), band, image)
    in_band = band.at_places(band.mask)
    dip = np.zeros(len(band.cells))
    curvature_bound = 8 * p.width + 1 / p.width + p.curvature / p.width * (170 * p.width**2 + 64 + 8 / p.width**2)

    def advance(_: int) -> Measure:
        nonlocal dip
        before = band.take(image)
        steepness = np.square(slopes.field(before)).sum(axis=(0, 1))[in_band] / p.contrast**2
        evaluate = objective(steepness, laplacian, p)
        dip = lbfgs(evaluate, dip, run.inner(), "edges", Stop(1e-6, 30), lambda g: g / (steepness + curvature_bound))
        local = (1 - band.put(edges, dip[None])[0]) ** 2 + FLOOR
        minimise(holed, [Term(gradient, 1.0, square=True, local=local)], p.weight, image, run.inner(5e-5), "image")
        return Measure(p.contrast**2 * evaluate(dip)[0], float(np.sqrt(np.mean((band.take(image) - before) ** 2))))

    run.iterate("image", advance, Stop(3e-4, 200))
    return image


METHOD = Method(
    name="mumford-shah",
    energy=__doc__,
    summary="Smooth regions with explicit edges between them",
    choose="For piecewise smooth images. Add curvature to make the edges round, rather than short.",
    source=f"{BRITO}, 3.3.9",
    params=Params,
    solve=solve,
    solvers=("alternating",),
    dims=(2,),
)
