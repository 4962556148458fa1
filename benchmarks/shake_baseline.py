"""The plain scheme for finding a shake, as the baseline for speed: double precision, a wide border, and β doubling."""

import numpy as np
from scipy import fft, ndimage

WIDTH, ROUNDS, RIDGE, STEPS = 35, 6, 0.02, 60


def _spectrum(kernel, shape):
    spread = np.pad(kernel, [(0, size - len(kernel)) for size in shape])
    return fft.rfft2(np.roll(spread, (-(len(kernel) // 2),) * 2, (0, 1)))


def _slopes(image):
    return np.array([np.roll(image, -1, axis) - image for axis in (0, 1)])


def _padded(image, width):
    for axis in (0, 1):
        lines = np.moveaxis(image, axis, 0)
        count = fft.next_fast_len(len(lines) + 2 * width, real=True) - len(lines)
        fade = (1 - np.cos(np.pi * (np.arange(count)[:, None] + 0.5) / count)) / 2
        image = np.moveaxis(np.vstack([lines, lines[-1] + fade * (lines[0] - lines[-1])]), 0, axis)
    return image


def _scene(image, response, charge):
    laplacian = np.add.outer(*(4 * np.sin(np.pi * np.arange(m) / n) ** 2 for m, n in zip(response.shape, image.shape)))
    data, scene, beta = response.conj() * fft.rfft2(image), image, 2 * charge
    while beta < 30:
        slopes = _slopes(scene)
        slopes *= (slopes**2).sum(axis=0) >= charge / beta
        gathered = sum(np.roll(one, 1, axis) - one for axis, one in enumerate(slopes))
        scene = fft.irfft2((data + beta * fft.rfft2(gathered)) / (abs(response) ** 2 + beta * laplacian), image.shape)
        beta *= 2
    return scene


def _kernel(scene, image, frame, kernel):
    width, radius = len(kernel), len(kernel) // 2
    inside = np.zeros(image.shape)
    inside[radius : frame[0] - radius, radius : frame[1] - radius] = 1
    own, seen = fft.rfft2(_slopes(scene) * inside), fft.rfft2(_slopes(image))
    auto, cross = (fft.irfft2((other * own.conj()).sum(axis=0), image.shape) for other in (own, seen))
    lags = np.r_[:width, 1 - width : 0]
    symbol = fft.rfft2(auto[np.ix_(lags, lags)]).real + RIDGE * auto[0, 0]
    cross = np.roll(cross, (radius, radius), (0, 1))[:width, :width]
    ahead, shape = kernel, (len(lags),) * 2
    for count in range(STEPS):
        gradient = fft.irfft2(fft.rfft2(ahead, shape) * symbol, shape)[:width, :width] - cross
        before, kernel = kernel, np.maximum(ahead - gradient / symbol.max(), 0)
        ahead = kernel + count / (count + 3) * (kernel - before)
    labels, _ = ndimage.label(kernel >= 0.05 * kernel.max(), np.ones((3, 3)))
    masses = np.bincount(labels.ravel(), (kernel * (labels > 0)).ravel())
    kernel = kernel * (masses[labels] >= 0.03 * masses.sum())
    kernel = ndimage.shift(kernel, np.rint(radius - np.array(ndimage.center_of_mass(kernel))), order=0)
    return kernel / kernel.sum()


def estimate(image):
    """The kernel of a grey image from 0 to 1."""
    charge, kernel = 0.004, np.pad([[1.0]], 2)
    for scale in 2 ** (-np.arange(6, -1, -1) / 2):
        kernel = ndimage.zoom(kernel, (int(np.ceil(WIDTH * scale)) | 1) / len(kernel), order=1)
        kernel /= kernel.sum()
        small = ndimage.zoom(ndimage.gaussian_filter(image, (1 / scale - 1) / 2), scale, order=1)
        padded = _padded(small, len(kernel))
        for _ in range(ROUNDS):
            response = _spectrum(kernel, padded.shape)
            scene = _scene(padded, response, charge)
            padded = fft.irfft2(fft.rfft2(scene) * response, padded.shape)
            padded[: len(small), : small.shape[1]] = small
            kernel = _kernel(scene, padded, small.shape, kernel)
            charge = max(charge / 1.1, 0.0002)
    return kernel
