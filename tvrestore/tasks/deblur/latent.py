"""The latent image behind a blurred window: the picture with the fewest edges that explains it.

It minimises ‖k∗u − v‖² + weight·‖∇u‖₀ by half-quadratic splitting, after Xu, Zheng and Jia's "Unnatural L0 Sparse
Representation for Natural Image Deblurring". Windows are (count, rows, columns), with values from about 0 to 1.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy import ndarray

from ...degradations.blur import Blur

MAX_RHO = 10.0  # of the split; beyond it the latent image hardly changes
STIFFENING = 2.5  # from each step to the next; 2 is usual, and finds no better kernels


def slopes(scene: ndarray) -> tuple[ndarray, ndarray]:
    """The differences to the next row and to the next column. They wrap, as the FFT does."""
    return np.roll(scene, -1, -2) - scene, np.roll(scene, -1, -1) - scene


def _gathered(down: ndarray, across: ndarray) -> ndarray:
    """The adjoint of `slopes`."""
    total = np.roll(down, 1, -2)
    total += np.roll(across, 1, -1)
    total -= down
    total -= across
    return total


@dataclass(frozen=True)
class LatentImage:
    """Windows, under a kernel. `padded` holds them inside a border that stands for what was not seen."""

    blur: Blur
    padded: ndarray

    @classmethod
    def of(cls, windows: ndarray, kernel: ndarray) -> "LatentImage":
        # Zeros around the kernel widen the border, whose two sides must not meet under it.
        blur = Blur(np.pad(kernel, len(kernel) // 4 + 1), windows.shape[1:])
        return cls(blur, blur.extended(windows))

    def under(self, kernel: ndarray) -> "LatentImage":
        """The same windows and border, under another kernel of the same size."""
        margin = (len(self.blur.psf) - len(kernel)) // 2
        return LatentImage(Blur(np.pad(kernel, margin), self.windows.shape[1:]), self.padded)

    @property
    def windows(self) -> ndarray:
        return self.padded[self.blur.seen]

    @cached_property
    def _laplacian(self) -> ndarray:
        down, across = (
            4 * np.sin(np.pi * np.arange(count, dtype=np.float32) / size) ** 2
            for count, size in zip(self.blur.response.shape, self.blur.shape)
        )
        return np.add.outer(down, across)

    def solve(self, weight: float) -> tuple[ndarray, ndarray]:
        """The scene, border included, and its blurred image. The border is renewed from that."""
        blur = self.blur
        passed = np.abs(blur.response) ** 2
        data = blur.transform(self.padded) * blur.response.conj()
        scene = self.padded
        rho = 2 * weight
        while rho < MAX_RHO:
            down, across = slopes(scene)
            kept = (down * down + across * across >= weight / rho) * np.float32(rho)
            spectrum = blur.transform(_gathered(down * kept, across * kept))
            spectrum += data
            spectrum *= 1 / (passed + np.float32(rho) * self._laplacian)
            rho *= STIFFENING
            blurred = spectrum * blur.response if rho >= MAX_RHO else None
            scene = blur.inverse(spectrum)
        image = blur.inverse(blurred) if blurred is not None else scene
        seen = self.windows.copy()
        self.padded[...] = image
        self.padded[blur.seen] = seen
        return scene, image
