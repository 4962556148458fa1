"""Plots, drawn without pyplot so that threads may draw them."""

import itertools
import logging
import threading
import warnings
from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.text import Text

from ..atomic import replacing
from ..result import Record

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
