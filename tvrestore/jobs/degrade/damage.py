"""Seeded damage, to make test inputs from clean images."""

import math
import string
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy import ndarray

from ...errors import InputError
from ...noise import Gaussian, Impulse, Poisson


def add_noise(
    clean: ndarray,
    rng: np.random.Generator,
    sigma: float = 0.0,
    gain: float | None = None,
    impulses: float = 0.0,
    extremes: tuple[float, float] = (0.0, 1.0),
    grain: float = 0.0,
) -> ndarray:
    """Poisson noise of `gain` units a photon, then Gaussian noise, then salt and pepper. Nothing is clipped.

    With `grain`, `clean` is (channels, *space), and the first two are spread so many pixels wide.
    """
    finite = np.isfinite(clean)
    noisy = np.where(finite, clean, 0).astype(float)
    if gain:
        noisy = Poisson.simulate(noisy, rng, gain, grain)
    if sigma:
        noisy = Gaussian.simulate(noisy, rng, sigma, grain)
    if impulses:
        noisy = Impulse.simulate(noisy, rng, impulses, extremes)
    return np.where(finite, noisy, clean)


def _draw(shape: tuple[int, ...], share: float, stroke: Callable[[Any], None]) -> ndarray:
    """Call `stroke(pen)` until `share` of a plane is covered."""
    from PIL import Image, ImageDraw

    canvas = Image.new("1", (shape[1], shape[0]))
    pen = ImageDraw.Draw(canvas)
    strokes = 0
    covered = 0.0
    while covered < share and strokes < 100_000:
        # Go a third of the way that seems left, so that a large canvas is not counted after every stroke.
        # The first few strokes may lie mostly outside it, so they can at most double.
        more = max(1, int(strokes * min((share / covered - 1) / 3, 1))) if covered else 1
        for _ in range(more):
            stroke(pen)
        strokes = strokes + more
        covered = 1 - canvas.histogram()[0] / math.prod(shape)
    return np.asarray(canvas.convert("L")) > 0


def holes(
    shape: tuple[int, ...], rng: np.random.Generator, scratches: float, text: float, blocks: float, missing: float
) -> ndarray:
    """A mask with about the given share of each kind of damage. All but `missing` repeat through a stack."""
    mask = rng.random(shape) < missing
    plane = (1, *shape)[-2:]
    size = min(plane)
    far = np.array(plane[::-1])

    def scratch(pen: Any) -> None:
        heading = rng.uniform(0, 2 * np.pi) + np.cumsum(rng.normal(0, 0.08, 20))
        path = np.cumsum(np.stack([np.cos(heading), np.sin(heading)], 1), 0) * rng.uniform(0.01, 0.03) * size
        pen.line((rng.random(2) * far + path).ravel().tolist(), 1, int(rng.integers(1, 5)))

    def word(pen: Any) -> None:
        letters = "".join(rng.choice(list(string.ascii_letters), rng.integers(3, 9)))
        pen.text((rng.random(2) * far).tolist(), letters, 1, anchor="mm", font_size=max(10, size // 24))

    def block(pen: Any) -> None:
        corner = rng.random(2) * far
        pen.rectangle([*corner, *(corner + rng.uniform(0.03, 0.08, 2) * size)], 1)

    for share, stroke in ((scratches, scratch), (text, word), (blocks, block)):
        if share:
            mask |= _draw(plane, share, stroke).reshape(shape[-2:])
    return mask


def contours(heights: ndarray, interval: float, base: float = 0.0) -> list[tuple[float, ndarray]]:
    """The level lines at `base` plus multiples of `interval`, as (level, rows of (row, column))."""
    from skimage.measure import find_contours

    known = np.isfinite(heights)
    low, high = (np.array([heights[known].min(), heights[known].max()]) - base) / interval if known.any() else (1, 0)
    if not math.ceil(low) <= high < low + 2000:
        raise InputError(
            f"an interval of {interval:g} gives {'over 2000' if high > low + 1 else 'no'} levels; choose another"
        )
    levels = base + interval * np.arange(math.ceil(low), math.floor(high) + 1)
    return [(float(level), line) for level in levels for line in find_contours(heights, level, mask=known)]
