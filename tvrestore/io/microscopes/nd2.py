"""Nikon's ND2, through the nd2 package. Each position of the stage is an image."""

import math
import warnings
from typing import Any

import numpy as np

from ...errors import require
from .. import inventory
from ..axes import time_step
from ..limits import DEFLATE, check_claim, check_count, check_size
from ..picture import Picture
from ..source import Source
from . import recording

MAX_TIMED = 1000  # frames whose times are read, at about a millisecond each


def _positions(file: Any) -> list[str]:
    loops = [loop for loop in file.experiment if loop.type == "XYPosLoop"]
    names = [point.name for loop in loops for point in loop.parameters.points]
    count = file.sizes.get("P", 1)
    return list(names) if len(names) == count and all(names) else [str(k) for k in range(count)]


def _times(file: Any) -> list[float]:
    """The seconds at which the frames were taken. The period that was asked for may be 0."""
    if file.sizes.get("T", 1) < 2:
        return []
    firsts: dict[int, int] = {}
    for number, indices in enumerate(file.loop_indices):
        firsts.setdefault(indices["T"], number)
    frames = [file.frame_metadata(number) for number in list(firsts.values())[:MAX_TIMED]]
    return [frame.channels[0].time.relativeTimeMs / 1000 for frame in frames if hasattr(frame, "channels")]


def _settings(file: Any) -> str:
    parts = file.text_info | {"metadata": file.metadata, "experiment": file.experiment}
    return "\n".join(f"{key}: {text}" for key, text in parts.items())


def read(source: Source) -> Picture:
    nd2 = require("nd2", "instrument")
    with source.on_disk() as path, warnings.catch_warnings(action="ignore"), nd2.ND2File(path) as file:
        frames = math.prod(size for letter, size in file.sizes.items() if letter not in "CYXS")
        check_count(frames, "frames", stored=source.size)
        check_claim(list(file.sizes.values()), file.dtype.itemsize, source.size, DEFLATE)
        position = recording.chosen(source, _positions(file))
        check_size([size for letter, size in file.sizes.items() if letter != "P"], file.dtype.itemsize)
        data = np.array(file.asarray(position if "P" in file.sizes else None))
        channels = getattr(file.metadata, "channels", None) or ()
        is_calibrated = channels[0].volume.axesCalibrated if channels else (False,) * 3
        steps = {letter: step for letter, step, known in zip("XYZ", file.voxel_size(), is_calibrated) if known}
        seconds, uneven = time_step(_times(file))
        return recording.picture_of(
            data[..., ::-1] if "S" in file.sizes else data,  # blue comes first; four components are channels
            list(file.sizes),
            "nd2",
            steps | {"T": seconds},
            [one.channel.name for one in channels],
            _settings(file),
            (*uneven, *inventory.present({"regions of interest": file.rois, "binary masks": file.binary_data})),
        )
