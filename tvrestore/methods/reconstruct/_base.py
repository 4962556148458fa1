"""What every reconstruction is given, and the terms that the convex ones are built from."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy import ndarray

from ...errors import InputError
from ...operators import plates
from ...solvers import plate
from ...solvers.admm import sparse as sparse_admm
from ...solvers.admm.sparse import SparseTerm
from ...solvers.linear_multigrid import Multigrid
from ...solvers.run import Run, Stop

FACTORED = 300_000  # up to this many cells, ADMM's system is factored once; above, a multigrid cycle stands in
CONVEX = Stop(1e-3, 5_000, 10)


@dataclass(frozen=True)
class Heights:
    """Known heights. `weights` is 1 for a point, and for a contour's vertex the length that it stands for.

    `lines` numbers each vertex's contour, and is −1 for points. `tangents` are unit vectors, or zero.
    """

    places: ndarray
    values: ndarray
    weights: ndarray
    lines: ndarray
    tangents: ndarray

    def __getitem__(self, kept: ndarray | slice) -> "Heights":
        return Heights(*(array[kept] for array in vars(self).values()))

    def joined(self, other: "Heights") -> "Heights":
        return Heights(*map(np.concatenate, zip(vars(self).values(), vars(other).values())))


@dataclass(frozen=True)
class Observations:
    """The data on a grid. `steps` are the cell's sides over the shorter one, which is the unit of length.

    `vectors` and `tangents` are rows of (row, column, down, across). Vectors point uphill, and their
    length is the slope for the models that use it. The surface may jump across the segments `cuts`, and stays within
    `limits`. A tile starts from a `guide`, to which `hold` ties its rim, and knows `every_level` of the whole.
    """

    shape: tuple[int, int]
    steps: tuple[float, ...]
    heights: Heights
    vectors: ndarray = field(default_factory=lambda: np.empty((0, 4)))
    tangents: ndarray = field(default_factory=lambda: np.empty((0, 4)))
    cuts: ndarray = field(default_factory=lambda: np.empty((0, 2, 2)))
    limits: tuple[float, float] = (-math.inf, math.inf)
    guide: ndarray | None = None
    hold: ndarray | float = 0.0
    every_level: ndarray | None = None

    def scaled(self, offset: float, scale: float) -> "Observations":
        """The survey with heights measured from `offset`, in units of `scale`."""
        heights = replace(self.heights, values=(self.heights.values - offset) / scale)
        limits = ((self.limits[0] - offset) / scale, (self.limits[1] - offset) / scale)
        guide, levels = (None if one is None else (one - offset) / scale for one in (self.guide, self.every_level))
        vectors = self.vectors / [1, 1, scale, scale]
        return replace(self, heights=heights, vectors=vectors, limits=limits, guide=guide, every_level=levels)

    @cached_property
    def levels(self) -> ndarray:
        """The contours' levels, in order."""
        return np.unique(self.heights.values[self.heights.lines >= 0]) if self.every_level is None else self.every_level

    @cached_property
    def spacing(self) -> float:
        """The typical distance between contours, or else between points, over the area that they span."""
        area = float(math.prod((np.ptp(self.heights.places, axis=0) + 1) * self.steps))
        length = float(self.heights.weights[self.heights.lines >= 0].sum())
        return min(area / length, area**0.5) if length else (area / len(self.heights.values)) ** 0.5

    @cached_property
    def slope(self) -> float:
        """A typical slope."""
        if self.vectors[:, 2:].any() and not np.ptp(self.heights.values):
            return float(np.hypot(*self.vectors[:, 2:].T).mean())
        if len(self.levels) > 1:
            return float(np.median(np.diff(self.levels))) / self.spacing
        return 4 * float(np.ptp(self.heights.values)) / max(self.shape) or 1.0

    def trend(self) -> tuple[ndarray, ndarray]:
        """The plane that fits the heights best: on the grid, and at the data."""
        centre = self.heights.places.mean(axis=0)
        root = np.sqrt(self.heights.weights)
        design = np.column_stack([np.ones(len(root)), self.heights.places - centre])
        level, down, across = fitted = np.linalg.lstsq(design * root[:, None], self.heights.values * root)[0]
        rows, columns = np.ogrid[: self.shape[0], : self.shape[1]]
        return level + down * (rows - centre[0]) + across * (columns - centre[1]), design @ fitted


