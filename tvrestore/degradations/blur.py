"""Convolution with a point-spread function whose centre is at index `size // 2`, where the border is unknown."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy import ndarray

from ..threads import cores
from .base import Degradation


class Blur(Degradation):
    """Blurs a scene that reaches past the image by the PSF's radius, and looks at the image's part of it.

    Scenes are (channels, *`shape`): the `scene` itself, and then idle cells up to a size that the FFT is quick on.
    `seen` finds the image within one.
    """

    def __init__(self, psf: ndarray, image: Sequence[int], real: type = np.float32) -> None:
        from scipy.fft import next_fast_len

        self.psf = psf
        self.real = real
        self.scene = tuple(size + width - 1 for size, width in zip(image, psf.shape))
        self.shape = tuple(next_fast_len(size, real=True) for size in self.scene)
        leads = [(width - 1) // 2 for width in psf.shape]
        self.seen = (slice(None), *(slice(lead, lead + size) for lead, size in zip(leads, image)))

    def transform(self, scene: ndarray) -> ndarray:
        from scipy import fft

        return fft.rfftn(scene, axes=range(-len(self.shape), 0), workers=cores() if scene.size >> 16 else 1)

    def inverse(self, spectrum: ndarray) -> ndarray:
        """The scene of a spectrum, which is overwritten."""
        from scipy import fft

        workers = cores() if spectrum.size >> 15 else 1
        axes = range(-len(self.shape), -1)
        spectrum = fft.ifftn(spectrum, axes=axes, overwrite_x=True, workers=workers) if axes else spectrum
        return fft.irfft(spectrum, self.shape[-1], workers=workers)

    @cached_property
    def response(self) -> ndarray:
        """The PSF's spectrum."""
        spread = np.zeros(self.shape, self.real)
        spread[np.ix_(*(np.arange(width) - width // 2 for width in self.psf.shape))] = self.psf
        return self.transform(spread)

    def forward(self, scene: ndarray) -> ndarray:
        """The image of a scene."""
        return self.inverse(self.transform(scene) * self.response)[self.seen]

    def embedded(self, image: ndarray) -> ndarray:
        """A scene that is zero around an image."""
        scene = np.zeros((len(image), *self.shape), image.dtype)
        scene[self.seen] = image
        return scene

    def adjoint(self, image: ndarray) -> ndarray:
        return self.inverse(self.transform(self.embedded(image)) * self.response.conj())

    def extended(self, image: ndarray) -> ndarray:
        """A scene that carries an image's rim outwards, and blends each side into the opposite one."""
        scene = self.embedded(image)
        for axis, part in enumerate(self.seen[1:], 1):
            lines = np.moveaxis(scene, axis, -1)
            gap = self.shape[axis - 1] - (part.stop - part.start)
            share = np.clip((np.arange(gap) + 0.5) / max(gap, 1) * 3 - 1, 0, 1).astype(scene.dtype)
            last = lines[..., part.stop - 1, None]
            first = lines[..., part.start, None]
            lines[..., (part.stop + np.arange(gap)) % lines.shape[-1]] = last + share * (first - last)
        return scene


def blurred(image: ndarray, psf: ndarray) -> ndarray:
    """(channels, *space) as it would be seen through a PSF, were the scene mirrored at its border."""
    from scipy.signal import oaconvolve

    psf = psf.reshape((1,) * (image.ndim - psf.ndim) + psf.shape)
    return oaconvolve(np.pad(image, [((width - 1) // 2, width // 2) for width in psf.shape], "symmetric"), psf, "valid")
