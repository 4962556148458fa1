"""The comparison report: one HTML page that holds its own pictures, style and script."""

import base64
import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import jinja2
from numpy import ndarray
from PIL import Image

from ..atomic import write_text
from ..io.tables.records import plain
from .montage import TITLES
from .views import Gallery


def _address(pixels: ndarray, exact: bool) -> str:
    """A picture as a data address: exact, or in WebP's smaller size."""
    file = io.BytesIO()
    image = Image.fromarray(pixels[..., 0] if (pixels == pixels[..., :1]).all() else pixels)
    image.save(file, "WEBP", lossless=exact, quality=75, method=3)
    return f"data:image/webp;base64,{base64.b64encode(file.getvalue()).decode()}"


def _panel(panel: Mapping[str, Any]) -> dict[str, Any]:
    """The enlarged crop is kept exactly, since methods are judged by it."""
    return {
        "views": {
            region: {kind: _address(pixels, (region, kind) == ("detail", "image")) for kind, pixels in kinds.items()}
            for region, kinds in panel["views"].items()
        },
        "profile": [float(f"{value:.6g}") for value in panel["profile"]],
        "history": [(record.step, record.iteration, record.residual) for record in panel["history"]],
    }


def write(
    path: Path,
    title: str,
    tables: Sequence[tuple[str, Sequence[Mapping[str, Any]]]],
    key: str,
    gallery: Gallery,
    pictured: str,
    sweep: Mapping[str, Any] | None,
) -> None:
    """Write the page. `tables` are captions with their rows; `gallery` shows the input named `pictured`."""
    rows = [row for _, table in tables for row in table]
    own = [
        row for row in rows if row["input"] == pictured and row.get("label") in gallery.panels and "error" not in row
    ]
    data = {
        "panels": {label: _panel(panel) for label, panel in gallery.panels.items()},
        "order": [row["label"] for row in own],
        "sweep": sweep,
        "score": TITLES[key],
    }
    environment = jinja2.Environment(loader=jinja2.FileSystemLoader(Path(__file__).parent / "assets"), autoescape=True)
    page = environment.get_template("report.html").render(
        title=title,
        tables=tables,
        columns={name: text for name, text in TITLES.items() if any(name in row for row in rows)},
        key=key,
        gallery=gallery,
        pictured=pictured,
        commands=[row for row in own if "command" in row],
        data=plain(data),
    )
    write_text(path, page)