def thin_plate(
    observations: Observations,
    run: Run,
    stop: Stop,
    step: str = "start",
    fit: float = 10.0,
    tension: float = 0.0,
    bending: float = 1.0,
    anchoring: Any = 0.0,
    goal: Any = 0.0,
    start: ndarray | None = None,
) -> ndarray:
    """A thin plate through the heights. Tension acts on the departure from their best plane."""
    data = observations.heights
    low, high = observations.limits
    # Under a held rim, the plane would make no difference.
    plane, at_data = (
        observations.trend()
        if observations.guide is None
        else (np.zeros(observations.shape), np.zeros(len(data.values)))
    )
    surface = next(one for one in (start, observations.guide, plane) if one is not None)
    force = anchoring * goal + (0.0 if observations.guide is None else observations.hold * observations.guide)

    def solve(more: Any, towards: Any, run: Run, stop: Stop) -> ndarray:
        total = anchoring + observations.hold + more
        arguments = (data.places, data.values - at_data, fit * data.weights, bending, tension, total)
        target = (force + more * towards) / np.maximum(total, 1e-300) - plane if np.any(total) else 0.0
        return plane + plate.solve(
            surface - plane, observations.steps, *arguments, target, run, step, stop, observations.cuts
        )

    surface = solve(0.0, 0.0, run, stop)
    # Cells beyond a bound are drawn to it, ever more firmly. Those that come back inside are let go.
    for firmness in np.geomspace(1e-4, 1e3, 15) if math.isfinite(low) or math.isfinite(high) else ():
        if (beyond := (surface < low) | (surface > high)).any():
            surface = solve(bending * firmness * beyond, np.clip(surface, low, high), run, stop)
    return np.clip(surface, low, high)


def weights_of(observations: Observations, name: str, value: Any) -> Any:
    """A weight that is a number, or a map on the grid, flattened."""
    if np.ndim(value) and value.shape != observations.shape:
        raise InputError(f"the map for {name} has shape {value.shape}, but the grid has {observations.shape}")
    return value.ravel() if np.ndim(value) else value


def derivative_term(
    observations: Observations, order: int, weight: Any, threshold: float, square: bool = False
) -> SparseTerm:
    """Σ weight·|∇u| or Σ weight·|Hu|, or half their squares."""
    matrix = plates.derivatives(observations.shape, observations.steps, order)
    return SparseTerm(matrix, np.zeros((1, matrix.shape[0])), order + 1, weight, square, threshold)


def height_term(observations: Observations, weight: float, threshold: float = 1.0, square: bool = False) -> SparseTerm:
    """Σ weight·|u − height| at the data, or half its square."""
    data = observations.heights
    return SparseTerm(
        plates.interpolation(data.places, observations.shape),
        -data.values[None],
        1,
        weight * data.weights,
        square,
        threshold,
    )


def gradient_term(observations: Observations, weight: float, threshold: float) -> SparseTerm:
    """Σ weight·|∇u − vector| at the given vectors."""
    from scipy import sparse

    matrix = sparse.vstack(
        plates.slopes_at(observations.vectors[:, :2], observations.shape, observations.steps), format="csr"
    )
    return SparseTerm(matrix, -observations.vectors[:, 2:].T.reshape(1, -1), 2, weight, threshold=threshold)


def minimise(
    observations: Observations,
    terms: Sequence[SparseTerm],
    start: ndarray,
    run: Run,
    step: str,
    force: ndarray | None = None,
) -> ndarray:
    """The minimiser of Σ terms − ⟨force, u⟩."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    terms = [term for term in terms if term.matrix.shape[0] and np.any(term.weight)]
    if not terms:
        raise InputError("every weight is zero, so nothing defines the surface")
    system = sparse_admm.normal_matrix(terms)
    system += sparse.eye_array(start.size) * (1e-13 * system.diagonal().max())  # for modes that no term sees
    if start.size <= FACTORED:
        factors = splu(system.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})

        def invert(right: ndarray) -> ndarray:
            return factors.solve(right[0])[None]
    else:
        invert = Multigrid(system.tocsr(), np.arange(start.size), observations.shape, sweeps=2).cycle
    pushed = None if force is None else force[None]
    return sparse_admm.minimise(terms, start.reshape(1, -1), invert, run, step, CONVEX, pushed).reshape(
        observations.shape
    )
