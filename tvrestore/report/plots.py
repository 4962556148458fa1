"""Plots, drawn without pyplot so that threads may draw them."""

import itertools
import logging
import threading
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.text import Text
from numpy import ndarray

from ..atomic import replacing
from ..result import Record

STROKES = 64  # along the longer side of a drawn field
_drawing = threading.Lock()  # Matplotlib's text layout is shared


def save(figure: Figure, path: Path) -> None:
    """Write a figure atomically, as PNG unless the name asks for SVG, PDF or JPEG."""
    suffix = path.suffix.lower().lstrip(".")
    for text in figure.findobj(Text):  # a file's name may hold bytes that are no letters
        text.set_text(text.get_text().encode(errors="replace").decode())
    with _drawing, replacing(path) as temporary, warnings.catch_warnings(record=True, action="always") as caught:
        figure.savefig(temporary, format=suffix if suffix in ("svg", "pdf", "jpg", "jpeg") else "png")
    if any("missing from font" in str(warning.message) for warning in caught):
        logging.getLogger("tvrestore").warning(f"the font lacks some letters, which show as boxes in {path}")


def convergence(history: Sequence[Record], title: str) -> Figure:
    """Energy and residual against the iteration, a column for each step."""
    steps = list(dict.fromkeys(record.step for record in history))[:4] or ["no step"]
    figure = Figure(figsize=(1 + 4 * len(steps), 5.5), dpi=110, layout="constrained")
    figure.suptitle(title, parse_math=False)
    for step, (upper, lower) in zip(steps, figure.subplots(2, len(steps), sharex="col", squeeze=False).T):
        rows = [record for record in history if record.step == step]
        # A step may run several times, once per channel or slice: each run is a curve.
        starts = [k for k, row in enumerate(rows) if k == 0 or row.iteration <= rows[k - 1].iteration]
        for start, end in itertools.islice(itertools.pairwise([*starts, len(rows)]), 50):
            counts = [row.iteration for row in rows[start:end]]
            upper.plot(counts, [row.energy for row in rows[start:end]], ".-")
            lower.semilogy(counts, [max(row.residual, 1e-16) for row in rows[start:end]], ".-")
        upper.set(title=step, ylabel="energy")
        lower.set(xlabel="iteration", ylabel="gap / energy" if rows and rows[0].gap is not None else "residual")
        for axes in (upper, lower):
            axes.grid(alpha=0.3)
    return figure


def tangent_field(image: ndarray, tangents: ndarray, title: str) -> Figure:
    """Strokes along the level lines, over the image. `tangents` is (rows, columns, 2), as (down, across).

    Each stroke is the longest vector of its block, so that no edge is missed. Faint slopes get short strokes.
    """
    side = -(-max(image.shape) // STROKES)
    lengths = np.nan_to_num(np.hypot(tangents[..., 0], tangents[..., 1]))
    padded = np.pad(lengths, [(0, -size % side) for size in lengths.shape], constant_values=-1)
    blocks = padded.reshape(len(padded) // side, side, -1, side).swapaxes(1, 2)
    longest = blocks.reshape(*blocks.shape[:2], -1).argmax(axis=2)
    rows, columns = side * np.indices(longest.shape) + np.divmod(longest, side)
    full = float(np.quantile(lengths[rows, columns], 0.75)) or 1.0
    strokes = side * tangents[rows, columns] / np.maximum(lengths[rows, columns], full)[..., None]
    figure = Figure(figsize=(9, 0.4 + 9 * min(image.shape[0] / image.shape[1], 2)), dpi=110, layout="constrained")
    axes = figure.subplots()
    axes.set_title(f"{title}: the smoothed tangent field", parse_math=False)
    axes.imshow(image, cmap="gray")
    down, across = np.moveaxis(strokes, -1, 0)
    axes.quiver(
        columns,
        rows,
        across,
        down,
        color="orange",
        angles="xy",
        scale_units="xy",
        scale=1,
        pivot="middle",
        width=0.0016,
    )
    return figure
