"""u ← u · kᵀ(M f / k∗u) / (kᵀM − weight·div(∇u/|∇u|)·kᵀM)

Each iteration raises the Poisson likelihood, and stopping early is what holds back the noise. The TV term is that of
Dey and others. Data that is not photon counts is taken to be dark at its lowest value, or at 0."""

from dataclasses import dataclass

import numpy as np
from numpy import ndarray

from ...operators import stencils
from ...operators.norms import length
from ...parameters import param
from ...solvers.run import Measure, Run, Stop
from ..spec import Method
from ._base import FIT, Blurred, Colour


@dataclass(frozen=True)
class Params(Colour):
    iterations: int = param(
        "more are sharper, and noisier",
        lambda stats: int(np.clip(10 * (stats.slope / (stats.sigma or 1e-30)) ** 0.9, 5, 200)),
        kind=int,
        low=1,
    )
    weight: float = param("the total-variation term; 0.002 is usual", 0.0, high=0.1, tuned=True)


def solve(blurred: Blurred, p: Params, run: Run) -> ndarray:
    blur = blurred.degradation
    fit = blurred.fit
    gradient = stencils.gradient(blurred.steps)
    used = np.ones_like(fit.data) if fit.known is None else fit.known.astype(fit.data.dtype)
    data = np.maximum(fit.data + fit.background, 0)
    scene = np.maximum(blurred.start, 1e-6)
    done = 0
    cover = np.maximum(blur.adjoint(used), 1e-2)  # a cell that is hardly seen hardly moves

    def advance(count: int) -> Measure:
        nonlocal done
        for _ in range(count):
            seen = np.maximum(blur.forward(scene) + fit.background, 1e-9)
            ratios = (
                data / seen if fit.clipped is None else np.where(fit.clipped, np.maximum(data / seen, 1), data / seen)
            )
            factor = np.maximum(1 + blur.adjoint(used * (ratios - 1)) / cover, 0)
            if p.weight:
                slopes = gradient(scene)
                factor /= 1 + p.weight * gradient.adjoint(slopes / np.maximum(length(slopes), 1e-6))
            scene[...] *= factor
        done += count
        energy = np.sum(used * (seen - data + data * np.log(np.maximum(data, 1e-20) / seen)), dtype=float)
        return Measure(float(energy), 1 - done / p.iterations)

    run.search("image", advance, Stop(1e-9, p.iterations, 5))
    return scene


METHOD = Method(
    name="richardson-lucy",
    energy=f"{__doc__}\n\n{FIT}",
    summary="Richardson and Lucy's iteration, with an optional TV term",
    choose="When a protocol names it. It keeps the flux, and amplifies noise as it goes on.",
    source="Richardson, 'Bayesian-based iterative method of image restoration'; Lucy",
    params=Params,
    solve=solve,
    solvers=("multiplicative",),
    degree=1,
    from_dark=True,
    footprint=100,
    uses_sky=False,
)
