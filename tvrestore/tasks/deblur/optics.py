"""The PSF of a fluorescence microscope, from scalar diffraction theory, for a lens with no aberrations."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy import ndarray

from ...errors import ParameterError

# The refractive index that a numerical aperture implies: air, water, and above those oil.
IMMERSIONS = ((0.96, 1.0), (1.28, 1.333), (math.inf, 1.518))
VISIBLE = (200, 2000)  # nanometres, generously
ANGLES = 200  # of the quadrature over the aperture
FINE = 3  # samples a side in each pixel, which gathers light over its area
AIRY_RADIUS = 0.61  # of the first dark ring, in wavelengths over the aperture
RINGS = 5  # the Airy radii that a PSF reaches out to in its focal plane
DEPTHS = {"widefield": 6, "confocal": 2}  # and the depths of field that it reaches up and down


@dataclass(frozen=True)
class Lens:
    """Lengths are in micrometres."""

    aperture: float
    wavelength: float
    index: float

    @classmethod
    def of(cls, numbers: Sequence[float]) -> "Lens":
        """From the numerical aperture, the emitted wavelength in nanometres, and perhaps the immersion's index."""
        if len(numbers) not in (2, 3) or not VISIBLE[0] <= numbers[1] <= VISIBLE[1]:
            raise ParameterError("a microscope's blur takes NA,WAVELENGTH_NM[,INDEX] in nanometres, such as 1.4,520")
        aperture, nanometres, *given = numbers
        index = given[0] if given else next(index for limit, index in IMMERSIONS if aperture < limit)
        if not 0 < aperture < index:
            raise ParameterError(f"the aperture must lie between 0 and the immersion's index, which is {index:g}")
        return cls(aperture, nanometres / 1000, index)

    @property
    def half_angle(self) -> float:
        return math.asin(self.aperture / self.index)

    @property
    def airy_radius(self) -> float:
        return AIRY_RADIUS * self.wavelength / self.aperture

    @property
    def depth_of_field(self) -> float:
        """How far along the axis the first dark point lies."""
        return self.wavelength / (self.index * (1 - math.cos(self.half_angle)))

    def intensity(self, depths: ndarray, radii: ndarray) -> ndarray:
        """Debye's integral under the sine condition, as (depths, radii).

        |∫ √cos θ · sin θ · J₀(k r sin θ) · exp(i k z cos θ) dθ|² over the aperture. The root conserves the energy
        of each ring of the pupil on its way to the spherical wavefront.
        """
        from scipy.special import j0

        nodes, weights = np.polynomial.legendre.leggauss(ANGLES)
        angles = (nodes + 1) / 2 * self.half_angle
        wavenumber = 2 * np.pi * self.index / self.wavelength
        apodisation = np.sqrt(np.cos(angles))
        waves = np.exp(1j * wavenumber * np.outer(depths, np.cos(angles))) * weights * np.sin(angles) * apodisation
        return np.abs(waves @ j0(wavenumber * np.outer(np.sin(angles), radii))) ** 2


def _offsets(extent: float, step: float, size: int, fine: int) -> ndarray:
    """Places along an axis, `fine` to a cell, in no more cells than the image has."""
    radius = min(math.ceil(extent / step), (size - 1) // 2)
    return step * ((np.arange(fine * (2 * radius + 1)) + 0.5) / fine - radius - 0.5)


def psf(kind: str, lens: Lens, space: Sequence[int], voxel: Sequence[float]) -> ndarray:
    """For an image or a stack with voxels of these sides. A confocal's pinhole is one Airy unit wide."""
    from scipy.signal import fftconvolve

    depths = np.zeros(1)
    if len(space) == 3:
        depths = _offsets(DEPTHS[kind] * lens.depth_of_field, voxel[0], space[0], 1)
    cone = depths.max() * math.tan(lens.half_angle) if kind == "widefield" else 0
    down, across = (_offsets(RINGS * lens.airy_radius + cone, voxel[k], space[k], FINE) for k in (-2, -1))
    distance = np.hypot.outer(down, across)
    radii = np.linspace(0, distance.max(), min(math.ceil(20 * distance.max() / lens.airy_radius), 4000) + 2)
    planes = np.array([np.interp(distance, radii, profile) for profile in lens.intensity(depths, radii)])
    if kind == "confocal":
        pinhole = distance <= max(lens.airy_radius, distance.min())
        planes = planes * np.maximum(fftconvolve(planes, pinhole[None], "same"), 0)
    pixels = planes.reshape(len(planes), -1, FINE, len(across) // FINE, FINE).sum(axis=(2, 4))
    return (pixels if len(space) == 3 else pixels[0]) / pixels.sum()
