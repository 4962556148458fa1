"""Points of light on a smooth ground, as stars and beads are. Ringing would dig pits in that ground."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy import ndarray

from ...operators.sampling import halve

SHARE = 0.6  # of the cells, that must lie on the ground
DEPTH = 2.5  # deviations of the sky's noise, by which the scene may be darker than the sky
DARKEST = 1.5  # and by which the mean of a block may be
MEDIAN_STEP = 0.954  # the median size of a difference of unit noise
REFITS = 6


def _blocks(channel: ndarray) -> ndarray:
    dims = min(channel.ndim, 2)
    return halve(halve(channel[None], dims), dims)[0]


def _terms(rows: ndarray, columns: ndarray) -> list[ndarray]:
    """Those of a quadratic, which follows a gradient of light and a lens's vignetting."""
    down = rows[:, None]
    return [np.ones((1, 1)), down, columns, down**2, down * columns, columns**2]


def _surface(blocks: ndarray, noise: float, shape: tuple[int, ...]) -> ndarray:
    """The quadratic through the blocks that hold no light, on a grid of `shape` over the same area."""
    places = [(np.arange(size) + 0.5) / size - 0.5 for size in blocks.shape[-2:]]
    terms = np.column_stack([np.broadcast_to(term, blocks.shape).ravel() for term in _terms(*places)])
    values = blocks.ravel()
    is_ground = np.isfinite(values)
    for _ in range(REFITS):
        factors = np.linalg.lstsq(terms[is_ground], values[is_ground])[0]
        excess = values - terms @ factors
        is_ground = excess <= max(np.nanquantile(excess, SHARE), noise / 2)
    places = [(np.arange(size) + 0.5) / size - 0.5 for size in shape[-2:]]
    return np.asarray(sum(factor * term for factor, term in zip(factors, _terms(*places))))


def _lies_on(blocks: ndarray, ground: ndarray | float, noise: float) -> bool:
    excess = (blocks - ground)[np.isfinite(blocks)]
    has_lights = excess.max() > 10 * noise
    return bool(has_lights and np.mean(np.abs(excess) < noise) > SHARE and excess.min() > -DARKEST * noise)


@dataclass(frozen=True)
class Sky:
    """Each channel's noise, and its level. A level of None is a ground that slopes, and is fitted to each tile."""

    noises: list[float]
    levels: list[float | None]

    @classmethod
    def of(cls, sample: ndarray) -> Self | None:
        """None if some channel of (channels, *space) shows another kind of scene."""
        noises = []
        levels: list[float | None] = []
        for channel in sample.astype(float):
            blocks = _blocks(channel)
            steps = np.abs(np.diff(channel))
            if np.count_nonzero(np.isfinite(blocks)) < 100 or not np.isfinite(steps).any():
                return None
            noise = float(np.nanmedian(steps)) / MEDIAN_STEP
            level = float(np.nanquantile(blocks, SHARE / 2))
            if noise and _lies_on(blocks, level, noise):
                levels.append(level)
            elif noise and channel.ndim > 1 and _lies_on(blocks, _surface(blocks, noise, blocks.shape), noise):
                levels.append(None)
            else:
                return None
            noises.append(noise)
        return cls(noises, levels)

    def floor(self, image: ndarray) -> ndarray:
        """The least that the scene of (channels, *space) can be. It broadcasts to that shape."""
        floors = []
        for channel, noise, level in zip(image, self.noises, self.levels):
            ground = _sloping(channel.astype(float), noise) if level is None else level
            floors.append(np.array(ground - DEPTH * noise, ndmin=channel.ndim))
        return np.array(np.broadcast_arrays(*floors))


def _sloping(channel: ndarray, noise: float) -> ndarray | float:
    blocks = _blocks(channel)
    if not np.isfinite(blocks).any():
        return 0.0
    # A tile may lie within one wide light. Its darkest block then sets the floor.
    deepest = np.nanmin(blocks - _surface(blocks, noise, blocks.shape))
    return _surface(blocks, noise, channel.shape) + min(deepest + DARKEST * noise, 0)


def without_pits(scene: ndarray, floor: ndarray, window: tuple[int, ...]) -> ndarray:
    """Raised to the floor. The light that fills a pit is taken from what stands out within `window` of it."""
    from scipy.ndimage import uniform_filter

    size = (*(1,) * (scene.ndim - len(window)), *window)
    height = np.maximum(scene - floor, 0)
    sky = np.median(height, axis=tuple(range(1, scene.ndim)), keepdims=True)
    lights = np.maximum(height - sky, 0)
    owed = np.maximum(floor - scene, 0) / np.maximum(uniform_filter(lights, size), 1e-12)
    return floor + height - lights * np.minimum(uniform_filter(owed, size), 1)
