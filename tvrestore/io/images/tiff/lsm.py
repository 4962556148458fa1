"""Zeiss's LSM: a TIFF whose private tag has the axes. Its photometric tag and colour map only tint the channels."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from ... import inventory
from ...axes import other, time_step
from ...microscopes import recording
from ...picture import Picture

FURTHER = {"P": "position", "M": "tile"}
DRAWINGS = ("OffsetVectorOverlay", "OffsetRoi", "OffsetBleachRoi")


def picture_of(info: Mapping[str, Any], data: Any, letters: str) -> Picture:
    """`info` is the tag as tifffile reads it, with lengths in metres and times in seconds."""
    steps: dict[str, float | None] = {one: info.get(f"VoxelSize{one}", 0) * recording.MICROMETRES for one in "XYZ"}
    stamps = info.get("TimeStamps", ())
    step, uneven = time_step(stamps if "T" in letters and len(stamps) == info["DimensionTime"] else ())
    steps["T"] = step or info.get("TimeIntervall")
    names = info.get("ChannelColors", {}).get("ColorNames", ())
    settings = json.dumps(info, indent=1, default=lambda value: str(np.asarray(value).tolist()))
    drawings = inventory.present({"overlays and regions of interest": any(map(info.get, DRAWINGS))})
    further = {letter: other(name) for letter, name in FURTHER.items()}
    return recording.picture_of(data, letters, "tiff", steps, names, settings, (*uneven, *drawings), further)
