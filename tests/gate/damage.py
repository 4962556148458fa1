"""Noise, blur and holes for the gate. None of it uses the package, so a change there cannot alter the inputs.

`random` is a `RandomState`, whose streams NumPy promises never to change.
"""

import io

import numpy as np
from PIL import Image
from scipy import ndimage, signal

GAMMA = 2.2  # close to sRGB's curve


def white(image, random, sigma):
    return image + random.normal(0, sigma, image.shape)


def eight_bits(image):
    return np.clip(np.rint(image), 0, 255).astype(np.uint8)


def jpeg(image, quality):
    file = io.BytesIO()
    Image.fromarray(eight_bits(image)).save(file, "JPEG", quality=quality)
    return np.asarray(Image.open(file))


def correlated(image, random, sigma, width):
    noise = ndimage.gaussian_filter(random.normal(size=image.shape), width, axes=(0, 1))
    return image + sigma * noise / noise.std()


def photons(image, random, gain):
    return gain * random.poisson(np.maximum(image, 0) / gain).astype(float)


def speckle(image, random, looks):
    return image * random.gamma(looks, 1 / looks, image.shape)


def rician(image, random, sigma):
    return np.hypot(white(image, random, sigma), random.normal(0, sigma, image.shape))


def impulses(image, random, share):
    is_hit = random.uniform(size=image.shape) < share
    return np.where(is_hit, 255.0 * random.randint(2, size=image.shape), image)


def varying(image, random, left, right):
    return image + np.linspace(left, right, image.shape[1]) * random.normal(size=image.shape)


def stripes(image, random, sigma):
    return image + random.normal(0, sigma, image.shape[1])


def _rggb(shape):
    """Whether each pixel of a Bayer sensor sees each colour."""
    y, x = np.indices(shape[:2]) % 2
    return (y + x)[..., None] == np.arange(3)


def mosaic(image):
    return (image * _rggb(image.shape)).sum(axis=-1)


def camera_grain(image, random, full_well):
    """Photon and read noise in linear light, through a Bayer sensor, bilinear demosaicing and a tone curve."""
    electrons = full_well * (image / 255) ** GAMMA
    noise = white(photons(electrons, random, 1), random, 1.5) - electrons
    sites = _rggb(image.shape).astype(float)
    tent = np.outer([1, 2, 1], [1, 2, 1])[..., None]
    demosaiced = ndimage.convolve(noise * sites, tent) / ndimage.convolve(sites, tent)
    return eight_bits(255 * np.clip((electrons + demosaiced) / full_well, 0, 1) ** (1 / GAMMA))


def gaussian_psf(*widths):
    radii = [int(np.ceil(3 * width)) for width in widths]
    axes = np.ogrid[tuple(slice(-radius, radius + 1) for radius in radii)]
    psf = np.exp(-sum((axis / width) ** 2 for axis, width in zip(axes, widths)) / 2)
    return psf / psf.sum()


def disc_psf(radius):
    half = int(radius) + 1
    y, x = np.ogrid[-half : half + 1, -half : half + 1]
    psf = np.clip(radius + 0.5 - np.hypot(y, x), 0, 1)
    return psf / psf.sum()


def motion_psf(down, across, bend=0.0):
    """The path of a camera that moves so many pixels, along a parabola. Its centre of mass is the middle cell."""
    t = np.linspace(-0.5, 0.5, 200)
    path = np.stack([down * t + bend * 4 * t**2, across * t])
    path -= path.mean(axis=1, keepdims=True)
    half = int(np.abs(path).max()) + 1
    rows, columns = np.maximum(1 - np.abs(path[..., None] - np.arange(-half, half + 1)), 0)
    return rows.T @ columns / len(t)


def blurred(image, psf):
    """The blurred picture and the clean one, both cut to where the scene is known, so no border rule is favoured."""
    inside = tuple(slice(size // 2, -(size // 2)) for size in psf.shape)
    kernel = psf.reshape(psf.shape + (1,) * (image.ndim - psf.ndim))
    return signal.convolve(image, kernel, "valid"), image[inside]


def scratches(shape, random, count=8):
    y, x = np.indices(shape)
    hole = np.zeros(shape, bool)
    for row, column, angle, width in random.uniform((0, 0, 0, 1.5), (*shape, np.pi, 4), (count, 4)):
        along = (x - column) * np.cos(angle) + (y - row) * np.sin(angle)
        across = (y - row) * np.cos(angle) - (x - column) * np.sin(angle)
        hole |= (np.abs(across + 3 * np.sin(along / 15)) < width / 2) & (np.abs(along) < 50)
    return hole


def text(shape, random):
    """Lines of glyphs of 5×3 dots. A real font would be drawn differently by each release of FreeType."""
    lines, letters = shape[0] // 22 + 1, shape[1] // 10 + 1
    glyphs = random.uniform(size=(lines, 5, letters, 3)) < 0.6
    dots = np.pad(glyphs, [(0, 0), (3, 3), (0, 0), (1, 1)]).reshape(11 * lines, 5 * letters)
    return dots.repeat(2, axis=0).repeat(2, axis=1)[: shape[0], : shape[1]]


def sparse(shape, random, share=0.7):
    return random.uniform(size=shape) < share


def blocks(shape, random, side=12, count=8):
    hole = np.zeros(shape, bool)
    for _ in range(count):
        corner = [random.randint(size - side) for size in shape]
        hole[tuple(slice(start, start + side) for start in corner)] = True
    return hole


def voids(shape, random):
    """Ragged patches over a tenth of the area."""
    field = ndimage.gaussian_filter(random.normal(size=shape), 4)
    return field > np.quantile(field, 0.9)
