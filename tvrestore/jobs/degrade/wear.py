"""The wear of an old print: dust, hairs, scratches and creases."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy import ndarray

FINE = 3  # marks are drawn so many times larger, so that their rims are partly covered
MARKS_PER_PIXEL = {"dust": 1.2e-3, "hair": 2e-5, "scratch": 1.5e-5, "crease": 2e-5}  # at an amount of 1
DARK_SHARE = {
    "dust": 0.25,
    "hair": 0.4,
    "scratch": 0.2,
    "crease": 0.1,
}  # a print's dust is its negative's, and is white
MIN_VISIBLE_COVER = 0.02
Random = np.random.Generator


def _log_uniform(rng: Random, low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def _path(start: ndarray, headings: ndarray) -> ndarray:
    """Points (x, y) a pixel apart, whose middle is at `start`."""
    points = np.cumsum(np.column_stack([np.cos(headings), np.sin(headings)]), axis=0)
    return start + points - points[len(points) // 2]


def _flicker(rng: Random, count: int, length: float) -> ndarray:
    """A random walk of unit deviation, which forgets its past over this length."""
    knots = rng.normal(size=int(count / length) + 2)
    return np.interp(np.arange(count) / length, range(len(knots)), knots)


def _stroke(pen: Any, points: ndarray, widths: ndarray, covers: ndarray) -> None:
    for start, end, width, cover in zip(FINE * points, FINE * points[1:], FINE * widths, covers.clip(0, 1)):
        pen.line([*start, *end], int(255 * cover), max(round(width), 1))
        if width > 4:  # a round joint
            pen.ellipse([*(end - width / 2 + 0.5), *(end + width / 2 - 0.5)], int(255 * cover))


def _dust(pen: Any, rng: Random, at: ndarray) -> None:
    corners = rng.integers(4, 9)
    angles = np.sort(rng.uniform(0, 2 * np.pi, corners))
    radii = min(0.5 / rng.random() ** 0.55, 4.5) * rng.uniform(0.6, 1.5, corners)
    outline = np.column_stack([np.cos(angles), np.sin(angles)]) * radii[:, None] * rng.uniform(0.7, 1.4, 2)
    pen.polygon((FINE * (at + outline)).ravel().tolist(), int(255 * rng.uniform(0.25, 1)))


def _hair(pen: Any, rng: Random, at: ndarray) -> None:
    count = int(_log_uniform(rng, 6, 120))
    headings = rng.uniform(0, 2 * np.pi) + np.cumsum(_log_uniform(rng, 0.03, 0.25) * _flicker(rng, count, 10))
    covers = rng.uniform(0.35, 1) * (1 + 0.15 * _flicker(rng, count, 8))
    _stroke(pen, _path(at, headings), np.full(count, rng.uniform(0.6, 1.8)), covers)


def _scratch(pen: Any, rng: Random, at: ndarray) -> None:
    count = int(_log_uniform(rng, 20, 300))
    headings = rng.uniform(0, 2 * np.pi) + 0.05 * _flicker(rng, count, 50)
    covers = rng.uniform(0.25, 0.9) * (1 + 0.35 * _flicker(rng, count, 3))
    _stroke(pen, _path(at, headings), np.full(count, rng.uniform(0.6, 2)), covers)


def _crease(pen: Any, rng: Random, at: ndarray) -> None:
    """A jagged crack whose width and cover flicker, with perhaps a branch or two."""
    width, cover = _log_uniform(rng, 0.8, 4.5), rng.uniform(0.4, 1.1)
    count = int(_log_uniform(rng, 30, 350))
    for _ in range(rng.choice([1, 1, 2, 3])):
        jags = rng.uniform(0.1, 0.7) * _flicker(rng, count, rng.uniform(1.5, 6))
        points = _path(at, rng.uniform(0, 2 * np.pi) + 0.35 * _flicker(rng, count, 40) + jags)
        widths = width * np.exp(rng.uniform(0.15, 0.45) * _flicker(rng, count, rng.uniform(2, 12)))
        _stroke(pen, points, widths, cover * (1 + 0.25 * _flicker(rng, count, rng.uniform(2, 8))))
        at, count, width = points[rng.integers(count)], max(count // 3, 5), 0.7 * width


MARKS: dict[str, Callable[[Any, Random, ndarray], None]] = {
    "dust": _dust,
    "hair": _hair,
    "scratch": _scratch,
    "crease": _crease,
}


def covers(shape: tuple[int, ...], rng: Random, amounts: dict[str, float], softness: float = 0.4) -> ndarray:
    """How much of each pixel is hidden by light marks, and by dark ones: (2, rows, columns).

    `amounts` are by the kind of mark. `softness` is the scanner's blur, in pixels.
    """
    from PIL import Image, ImageDraw
    from scipy.ndimage import gaussian_filter

    layers = [Image.new("L", (FINE * shape[1], FINE * shape[0])) for _ in range(2)]
    pens = [ImageDraw.Draw(layer) for layer in layers]
    for kind, amount in amounts.items():
        for _ in range(rng.poisson(amount * MARKS_PER_PIXEL[kind] * math.prod(shape))):
            MARKS[kind](pens[rng.random() < DARK_SHARE[kind]], rng, rng.random(2) * shape[::-1])
    return gaussian_filter(np.array([layer.reduce(FINE) for layer in layers]) / 255, softness, axes=(1, 2))


def worn(clean: ndarray, cover: ndarray, extremes: tuple[float, float]) -> ndarray:
    """(channels, rows, columns) under the `covers`."""
    black, white = extremes
    lightened = clean + cover[0] * (white - clean)
    return lightened + cover[1] * (black - lightened)
