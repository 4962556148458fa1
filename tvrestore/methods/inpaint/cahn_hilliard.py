"""∂φ/∂t = Δ(φ³ − φ − ε²Δφ) + fidelity·known·(φ₀ − φ),   run to its steady state

φ is −1 at the image's dark tone and +1 at its light one. A first stage with a wide interface ε joins
shapes across the hole, and a second sharpens them. Each step splits the energy into a convex and a
concave part, and is one DCT solve.
"""

from dataclasses import dataclass

import numpy as np
from numpy import ndarray

from ...operators import dct, stencils
from ...operators.norms import dot
from ...parameters import param
from ...solvers.run import Measure, Run, Stop
from ..sources import BRITO
from ..spec import Method
from ._base import Holed, first_fill


@dataclass(frozen=True)
class Params:
    wide: float = param("the first stage's interface width, in pixels", 3.0, positive=True)
    sharp: float = param("the second stage's interface width, in pixels", 0.7, positive=True)
    fidelity: float = param("how firmly known cells hold", 2.0, positive=True)
    denoise: bool = param(
        "whether known cells take the result too", lambda stats: stats.sigma > 0, kind=bool, smooths_known=True
    )


def _tones(values: ndarray) -> tuple[ndarray, ndarray]:
    """The two means of (channels, cells), split along the direction in which they vary most."""
    centred = values - values.mean(axis=1, keepdims=True)
    shade = np.linalg.eigh(centred @ centred.T)[1][:, -1] @ centred
    cut = 0.0
    for _ in range(10):
        light = shade > cut
        if light.all() or not light.any():
            return values.mean(axis=1), values.mean(axis=1)
        cut = (shade[light].mean() + shade[~light].mean()) / 2
    return values[:, ~light].mean(axis=1), values[:, light].mean(axis=1)


def _evolve(phase: ndarray, given: ndarray, hold: ndarray, width: float, holed: Holed, run: Run, step: str) -> None:
    gradient = stencils.gradient(holed.steps)
    laplacian = gradient.symbol(holed.hole.shape)
    inverse = (1 / (hold.max() + 2.5 * laplacian + width**2 * laplacian**2)).astype(phase.dtype)
    before = phase.copy()

    def advance(count: int) -> Measure:
        for _ in range(count):
            # Stepping from an extrapolated point reaches the same steady state several times sooner.
            ahead = 1.9 * phase - 0.9 * before
            held = np.clip(ahead, -1.1, 1.1)
            potential = held**3 - held + 2.63 * (ahead - held) + width**2 * gradient.adjoint(gradient(ahead))
            before[...] = phase
            phase[...] = ahead + 0.6 * dct.solve(
                hold * (given - ahead) - gradient.adjoint(gradient(potential)), inverse, 2
            )
        slopes = gradient(phase)
        wells = phase**2 - 1
        change = float(np.sqrt(np.mean((phase - before)[:, holed.hole | (not holed.hole.any())] ** 2)))
        return Measure(width**2 * dot(slopes, slopes) / 2 + dot(wells, wells) / 4, change)

    run.iterate(step, advance, Stop(3e-4, 5_000, 10))


def solve(holed: Holed, p: Params, run: Run) -> ndarray:
    dark, light = (tone[:, None, None] for tone in _tones(holed.data[:, ~holed.hole].astype(float)))
    half = (light - dark) / 2
    phase = ((first_fill(holed, run) - dark - half) * half).sum(axis=0, keepdims=True) / max(dot(half, half), 1e-30)
    phase = np.clip(phase, -1, 1).astype(holed.data.dtype)
    given = phase.copy()
    hold = (p.fidelity * ~holed.hole).astype(phase.dtype)
    for step, width in (("wide", p.wide), ("sharp", p.sharp)):
        _evolve(phase, given, hold, width, holed, run, step)
    filled = dark + half * (1 + np.clip(phase, -1, 1))
    return np.where(holed.hole | p.denoise, filled, holed.data)


METHOD = Method(
    name="cahn-hilliard",
    energy=__doc__,
    summary="Phase separation, for images of two tones",
    choose="For text, drawings and maps in two tones. It joins strokes across wide gaps, in those tones only.",
    source=f"{BRITO}, 3.3.8",
    params=Params,
    solve=solve,
    solvers=("convexity-splitting",),
    dims=(2,),
    degree=0,
)
