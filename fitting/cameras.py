"""Random cameras: the package's sensor, followed by the processing that makers and editors add."""

import numpy as np
from scipy import ndimage

from tvrestore.noise import sensor
from tvrestore.operators.colour import cosine_basis, mix

OPPONENT = cosine_basis(3)


def _blur(image, width):
    return ndimage.gaussian_filter(image, (0, width, width))


def _reduce(image, width, threshold, share):
    """Take a share off the detail that is small against `threshold`, as a camera's own noise reduction does."""
    detail = image - _blur(image, width)
    energy = _blur(np.mean(detail**2, axis=0, keepdims=True), 1.5)
    return image - share * detail / (1 + (energy / threshold**2) ** 2)


def shoot(scene, rng, draws):
    """A scene (3, rows, columns) from 0 to 1 as some camera gives it: without noise, and with it.

    `rng` chooses the camera, and `draws` gives the noise.
    """
    sigma = np.exp(rng.uniform(np.log(2), np.log(55))) / 255
    balance = (rng.uniform(1.2, 2.4), 1.0, rng.uniform(1.2, 2.8))
    camera = sensor.Sensor(balance, rng.uniform(1, 1.8), np.exp(rng.uniform(np.log(0.005), np.log(0.3))))
    scene = _blur(scene, rng.uniform(0, 1.2) * (rng.random() < 0.6))
    if rng.random() < 0.15:  # white noise, whose chroma at least is resampled or compressed afterwards
        noise = sigma * 0.7 * draws.normal(size=scene.shape)
    else:
        noise = camera.shoot(scene, sigma, draws) - scene
    clean, noise = mix(OPPONENT, scene), mix(OPPONENT, noise)
    is_processed = rng.random() < 0.85  # a raw developer may do no more than demosaic
    noise = _blur(noise, is_processed * rng.triangular(0, 0.6, 1.2))
    if is_processed and rng.random() < 0.9:
        width = rng.uniform(0.6, 2.5)
        noise[1:] = (_blur(noise[1:], width) + rng.uniform(0, 0.15) * noise[1:]) * rng.triangular(0.05, 0.5, 1.3)
    if is_processed and rng.random() < 0.65:
        noisy = _reduce(
            (clean + noise)[:1], rng.uniform(1, 3), rng.uniform(1, 3) * noise[0].std(), rng.uniform(0.2, 0.9)
        )
        noise[:1] = noisy - clean[:1]
    if rng.random() < 0.5:
        width, amount = rng.uniform(0.7, 1.5), rng.uniform(0.2, 1.2)
        for image in (clean, noise):
            image[:1] += amount * (image[:1] - _blur(image[:1], width))
    clean, noisy = (np.clip(mix(OPPONENT.T, image), 0, 1) for image in (clean, clean + noise))
    if is_processed and rng.random() < 0.85:
        noisy = sensor.jpeg(noisy, int(rng.integers(60, 100)), rng.choice([0, 1, 2, 2]).item())
    return clean, np.rint(255 * noisy) / 255
