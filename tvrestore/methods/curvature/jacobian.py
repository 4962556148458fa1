"""The Jacobian of the operator in `kernels/curvature.py`, by the chain rule on sparse matrices.

With g = G·u the slopes on the faces, n = g / s, and K = ∂κ/∂u, that operator is  N = Kᵀψ + Gᵀ(share·diffusivity·n).
Only the `sites` near free cells have rows, so the cost follows the hole. A matrix's rows are ordered as the arrays
are: (channels, sites) on cells, and (channels, axes, sites) on faces. Its columns are the unknowns, cell by cell.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy import ndarray
from scipy import sparse
from scipy.sparse import csr_array

from ...operators.regions import dilate
from .law import Costs, Derivatives, Shape

RADIUS = 3  # of the operator's stencil


def scaled(factors: ndarray | float, matrix: csr_array) -> csr_array:
    """The matrix with each row times its factor."""
    rows = np.broadcast_to(np.ravel(factors), matrix.shape[0])
    values = matrix.data * np.repeat(rows, np.diff(matrix.indptr))
    return csr_array((values, matrix.indices, matrix.indptr), matrix.shape)


def summing(factors: ndarray, groups: int = 1) -> csr_array:
    """The matrix that multiplies (groups·terms, rows) by `factors` of that shape, and sums each group's terms."""
    factors = factors.reshape(groups, len(factors) // groups, -1).transpose(0, 2, 1)
    columns = np.arange(factors.size, dtype=np.int32).reshape(groups, -1, factors.shape[1]).transpose(0, 2, 1)
    starts = np.arange(0, factors.size + 1, factors.shape[2], dtype=np.int32)
    return csr_array((factors.ravel(), columns.ravel(), starts), (len(starts) - 1, factors.size))


def repeated(count: int, matrix: csr_array) -> csr_array:
    """The matrix for each of `count` channels."""
    return matrix if count == 1 else csr_array(sparse.block_diag([matrix] * count, format="csr"))


def stacked(matrices: list[csr_array]) -> csr_array:
    return csr_array(sparse.vstack(matrices, format="csr"))


class Differences:
    """The constant matrices of a grid. `numbers` counts its free cells, with −1 elsewhere, and has the `margin`.

    A mirrored cell is an unknown of its own here, and `folded` ties it to its original.
    """

    def __init__(self, numbers: ndarray, margin: int, channels: int, h: tuple[float, ...]) -> None:
        inside = np.pad(np.ones([size - 2 * margin for size in numbers.shape], bool), margin)
        varying = (numbers >= 0) & dilate(inside, RADIUS)
        self.sites = np.flatnonzero(dilate(varying, RADIUS - 1))
        self.strides = [stride // numbers.itemsize for stride in numbers.strides]
        self.channels = channels
        self.h = h
        self._site_numbers = np.full(numbers.size, -1, np.int32)
        self._site_numbers[self.sites] = np.arange(len(self.sites))
        cells = np.concatenate([np.flatnonzero(varying & inside), np.flatnonzero(varying & ~inside)])
        self.size = channels * np.count_nonzero(varying & inside)
        self._originals = (channels * numbers.flat[cells][:, None] + np.arange(channels)).ravel().astype(np.int32)
        rows = (self._site_numbers[cells][:, None] + len(self.sites) * np.arange(channels)).ravel()
        entries = np.ones(len(rows)), (rows.astype(np.int32), np.arange(len(rows), dtype=np.int32))
        self.image = csr_array(entries, (channels * len(self.sites), len(rows)))

    def stencil(self, taps: dict[int, float]) -> csr_array:
        """From sites to sites, with a weight for each offset. What lies beyond the sites does not vary."""
        columns = self._site_numbers.take(np.add.outer(self.sites, list(taps)), mode="clip")
        kept = columns >= 0
        starts = np.concatenate([[0], np.cumsum(kept.sum(axis=1))]).astype(np.int32)
        values = np.broadcast_to(list(taps.values()), kept.shape)[kept]
        return csr_array((values, columns[kept], starts), (len(self.sites),) * 2)

    def slope_taps(self, axis: int, turn: int) -> dict[int, float]:
        """The slope on an axis's faces: across them for `turn` 0, and else along the axis that many further on."""
        step = self.strides[axis]
        other = (axis + turn) % len(self.h)
        if not turn:
            return {0: -1 / self.h[axis], step: 1 / self.h[axis]}
        side = self.strides[other]
        return {at + sign * side: sign / (4 * self.h[other]) for at in (0, step) for sign in (-1, 1)}

    def _on_faces(self, turn: int) -> csr_array:
        return stacked([self.stencil(self.slope_taps(axis, turn)) for axis in range(len(self.h))])

    @cached_property
    def slopes(self) -> csr_array:
        """G, with rows (channels, turns, axes, sites)."""
        return repeated(self.channels, stacked([self._on_faces(turn) for turn in range(len(self.h))])) @ self.image

    @cached_property
    def across(self) -> csr_array:
        """The rows of G for the slopes across the faces."""
        return repeated(self.channels, self._on_faces(0)) @ self.image

    @cached_property
    def divergence(self) -> csr_array:
        """From faces to cells."""
        return repeated(self.channels, -self._on_faces(0).T.tocsr())

    @cached_property
    def mean(self) -> csr_array:
        """`Shape.on_faces`."""
        return repeated(self.channels, stacked([self.stencil({0: 0.5, stride: 0.5}) for stride in self.strides]))

    @cached_property
    def central(self) -> csr_array:
        """The central differences of the image, with rows (channels, axes, sites)."""
        axes = [self.stencil({-step: -0.5 / h, step: 0.5 / h}) for step, h in zip(self.strides, self.h)]
        return repeated(self.channels, stacked(axes)) @ self.image

    @cached_property
    def face_divergence(self) -> csr_array:
        """From vectors on cells to their divergence on faces."""
        axes = range(len(self.h))
        blocks = [[self.stencil(self.slope_taps(axis, (part - axis) % len(axes))) for part in axes] for axis in axes]
        return repeated(self.channels, csr_array(sparse.bmat(blocks, format="csr")))

    def folded(self, left: csr_array, right: csr_array) -> csr_array:
        """leftᵀ·right, on the free cells."""
        product = left.T.tocsr()[: self.size] @ right
        return csr_array((product.data, self._originals[product.indices], product.indptr), (self.size,) * 2)


@dataclass(frozen=True)
class Linearisation:
    """The geometry of one image at the sites, and its derivatives."""

    differences: Differences
    shape: Shape

    def at_sites(self, array: ndarray) -> ndarray:
        """An array whose last axis is the cells, read at the sites."""
        return array.take(self.differences.sites, axis=-1)

    def _filtered(self, array: ndarray, taps: dict[int, float]) -> ndarray:
        sites = self.differences.sites
        return np.sum([weight * array.take(sites + at, -1, mode="clip") for at, weight in taps.items()], axis=0)

    def _across_faces(self, cells: ndarray, turn: int = 0) -> ndarray:
        axes = range(len(self.shape.h))
        return np.stack([self._filtered(cells, self.differences.slope_taps(axis, turn)) for axis in axes], axis=1)

    @cached_property
    def inverse(self) -> ndarray:
        """1 / s, as (channels, axes, sites)."""
        return np.repeat(self.at_sites(self.shape.inverse), len(self.shape.image) // self.groups, axis=0)

    @property
    def groups(self) -> int:
        """How many groups of channels have an s of their own."""
        return len(self.shape.inverse)

    @cached_property
    def normals(self) -> ndarray:
        """n, as (channels, turns, axes, sites)."""
        slopes = [self._across_faces(self.shape.image, turn) for turn in range(len(self.shape.h))]
        return np.stack(slopes, axis=1) * self.inverse[:, None]

    def _along(self, vectors: ndarray) -> csr_array:
        """The Jacobian of ⟨vectors, g⟩, for each group."""
        return summing(vectors.reshape(-1, *vectors.shape[2:]), self.groups) @ self.differences.slopes

    @cached_property
    def slope(self) -> csr_array:
        """The Jacobian of s."""
        return self._along(self.normals)

    def for_each_channel(self, matrix: csr_array) -> csr_array:
        """A matrix that has rows for each group, with rows for each channel."""
        return matrix if self.groups == len(self.inverse) else stacked([matrix] * len(self.inverse))

    @cached_property
    def kappa(self) -> csr_array:
        """The Jacobian of κ."""
        turned = self.differences.across - scaled(self.normals[:, 0], self.for_each_channel(self.slope))
        return self.differences.divergence @ scaled(self.inverse, turned)

    def laplacian(self) -> csr_array:
        """−div(∇ / s) with s frozen."""
        return self.differences.divergence @ scaled(-self.inverse, self.differences.across)

    def jacobian(
        self, costs: Costs, derivatives: Derivatives, shares: ndarray, diffusion: ndarray | float
    ) -> csr_array:
        """That of N, plus −div(diffusion·∇ / s). `shares` divides the diffusivity among the turns."""
        shares = shares[:, None, None]
        inverse = self.inverse[:: len(self.inverse) // self.groups]
        diagonal = np.zeros_like(self.normals)
        diagonal[:, 0] = diffusion
        pairs = []
        if derivatives.psi is not None:
            push = -self._across_faces(np.asarray(costs.psi))
            lean = (push * self.normals[:, 0]).reshape(self.groups, -1, *inverse.shape[1:]).sum(axis=1) * inverse
            pushed = summing(push * self.inverse**2, self.groups) @ self.differences.across
            diagonal -= lean[:, None]
            pairs += [(self.kappa, derivatives.psi), (pushed, -self.slope)]
            pairs += [(self.slope, scaled(3 * lean * inverse, self.slope) - pushed)]
        if derivatives.diffusivity is not None:
            diffusivity = self.at_sites(np.asarray(costs.diffusivity))
            diagonal += shares * diffusivity
            change = derivatives.diffusivity - scaled(diffusivity * inverse, self.slope)
            pairs += [(self._along(shares * self.normals), change)]
        pairs += [(self.differences.slopes, scaled(diagonal * self.inverse[:, None], self.differences.slopes))]
        left, right = map(list, zip(*pairs))
        return self.differences.folded(stacked(left), stacked(right))
