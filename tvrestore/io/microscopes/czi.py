"""Zeiss's CZI. Each scene is an image with its own range of indices, and a mosaic's tiles are joined."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
from numpy import ndarray

from ...errors import InputError
from .. import inventory
from ..axes import other, time_step
from ..limits import check_claim, check_count, check_size
from ..picture import Picture
from ..source import Source
from . import czi_blocks, recording
from .czi_blocks import Block, Contents

PLANE = ("Y", "X")
# A phase is one of structured illumination, or an element of an Airyscan detector.
FURTHER = {"H": "phase", "R": "rotation", "I": "illumination", "V": "view", "B": "block", "M": "tile"}
IDLE_ATTACHMENTS = ("Thumbnail", "TimeStamps", "EventList", "LookupTables")
MAX_SPARSITY = 1000  # pixels of an image for each that was recorded; tiles scattered over a well stay far below it
MAX_ROUNDING = 0.1  # between the scales of one level's tiles; a pyramid's levels differ twofold or threefold
# Some programs stamp times in days since 1899. These are the years 2000 to 2100, and a quarter of an hour.
DATES = (36_526, 73_051)
MAX_DATE_STEP = 0.01


def _scene(source: Source, blocks: Sequence[Block], root: ElementTree.Element) -> list[Block]:
    numbers = sorted({block.scene for block in blocks if block.scene is not None})
    names = {one.get("Index"): one.get("Name") for one in root.iterfind(".//Dimensions/S/Scenes/Scene")}
    index = recording.chosen(source, [names.get(str(number)) or str(number) for number in numbers or [0]])
    return [block for block in blocks if not numbers or block.scene == numbers[index]]


def _plane_of(block: Block) -> tuple[tuple[str, int], ...]:
    return tuple(sorted((letter, start) for letter, start in block.start.items() if letter not in PLANE))


def _scales(block: Block) -> tuple[float, ...]:
    """Stored pixels for each nominal one, along the rows and the columns."""
    return tuple(block.stored.get(letter, 1) / block.size.get(letter, 1) for letter in PLANE)


def _finest(blocks: Sequence[Block]) -> tuple[list[Block], dict[str, float]]:
    """The blocks without their pyramid, on the grid of their stored pixels, and that grid's scale.

    The scale is 1, except in a fast Airyscan or a rendering of single molecules.
    """
    finest: dict[tuple, float] = defaultdict(float)
    for block in blocks:
        finest[_plane_of(block)] = max(finest[_plane_of(block)], math.prod(_scales(block)))
    best = max(finest.values())
    if min(finest.values()) < best * (1 - MAX_ROUNDING):
        raise InputError("its planes are stored at different resolutions; export its channels one at a time")
    kept = [block for block in blocks if math.prod(_scales(block)) >= best * (1 - MAX_ROUNDING)]
    scales = dict(zip(PLANE, _scales(kept[0])))
    starts = [{letter: round(at * scales.get(letter, 1)) for letter, at in block.start.items()} for block in kept]
    return [replace(block, start=start, size=block.stored) for block, start in zip(kept, starts)], scales


def _with_tiles_apart(blocks: list[Block]) -> list[Block]:
    """Tiles that all lie in one place would hide each other, so they get an axis."""
    places = {tuple(block.start.get(letter) for letter in PLANE) for block in blocks}
    if len(places) > 1 or len({_plane_of(block) for block in blocks}) == len(blocks):
        return blocks
    ranks = {tile: rank for rank, tile in enumerate(sorted({block.tile for block in blocks}))}
    return [replace(one, start={"M": ranks[one.tile]} | one.start, size={"M": 1} | one.size) for one in blocks]


def _ranges(blocks: Sequence[Block]) -> dict[str, range]:
    """The indices that the blocks span, by letter."""
    ranges = {}
    for letter in dict.fromkeys([*(letter for block in blocks for letter in block.start), *PLANE]):
        spans = [(block.start[letter], block.size[letter]) for block in blocks if letter in block.start] or [(0, 1)]
        ranges[letter] = range(min(start for start, _ in spans), max(start + size for start, size in spans))
    return {letter: ranges[letter] for letter in sorted(ranges, key=lambda one: "YX".find(one))}


def _assembled(source: Source, blocks: Sequence[Block], ranges: dict[str, range]) -> ndarray:
    """The samples, along the letters of `ranges` and then a pixel's own. A later tile covers an earlier one."""
    if len({block.dtype for block in blocks}) > 1:
        raise InputError("its channels have different types of sample; export them one at a time")
    dtype = blocks[0].dtype
    samples = 3 if dtype.shape else 1  # a fourth is only padding
    shape = [len(indices) for indices in ranges.values()]
    check_count(math.prod(shape[:-2]), "planes", stored=source.size)
    check_claim(shape, 1, sum(math.prod(block.size.values()) for block in blocks), MAX_SPARSITY)
    check_size([*shape, samples], dtype.base.itemsize)
    data = np.zeros([*shape, samples], dtype.base)
    is_recorded = np.zeros(shape[:-2], bool)
    for block in sorted(blocks, key=lambda one: one.tile):
        offsets = [block.start.get(letter, indices.start) - indices.start for letter, indices in ranges.items()]
        sizes = [block.size.get(letter, 1) for letter in ranges]
        box = tuple(slice(offset, offset + size) for offset, size in zip(offsets, sizes))
        letters = list(block.size)
        pixels = block.pixels().reshape(*block.size.values(), -1)[..., :samples]
        order = [letters.index(letter) for letter in ranges if letter in letters]
        data[box] = pixels.transpose(*order, -1).reshape(*sizes, samples)
        is_recorded[box[:-2]] = True
    if missing := np.count_nonzero(~is_recorded):
        source.warn(f"{missing} of its {is_recorded.size} planes were never recorded, and are taken as black")
    return data


