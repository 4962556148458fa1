"""Zeiss's CZI, through pylibCZIrw. Each scene is an image, and a mosaic's tiles are joined."""

import struct
from contextlib import suppress
from typing import Any, BinaryIO
from xml.etree import ElementTree

import numpy as np

from ...errors import InputError, require
from .. import inventory
from ..limits import check_size
from ..picture import Picture
from ..source import Source
from . import recording

MICROMETRES = 1e6  # in a metre
# From the ZISRAW specification: where the header points to the attachments, and the layout of their directory.
DIRECTORY_POINTER = 104
FIRST_ENTRY = 288
ENTRY = struct.Struct("<48x80s")
MOST_ENTRIES = 1000
IDLE_ATTACHMENTS = ("Thumbnail", "TimeStamps", "EventList", "LookupTables")


def _attachments(file: BinaryIO) -> list[str]:
    file.seek(DIRECTORY_POINTER)
    if not (start := int.from_bytes(file.read(8), "little")):
        return []
    file.seek(start + 32)
    count = min(int.from_bytes(file.read(4), "little"), MOST_ENTRIES)
    file.seek(start + FIRST_ENTRY)
    return [name.partition(b"\0")[0].decode("latin-1") for (name,) in ENTRY.iter_unpack(file.read(count * ENTRY.size))]


def _steps(root: ElementTree.Element) -> dict[str, float | None]:
    distances = root.iterfind("Metadata/Scaling/Items/Distance")
    steps: dict[str, float | None] = {
        one.get("Id", ""): float(one.findtext("Value") or 0) * MICROMETRES for one in distances
    }
    with suppress(ValueError):
        steps["T"] = float(root.findtext(".//Dimensions/T/Positions/Interval/Increment", ""))
    return steps


def _scene(source: Source, file: Any, root: ElementTree.Element) -> int | None:
    numbers = sorted(file.scenes_bounding_rectangle_no_pyramid)
    names = {one.get("Index"): one.get("Name") for one in root.iterfind(".//Dimensions/S/Scenes/Scene")}
    index = recording.chosen(source, [names.get(str(number)) or str(number) for number in numbers or [0]])
    return numbers[index] if numbers else None


def read(source: Source) -> Picture:
    czi = require("pylibCZIrw.czi", "instrument")
    dropped = inventory.others("attachment", _attachments(source.file), IDLE_ATTACHMENTS)
    with source.on_disk() as path, czi.open_czi(str(path)) as file:
        settings = file.raw_metadata
        root = ElementTree.fromstring(settings)
        scene = _scene(source, file, root)
        if len(set(file.pixel_types.values())) > 1:
            raise InputError("its channels have different types of sample; export them one at a time")
        sizes = {
            letter: stop - start for letter, (start, stop) in file.total_bounding_box.items() if letter not in "XY"
        }
        area = file.total_bounding_rectangle_no_pyramid
        area = area if scene is None else file.scenes_bounding_rectangle_no_pyramid[scene]
        check_size([*sizes.values(), area.h, area.w], 4)
        planes = [file.read(area, dict(zip(sizes, index)), scene) for index in np.ndindex(*sizes.values())]
    data = np.reshape(planes, (*sizes.values(), *planes[0].shape))[..., ::-1]  # blue comes first
    names = [one.get("Name", "") for one in root.iterfind("Metadata/Information/Image/Dimensions/Channels/Channel")]
    return recording.picture_of(data, [*sizes, "Y", "X", "S"], "czi", _steps(root), names, settings, dropped)
