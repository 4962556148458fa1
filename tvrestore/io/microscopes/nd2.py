"""Nikon's ND2, through the nd2 package. Each position of the stage is an image."""

import warnings
from typing import Any

import numpy as np

from ...errors import require
from .. import inventory
from ..limits import check_size
from ..picture import Picture
from ..source import Source
from . import recording


def _positions(file: Any) -> list[str]:
    loops = [loop for loop in file.experiment if loop.type == "XYPosLoop"]
    names = [point.name for loop in loops for point in loop.parameters.points]
    count = file.sizes.get("P", 1)
    return list(names) if len(names) == count and all(names) else [str(k) for k in range(count)]


def _seconds(file: Any) -> float | None:
    """The usual time between frames, as it was measured. The period that was asked for may be 0."""
    if file.sizes.get("T", 1) < 2:
        return None
    firsts: dict[int, int] = {}
    for number, indices in enumerate(file.loop_indices):
        firsts.setdefault(indices["T"], number)
    frames = [file.frame_metadata(number) for number in list(firsts.values())[:50]]
    times = [frame.channels[0].time.relativeTimeMs for frame in frames if hasattr(frame, "channels")]
    return float(np.median(np.diff(times))) / 1000 if len(times) > 1 else None


def _settings(file: Any) -> str:
    parts = file.text_info | {"metadata": file.metadata, "experiment": file.experiment}
    return "\n".join(f"{key}: {text}" for key, text in parts.items())


def read(source: Source) -> Picture:
    nd2 = require("nd2", "instrument")
    with source.on_disk() as path, warnings.catch_warnings(action="ignore"), nd2.ND2File(path) as file:
        position = recording.chosen(source, _positions(file))
        check_size([size for letter, size in file.sizes.items() if letter != "P"], file.dtype.itemsize)
        data = np.array(file.asarray(position if "P" in file.sizes else None))
        channels = getattr(file.metadata, "channels", None) or ()
        is_calibrated = channels[0].volume.axesCalibrated if channels else (False,) * 3
        steps = {letter: step for letter, step, known in zip("XYZ", file.voxel_size(), is_calibrated) if known}
        return recording.picture_of(
            data[..., ::-1] if file.is_rgb else data,  # blue comes first
            list(file.sizes),
            "nd2",
            steps | {"T": _seconds(file)},
            [one.channel.name for one in channels],
            _settings(file),
            inventory.present({"regions of interest": file.rois, "binary masks": file.binary_data}),
        )
