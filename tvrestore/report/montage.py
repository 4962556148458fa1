"""The figures of a comparison: a labelled montage, and quality against a swept parameter."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from .views import Gallery

TITLES = {
    "rmse": "RMSE",
    "psnr": "PSNR",
    "hole_psnr": "PSNR in hole",
    "estimated_psnr": "PSNR (SURE estimate)",
    "residual": "Residual RMS",
    "snr": "SNR",
    "ssim": "SSIM",
    "seconds": "Seconds",
    "iterations": "Iterations",
    "converged": "Converged",
}
PER_LINE = 8


def montage(gallery: Gallery, rows: Sequence[Mapping[str, Any]], key: str) -> Figure:
    """A column for each image: the whole, a zoomed crop, and the difference."""
    scores = {row["label"]: f"{TITLES[key]} {row[key]:.2f}" if key in row else "" for row in rows if "error" not in row}
    labels = [label for label in ("input", "reference", *scores) if label in gallery.panels]
    if before := [row["input_psnr"] for row in rows if row.get("input_psnr") is not None]:
        scores["input"] = f"PSNR {before[0]:.2f}"
    across = min(len(labels), PER_LINE)
    bands = -(-len(labels) // PER_LINE)
    tall = min(max(gallery.size[0] / gallery.size[1], 0.3), 1.6)
    figure = Figure(figsize=(2.6 * across + 0.4, (2.6 * (2 * tall + 1) + 0.6) * bands), dpi=110, layout="constrained")
    grid = figure.subplots(3 * bands, across, squeeze=False, height_ratios=[tall, 1, tall] * bands)
    against = "reference" if gallery.truth is not None else "input"
    for axes in grid.flat:
        axes.set(xticks=[], yticks=[], frame_on=False)
    for k, label in enumerate(labels):
        views = gallery.panels[label]["views"]
        (whole, crop, change) = grid[3 * (k // across) :, k % across][:3]
        whole.imshow(views["whole"]["image"], extent=(0, gallery.size[1], gallery.size[0], 0))
        whole.add_patch(
            Rectangle(
                (gallery.box[1].start, gallery.box[0].start),
                *views["detail"]["image"].shape[1::-1],
                fill=False,
                color="#ffb000",
            )
        )
        whole.set_title(
            "\n".join([*textwrap.wrap(label, 32)[-2:], scores.get(label, "")]), fontsize=9, parse_math=False
        )
        crop.imshow(views["detail"]["image"], interpolation="nearest")
        change.imshow(views["whole"]["difference"])
        if k % across == 0:
            crop.set_ylabel("zoomed crop")
            change.set_ylabel(f"minus {against}, ±{gallery.spread:.3g}")
    return figure


def sweep(curves: Mapping[str, Sequence[tuple[float, float]]], name: str, key: str) -> Figure:
    """The score against the parameter `name`, a curve for each method."""
    figure = Figure(figsize=(7, 4.5), dpi=110, layout="constrained")
    axes = figure.subplots()
    for label, points in curves.items():
        axes.plot(*zip(*points), "o-", label=label)
    axes.set(xlabel=name, ylabel=TITLES[key])
    axes.grid(alpha=0.3)
    if curves:
        axes.legend()
    return figure
