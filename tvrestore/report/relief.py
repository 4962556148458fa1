"""A hillshade of a surface, with its data drawn over it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import LightSource
from matplotlib.figure import Figure
from matplotlib.transforms import Affine2D
from numpy import ndarray

from ..io.geo.features import Features
from ..io.geo.grids import Grid

SIDE = 1600


def hillshade(surface: ndarray, spacing: Sequence[float], like: ndarray | None = None) -> ndarray:
    """Brightness from 0 to 1, lit from the north-west. Heights are stretched as suits `like`, or the surface."""
    slopes = np.hypot(*np.gradient(surface if like is None else like, *spacing))
    down, across = np.array(np.gradient(surface, *spacing)) * 0.6 / (np.nanpercentile(slopes, 80) or 1)
    east, north, up = LightSource(315, 45).direction
    return np.clip((up - east * across + north * down) / np.sqrt(1 + down**2 + across**2), 0, 1)


def preview(surface: Any, grid: Grid, data: Features) -> Figure:
    """The figure, in map coordinates. The surface need only slice, and the data is in its rows and columns."""
    rows, columns = grid.shape
    every = min(max(grid.shape) // SIDE + 1, rows - 1, columns - 1)
    shown = np.concatenate([surface[row : row + 1, 0:columns][:, ::every] for row in range(0, rows, every)])
    corners = grid.to_map(np.array([[0, 0], [0, columns], [rows, 0], [rows, columns]]) - 0.5)
    low = corners.min(axis=0)
    high = corners.max(axis=0)
    aspect = grid.spacing[0] / grid.spacing[1] * grid.cell[1] / grid.cell[0]
    height = float(np.clip(9 * aspect * (high - low)[1] / (high - low)[0], 2, 14))
    figure = Figure(figsize=(10, height), dpi=130, layout="constrained")
    axes = figure.subplots()
    placing: Any = {
        "extent": (0, columns, rows, 0),
        "transform": Affine2D(np.vstack([grid.affine, [0, 0, 1]])) + axes.transData,
    }
    axes.imshow(hillshade(shown, grid.spacing), cmap="gray", vmin=0, vmax=1, **placing)
    figure.colorbar(axes.imshow(shown, cmap="gist_earth", alpha=0.25, **placing), label="height", shrink=0.7)
    lines = LineCollection([grid.to_map(line) for _, line in data.lines], colors="#8b2500", linewidths=0.4)
    axes.add_collection(lines, autolim=False)
    some = data.points[:: len(data.points) // 20_000 + 1]
    arrows = data.vectors[:: len(data.vectors) // 600 + 1]
    axes.plot(*grid.to_map(some[:, :2]).T, ".", color="#8b2500", markersize=5 if len(some) < 500 else 1)
    if arrows[:, 2:].any():
        ways = (arrows[:, 2:] / grid.cell)[:, ::-1] @ grid.affine[:, :2].T
        axes.quiver(*grid.to_map(arrows[:, :2]).T, *ways.T, color="#003f8b", width=0.002)
    x, y = ("longitude", "latitude") if grid.geographic else ("easting", "northing") if grid.system else ("x", "y")
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), xlabel=x, ylabel=y, aspect=aspect)
    axes.ticklabel_format(style="plain", useOffset=False)
    return figure
