"""u = rof(f + b),   b ← b + f − u,   from b = 0 until ‖u − f‖ has fallen to σ"""

from dataclasses import dataclass

import numpy as np
from numpy import ndarray

from ...parameters import param
from ...solvers.run import Run
from ..sources import WU
from ..spec import Method
from ._base import Colour, Noisy, smoothing
from ._steps import refine, total_variation


@dataclass(frozen=True)
class Params(Colour):
    weight: float = smoothing(3.0, "the weight of each rof step; a larger one takes more, finer rounds")
    rounds: int | None = param("how many rounds; by default, until the residual is σ", None, kind=int, low=1)


def solve(noisy: Noisy, p: Params, run: Run) -> ndarray:
    added = np.zeros_like(noisy.data)

    def improve(_: int, __: ndarray) -> ndarray:
        image = total_variation(noisy.of(noisy.data + added), p.weight, run, "image")
        added[...] += noisy.data - image
        return image

    return refine(noisy, improve, p.rounds, run)


METHOD = Method(
    name="bregman",
    energy=__doc__,
    summary="rof, with the lost contrast added back",
    choose="When rof dims small features, and their true contrast matters.",
    source=f"{WU}, paper D, Algorithm 1",
    params=Params,
    solve=solve,
    solvers=("fista",),
    needs_sigma=True,
    searched=False,
)
