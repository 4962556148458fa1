"""Small 8-bit pictures of a comparison's results, made at once so that the full images need not be kept."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy import ndarray
from PIL import Image

from ..result import Record
from .relief import hillshade

WHOLE = 900
DETAIL = 384
TRACED = 520
LEVELS = 16


def _plane(image: ndarray) -> ndarray:
    """(1 or 3, rows, columns): the middle slice of a volume, and the mean of bands that are not colours."""
    image = image[(slice(None), *(n // 2 for n in image.shape[1:-2]))] if image.ndim > 2 else image[:, None]
    return (image if len(image) == 3 else image.mean(axis=0, keepdims=True)).astype(np.float32)


def _bytes(unit: ndarray) -> ndarray:
    return np.moveaxis(
        np.broadcast_to(np.rint(255 * np.clip(np.nan_to_num(unit), 0, 1)), (3, *unit.shape[1:])), 0, -1
    ).astype(np.uint8)


def _shrunk(pixels: ndarray) -> ndarray:
    image = Image.fromarray(pixels)
    image.thumbnail((WHOLE, WHOLE), Image.Resampling.BOX)
    return np.asarray(image)


@dataclass
class Gallery:
    """Views on one grey scale. Differences are against `truth`, or against `given` where there is none.

    `panels[label]["views"][region][kind]` is an RGB array: region is whole or detail, and kind is
    image, difference or levels. A `surface` is shown as a hillshade.
    """

    given: ndarray | None
    truth: ndarray | None
    surface: bool = False
    hole: ndarray | None = None
    panels: dict[str, dict[str, Any]] = field(default_factory=dict)
    spread: float = 0.0

    def __post_init__(self) -> None:
        anchor = self.truth if self.truth is not None else self.given
        assert anchor is not None
        self.base = base = _plane(anchor)
        finite = base[np.isfinite(base)]
        low, high = np.percentile(finite[:: finite.size // 10**6 + 1], [0.1, 99.9]) if finite.size else (0, 1)
        self.low = float(low)
        self.range = float(high - low) or 1.0
        self.size = rows, columns = base.shape[1:]
        # The detail is the part with the most structure, or the most hole.
        side = min(DETAIL, max(min(rows, columns) // 3, 32))
        busy = (
            np.nan_to_num(np.abs(base[0] - np.roll(base[0], 3, axis=1)))
            if self.hole is None
            else _plane(self.hole[None])[0]
        )
        starts = [np.linspace(0, max(n - side, 0), 7).astype(int) for n in self.size]
        boxes = [(slice(y, y + side), slice(x, x + side)) for y in starts[0] for x in starts[1]]
        self.box = max(boxes, key=lambda box: float(np.sqrt(busy[box]).sum()))
        self.row = min(self.box[0].start + side // 2, rows - 1)
        for label, image in (("input", self.given), ("reference", self.truth)):
            if image is not None:
                self.add(label, image, sets_scale=False)

    def add(self, label: str, image: ndarray, history: Sequence[Record] = (), sets_scale: bool = True) -> None:
        """Keep the views of one image."""
        plane = _plane(image)
        unit = (plane - self.low) / self.range
        change = plane - self.base
        if sets_scale and not self.spread:  # the first result fixes the scale of all the differences
            sizes = np.abs(change[np.isfinite(change) & (change != 0)])
            self.spread = (
                1.5 * float(np.percentile(sizes[:: sizes.size // 10**6 + 1], 99)) if sizes.size else self.range
            )
            for name, source in (("input", self.given), ("reference", self.truth)):
                if source is not None:
                    self.add(name, source)
        shown = hillshade(plane[0], (1, 1), self.base[0])[None] if self.surface else unit
        kinds = {"image": _bytes(shown), "difference": _bytes(0.5 + change / (2 * self.spread or 1))}
        views = {
            "whole": {k: _shrunk(v) for k, v in kinds.items()},
            "detail": {k: v[self.box].copy() for k, v in kinds.items()},
        }
        grey = np.nan_to_num(unit.mean(axis=0))
        for region, part in (("whole", grey), ("detail", grey[self.box])):
            backdrop = views[region]["image"]
            # Lines are traced on a finer grid than the pixels, so that they stay thin when enlarged.
            size = tuple(n * max(1, TRACED // max(backdrop.shape)) for n in backdrop.shape[1::-1])
            bands = np.floor(np.asarray(Image.fromarray(part).resize(size, Image.Resampling.BILINEAR)) * LEVELS)
            lines = (np.diff(bands, axis=0, append=bands[-1:]) != 0) | (
                np.diff(bands, axis=1, append=bands[:, -1:]) != 0
            )
            views[region]["levels"] = np.where(
                lines[..., None], np.uint8(20), 150 + np.asarray(Image.fromarray(backdrop).resize(size)) // 3
            )
        profile = plane[:, self.row].mean(axis=0)[self.box[1] if self.size[1] > WHOLE else slice(None)]
        self.panels[label] = {"views": views, "profile": profile, "history": history[:: len(history) // 300 + 1]}