def _of_range(listed: Sequence, indices: range) -> Sequence:
    """A scene's entries of a list that covers either the whole file, or just those indices."""
    if len(listed) == len(indices):
        return listed
    return listed[indices.start : indices.stop] if indices.start >= 0 and indices.stop <= len(listed) else ()


def _seconds(contents: Contents, root: ElementTree.Element, indices: range) -> tuple[float | None, tuple[str, ...]]:
    """The time between frames, and what it leaves out. It is given as an interval, as offsets, or as time stamps."""
    if increment := float(root.findtext(".//Dimensions/T/Positions/Interval/Increment") or 0):
        return increment, ()
    if offsets := root.findtext(".//Dimensions/T/Positions/List/Offsets", "").split():
        return time_step([float(offset) for offset in _of_range(offsets, indices)])
    if len(indices) < 2 or "TimeStamps" not in contents.attachments:
        return None, ()
    content = contents.attachments["TimeStamps"]()
    count = int.from_bytes(content[4:8], "little")
    check_count(count, "time stamps", each=8, stored=len(content) - 8)
    stamps = np.frombuffer(content, "<f8", count, offset=8).tolist()
    step, lost = time_step(_of_range(stamps, indices))
    may_be_days = step and DATES[0] < stamps[0] < DATES[1] and step < MAX_DATE_STEP
    return (None, ("time stamps of an unknown unit",)) if may_be_days else (step, lost)


def read(source: Source) -> Picture:
    with czi_blocks.opened(source) as contents:
        if not contents.blocks:
            raise InputError("it holds no image")
        root = ElementTree.fromstring(contents.xml.rstrip("\0") or "<ImageDocument/>")
        blocks, scales = _finest(_scene(source, contents.blocks, root))
        blocks = _with_tiles_apart(blocks)
        ranges = _ranges(blocks)
        data = _assembled(source, blocks, ranges)
        seconds, lost = _seconds(contents, root, ranges.get("T", range(1)))
    steps: dict[str, float | None] = {"T": seconds}
    for distance in root.iterfind("Metadata/Scaling/Items/Distance"):
        if (letter := distance.get("Id", "")) in ("X", "Y", "Z"):
            steps[letter] = float(distance.findtext("Value") or 0) * recording.MICROMETRES / scales.get(letter, 1)
    names = [one.get("Name", "") for one in root.iterfind("Metadata/Information/Image/Dimensions/Channels/Channel")]
    return recording.picture_of(
        data,
        [*ranges, "S"],
        "czi",
        steps,
        _of_range(names, ranges.get("C", range(1))),
        contents.xml,
        (*lost, *inventory.others("attachment", contents.attachments, IDLE_ATTACHMENTS)),
        {letter: other(name) for letter, name in FURTHER.items()},
    )
