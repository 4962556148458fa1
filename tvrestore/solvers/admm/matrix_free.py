"""ADMM for ½‖A·u − f‖² plus a sum of terms, within bounds, where A is known only by what it does to an array.

The data term stays in the linear system, which a few steps of conjugate gradients solve. They are preconditioned in the
DCT, by the terms' own eigenvalues and by an estimate of those of AᵀA.
"""

import math
from collections.abc import Sequence
from typing import Protocol

import numpy as np
from numpy import ndarray

from ...operators import dct, stencils
from ...operators.dct import BlockSystem
from ...operators.norms import dot
from .. import conjugate_gradients
from ..run import Measure, Run, Stop
from ..terms import Term
from .dense import StencilSplitting, dct_system
from .loop import Admm, correcting

# Each solve corrects the last, so it need only gain a digit.
INNER_TOL = 0.1
INNER_MAX_ITER = 10
PROBES = 4  # even the lowest frequencies, which are few, then have a power within a factor of 2
BANDS_PER_OCTAVE = 2
RECENT = 0.75  # of the run so far; under ADMM's 1 / k, the energy's fall since then is a third of what is left


class Operator(Protocol):
    def forward(self, scene: ndarray) -> ndarray: ...

    def adjoint(self, observed: ndarray) -> ndarray: ...


def spectrum(operator: Operator, observed: ndarray) -> ndarray:
    """The diagonal of AᵀA in the DCT, averaged over rings of frequency. It is the power of Aᵀ·(white noise)."""
    rng = np.random.default_rng(0)
    scenes = np.concatenate([operator.adjoint(rng.normal(size=observed.shape)) for _ in range(PROBES)])
    shape = scenes.shape[1:]
    power = np.mean(dct.transform(scenes, len(shape)) ** 2, axis=0)
    frequency = np.sqrt(stencils.gradient((1.0,) * len(shape)).symbol(shape)) * max(shape) / np.pi
    ring = np.ceil(BANDS_PER_OCTAVE * np.log2(1 + frequency)).astype(int)
    means = np.bincount(ring.ravel(), power.ravel()) / np.maximum(np.bincount(ring.ravel()), 1)
    return means[ring]


class OperatorSplitting(StencilSplitting):
    """The terms' splits, and one more for the `bounds` on u, which is the first unknown. Its penalty is `bound_rho`."""

    first_relaxation = 1.0

    def __init__(
        self,
        terms: Sequence[Term],
        x: ndarray,
        metric: BlockSystem,
        force: ndarray | None,
        operator: Operator,
        observed: ndarray,
        bounds: tuple[float, float],
        bound_rho: float,
    ) -> None:
        super().__init__(terms, x, metric, force=force)
        self.operator = operator
        self.observed = observed
        self.bounds = bounds
        self.bound_rho = bound_rho
        self.bound_point = np.zeros_like(x[:, 0])
        self.bounded = np.zeros_like(x[:, 0])
        self.energies: list[float] = []

    def measure(self, x: ndarray) -> Measure:
        """The estimated gap misses what the operator does not see, so the energy's recent change counts too."""
        measure = super().measure(x)
        self.energies.append(measure.energy)
        earlier = self.energies[int(RECENT * (len(self.energies) - 1))]
        change = abs(earlier - measure.energy) / (abs(measure.energy) or 1.0) if len(self.energies) > 1 else 1.0
        return measure._replace(residual=max(measure.residual, change))

    def sweep(self, unknowns: ndarray, relaxation: float, measuring: bool) -> tuple[float, float]:
        energy, slack = super().sweep(unknowns, relaxation, measuring)
        scene = unknowns[:, 0]
        misfit = self.observed - self.operator.forward(scene)
        self.descent[:, 0] += self.operator.adjoint(misfit)
        if self.bound_rho:
            self.bound_point += relaxation * (scene - self.bounded)
            self.bounded = np.clip(self.bound_point, *self.bounds)
            dual = self.bound_point - self.bounded
            outside = scene - self.bounded
            self.descent[:, 0] -= self.bound_rho * (dual if measuring else dual + outside)
            slack += self.bound_rho * (abs(dot(dual, outside)) + dot(outside, outside) / 2)
        return energy + dot(misfit, misfit) / 2, slack


def minimise(
    operator: Operator,
    observed: ndarray,
    terms: Sequence[Term],
    start: ndarray,
    bounds: tuple[float, float],
    run: Run,
    step: str,
    stop: Stop,
    force: ndarray | None = None,
) -> ndarray:
    """The scene u that minimises ½‖A·u − observed‖² + Σ terms − ⟨force, u⟩ within bounds."""
    x = np.repeat(start[:, None].astype(float), terms[0].unknowns, axis=1)
    terms = [term for term in terms if term.weight > 0]
    eigenvalues = spectrum(operator, observed)
    is_bounded = any(map(math.isfinite, bounds))
    # As stiff as the rest of the system is at a typical frequency.
    bound_rho = float(np.median(eigenvalues)) + sum(term.rho for term in terms) if is_bounded else 0.0
    preconditioner = dct_system(terms, x, first=eigenvalues + bound_rho)

    def system(change: ndarray) -> ndarray:
        out = np.zeros_like(change)
        for term in terms:
            out += term.rho * term.stencil.apply_adjoint(term.stencil.apply(change))
        out[:, 0] += operator.adjoint(operator.forward(change[:, 0])) + bound_rho * change[:, 0]
        return out

    def invert(residual: ndarray) -> ndarray:
        return conjugate_gradients.solve(
            system, residual, INNER_TOL, INNER_MAX_ITER, lambda right: preconditioner.solve(right.copy())
        )

    on_scene = None if force is None else force[:, None]
    splitting = OperatorSplitting(terms, x, preconditioner, on_scene, operator, observed, bounds, bound_rho)
    return np.clip(Admm(splitting, correcting(invert), x).solve(run, step, stop)[:, 0], *bounds)
