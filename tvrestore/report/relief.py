"""A hillshade of a surface, with its data drawn over it."""

from collections.abc import Sequence

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import LightSource
from matplotlib.figure import Figure
from numpy import ndarray

SIDE = 1600


def hillshade(surface: ndarray, spacing: Sequence[float], like: ndarray | None = None) -> ndarray:
    """Brightness from 0 to 1, lit from the north-west. Heights are stretched as suits `like`, or the surface."""
    slopes = np.hypot(*np.gradient(surface if like is None else like, *spacing))
    down, across = np.array(np.gradient(surface, *spacing)) * 0.6 / (np.nanpercentile(slopes, 80) or 1)
    east, north, up = LightSource(315, 45).direction
    return np.clip((up - east * across + north * down) / np.sqrt(1 + down**2 + across**2), 0, 1)


def preview(
    surface: ndarray,
    spacing: Sequence[float],
    points: ndarray,
    contours: Sequence[tuple[float, ndarray]],
    vectors: ndarray,
) -> Figure:
    """The figure. Places are (row, column), as `reconstruct` takes them."""
    rows, columns = surface.shape
    stride = max(surface.shape) // SIDE + 1
    aspect = spacing[0] / spacing[1]
    shown = surface[:: min(stride, rows - 1), :: min(stride, columns - 1)]
    figure = Figure(figsize=(10, float(np.clip(9 * aspect * rows / columns, 2, 14))), dpi=130, layout="constrained")
    axes, extent = figure.subplots(), (-0.5, columns - 0.5, rows - 0.5, -0.5)
    axes.imshow(hillshade(shown, spacing), cmap="gray", vmin=0, vmax=1, extent=extent, aspect=aspect)
    figure.colorbar(
        axes.imshow(shown, cmap="gist_earth", alpha=0.25, extent=extent, aspect=aspect), label="height", shrink=0.7
    )
    axes.add_collection(
        LineCollection([line[:, ::-1] for _, line in contours], colors="#8b2500", linewidths=0.4), autolim=False
    )
    some = points[:: len(points) // 20_000 + 1]
    arrows = vectors[:: len(vectors) // 600 + 1]
    axes.plot(some[:, 1], some[:, 0], ".", color="#8b2500", markersize=5 if len(some) < 500 else 1)
    if arrows[:, 2:].any():
        axes.quiver(arrows[:, 1], arrows[:, 0], arrows[:, 3], -arrows[:, 2], color="#003f8b", width=0.002)
    axes.set(xlim=extent[:2], ylim=extent[2:], xlabel="column", ylabel="row")
    return figure
