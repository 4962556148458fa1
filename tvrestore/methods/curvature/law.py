"""What a curvature model is made of. Its law says what a cell costs for its curvature κ and its slope s:

    κ = div(∇u / s),   s = √(|∇u|² + beta²)

Images are flattened, with a mirrored margin. Each cell owns one face on each axis, between it and the next cell.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy import ndarray

if TYPE_CHECKING:
    from scipy.sparse import csr_array

TINY = 1e-24  # keeps the derivatives of an unrounded |κ| finite, also in single precision


class Shape(NamedTuple):
    """What a law is given: the image and its κ as (channels, cells), 1 / s as (groups of channels, axes, cells), and
    the share of each cell that is known. `strides` lead to the next cell on each axis, and `h` are a cell's sides."""

    image: ndarray
    kappa: ndarray
    inverse: ndarray
    known: ndarray
    strides: tuple[int, ...]
    h: tuple[float, ...]

    def on_faces(self, cells: ndarray) -> ndarray:
        """The mean of the two cells at each face, as (..., axes, cells).

        A sharp straight edge has κ = ±1 on its two sides, and so 0 on the face where its slope is.
        """
        faces = np.zeros((*cells.shape[:-1], len(self.strides), cells.shape[-1]), cells.dtype)
        for axis, stride in enumerate(self.strides):
            np.add(cells[..., stride:], cells[..., :-stride], out=faces[..., axis, :-stride])
        faces /= 2
        return faces

    def on_cells(self, faces: ndarray) -> ndarray:
        """The mean of the faces of each cell."""
        cells = faces.sum(axis=-2)
        for axis, stride in enumerate(self.strides):
            cells[..., stride:] += faces[..., axis, :-stride]
        cells /= 2 * len(self.strides)
        return cells


class Costs(NamedTuple):
    """On cells: the energy's `density` w, `psi` = ∂w/∂κ, and `bend`, a bound on ∂²w/∂κ².
    On faces: the `diffusivity` ∂w/∂s, and the diffusivity that the smoother holds `implicit`."""

    density: ndarray
    psi: ndarray | float
    bend: ndarray | float
    diffusivity: ndarray | float = 0.0
    implicit: ndarray | float = 0.0


class Power(NamedTuple):
    """|κ|^p as a function of q = κ², rounded to (q + rounding²)^(p/2). p = 2 needs no rounding, and gets none."""

    p: float = 2.0
    rounding: float = 0.0

    def __call__(self, squares: ndarray) -> ndarray:
        return squares if self.p == 2 else (squares + self.rounding**2) ** (self.p / 2)

    def first(self, squares: ndarray) -> ndarray | float:
        """The derivative by q."""
        return 1.0 if self.p == 2 else self.p / 2 * (squares + (self.rounding**2 + TINY)) ** (self.p / 2 - 1)

    def second(self, squares: ndarray) -> ndarray:
        """The second derivative by q."""
        return (self.p / 2 - 1) * self.first(squares) / (squares + (self.rounding**2 + TINY))


class Derivatives(NamedTuple):
    """The Jacobians of `Costs.psi` and `Costs.diffusivity`. None stands for zero."""

    psi: "csr_array | None"
    diffusivity: "csr_array | None"
