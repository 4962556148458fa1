"""The boxes of AVIF and HEIF, walked by their lengths. See ISO/IEC 14496-12 and 23008-12."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from ...errors import InputError
from .. import inventory

CODED = {b"av01", b"hvc1", b"grid", b"iden", b"iovl"}
XMP = b"application/rdf+xml"
ALPHAS = (b"urn:mpeg:mpegB:cicp:systems:auxiliary:alpha", b"urn:mpeg:hevc:2015:auxid:1")
# What the decoders need or apply. The first two lines are boxes of the file and of `meta`, and the rest properties.
STRUCTURE = {b"ftyp", b"meta", b"mdat", b"free", b"skip"}
STRUCTURE |= {b"hdlr", b"pitm", b"iloc", b"iinf", b"iref", b"iprp", b"idat", b"dinf", b"grpl"}
UNDERSTOOD = {b"ispe", b"pixi", b"av1C", b"hvcC", b"colr", b"irot", b"imir", b"clap", b"a1op", b"lsel", b"a1lx"}
LIGHT = {b"clli", b"mdcv", b"amve"}
# By the codes of ITU-T H.273: the primaries and curves that are sRGB's, near enough, or unspecified.
USUAL_PRIMARIES = (0, 1, 2)
USUAL_CURVES = (0, 1, 2, 6, 13, 14, 15)
CURVES = {8: "linear", 16: "PQ", 18: "HLG"}


class Property(NamedTuple):
    name: bytes
    body: bytes
    is_essential: bool = False


@dataclass
class Item:
    """`label` is a MIME type. `links` are references to other items, as (kind, their numbers)."""

    kind: bytes
    content: bytes = b""
    label: bytes = b""
    properties: list[Property] = field(default_factory=list)
    links: list[tuple[bytes, list[int]]] = field(default_factory=list)

    def bodies(self, name: bytes) -> list[bytes]:
        return [one.body for one in self.properties if one.name == name]

    def linked(self, kind: bytes) -> list[int]:
        return [number for own, numbers in self.links if own == kind for number in numbers]

    @property
    def is_alpha(self) -> bool:
        return any(body[4:].startswith(ALPHAS) for body in self.bodies(b"auxC"))


def walk(content: bytes) -> Iterator[tuple[bytes, bytes]]:
    """The name and body of each box in a row of them."""
    place = 0
    while place + 8 <= len(content):
        size, name = struct.unpack_from(">I4s", content, place)
        header = 8
        if size == 1:
            (size,) = struct.unpack_from(">Q", content, place + 8)
            header = 16
        size = size or len(content) - place
        if size < header or place + size > len(content):
            if name in (b"meta", b"mdat", b"jp2c"):
                raise InputError("the file is damaged or truncated: a box runs past its end")
            yield b"trailing bytes", content[place:]
            return
        yield name, content[place + header : place + size]
        place += size


def box(name: bytes, body: bytes) -> bytes:
    return struct.pack(">I", len(body) + 8) + name + body


class _Fields:
    """Reads a full box's numbers in turn."""

    def __init__(self, body: bytes, is_full: bool = True) -> None:
        self.body = body
        self.place = 0
        self.version = self.number(1) if is_full else 0
        self.flags = self.number(3) if is_full else 0

    def number(self, size: int) -> int:
        if self.place + size > len(self.body):
            raise InputError("the file is damaged or truncated: a box is too short")
        self.place += size
        return int.from_bytes(self.body[self.place - size : self.place])

    def rest(self) -> bytes:
        return self.body[self.place :]


def _items(body: bytes) -> dict[int, Item]:
    table = _Fields(body)
    table.number(4 if table.version else 2)
    items = {}
    for _, entry in walk(table.rest()):
        fields = _Fields(entry)
        number = fields.number(4 if fields.version > 2 else 2)
        fields.number(2)  # its protection
        label = fields.rest()[4:].partition(b"\0")[2].partition(b"\0")[0]  # after its kind and its name
        items[number] = Item(fields.rest()[:4], label=label)
    return items


def _locate(items: dict[int, Item], body: bytes, file: bytes, inner: bytes) -> None:
    fields = _Fields(body)
    offset_size, length_size = divmod(fields.number(1), 16)
    base_size, index_size = divmod(fields.number(1), 16)
    wide = 4 if fields.version > 1 else 2
    for _ in range(fields.number(wide)):
        item = items.get(fields.number(wide), Item(b""))
        home = inner if fields.version and fields.number(2) % 16 else file
        fields.number(2)  # the file that holds it
        base = fields.number(base_size)
        for _ in range(fields.number(2)):
            fields.number(index_size if fields.version else 0)
            start = base + fields.number(offset_size)
            item.content += home[start : start + (fields.number(length_size) or len(home))]
            if len(item.content) > len(file):
                raise InputError("the file is damaged: an item is longer than the file")


def _describe(items: dict[int, Item], body: bytes) -> None:
    parts = list(walk(body))
    properties = [one for name, part in parts if name == b"ipco" for one in walk(part)]
    for fields in (_Fields(part) for name, part in parts if name == b"ipma"):
        size = 1 + fields.flags % 2
        for _ in range(fields.number(4)):
            item = items.get(fields.number(4 if fields.version else 2), Item(b""))
            for _ in range(fields.number(1)):
                is_essential, index = divmod(fields.number(size), 1 << 8 * size - 1)
                item.properties += [Property(*properties[index - 1], bool(is_essential))] if index else []


def _link(items: dict[int, Item], body: bytes) -> None:
    table = _Fields(body)
    size = 4 if table.version else 2
    for kind, entry in walk(table.rest()):
        fields = _Fields(entry, is_full=False)
        item = items.get(fields.number(size), Item(b""))
        item.links.append((kind, [fields.number(size) for _ in range(fields.number(2))]))


@dataclass
class Container:
    """A file's brands, its items by number, and the names of all its boxes."""

    brands: bytes
    primary: int
    items: dict[int, Item]
    names: list[bytes]

    @classmethod
    def parsed(cls, content: bytes) -> "Container":
        top = dict(walk(content))
        if b"meta" not in top:
            raise InputError("it holds no still picture")
        meta = dict(walk(top[b"meta"][4:]))
        items = _items(meta[b"iinf"])
        _locate(items, meta[b"iloc"], content, meta.get(b"idat", b""))
        _describe(items, meta[b"iprp"])
        _link(items, meta.get(b"iref", bytes(4)))
        return cls(top[b"ftyp"], int.from_bytes(meta[b"pitm"][4:]), items, [*top, *meta])

    @property
    def main(self) -> Item:
        return self.items[self.primary]

    @property
    def first_tile(self) -> Item:
        """The item that shows how the main picture is coded: itself, unless it is derived from others."""
        return self.items[next(iter(self.main.linked(b"dimg")), self.primary)]

    def about_main(self, kind: bytes, label: bytes = b"") -> Item | None:
        """The metadata of a kind that describes the main picture."""
        fits = (item for item in self.items.values() if (item.kind, item.label[: len(label)]) == (kind, label))
        return next((item for item in fits if self.primary in (item.linked(b"cdsc") or [self.primary])), None)

    def add(self, item: Item) -> None:
        """Add metadata about the main picture."""
        item.links.append((b"cdsc", [self.primary]))
        self.items[max(self.items) + 1] = item

    def codes(self) -> tuple[int, int]:
        """Those of the main picture's primaries and tone curve."""
        coded = [body for body in self.main.bodies(b"colr") if body.startswith(b"nclx")]
        return struct.unpack_from(">HH", coded[0], 4) if coded else (1, 13)

    def extras(self) -> tuple[str, ...]:
        """What says how its samples are to be shown, besides an ICC profile."""
        primaries, curve = self.codes()
        has_profile = any(not body.startswith(b"nclx") for body in self.main.bodies(b"colr"))
        return inventory.present(
            {
                "colour space": primaries not in USUAL_PRIMARIES and not has_profile,
                f"tone curve ({CURVES.get(curve, curve)})": curve not in USUAL_CURVES,
                "light levels for HDR": any(one.name in LIGHT for one in self.main.properties),
            }
        )

    def unknown_properties(self) -> list[Property]:
        """The main picture's, once none is found to be essential. Square pixels say nothing."""
        unknown = [one for one in self.main.properties if one.name not in UNDERSTOOD | LIGHT]
        unknown = [one for one in unknown if one.name != b"pasp" or one.body[:4] != one.body[4:]]
        inventory.refuse("essential property box", [one.name for one in unknown if one.is_essential])
        return unknown

    def dropped(self) -> tuple[str, ...]:
        """The boxes and items that are no part of the main picture. A thumbnail is of no consequence."""
        tiles = {number for item in self.items.values() if item.kind != b"tmap" for number in item.linked(b"dimg")}
        read = (self.main, self.about_main(b"Exif"), self.about_main(b"mime", XMP))
        left = [
            item
            for number, item in self.items.items()
            if number not in tiles and not item.linked(b"thmb") and not item.is_alpha
            if not any(item is one for one in read)
        ]
        pictures = [item for item in left if item.kind in CODED or item.kind == b"tmap"]
        return (
            *["other pictures, such as a map of depth or gain"] * bool(pictures),
            *inventory.others("item", [item.label or item.kind for item in left if item not in pictures]),
            *inventory.others("data box", self.names, STRUCTURE),
        )

    def _meta(self, start: int) -> bytes:
        """The `meta` box, if the items' contents follow each other from `start`."""
        places = entries = links = properties = associations = b""
        count = 0
        for number, item in self.items.items():
            places += struct.pack(">HHHII", number, 0, 1, start, len(item.content))
            start += len(item.content)
            label = item.label + b"\0" if item.label else b""
            entries += box(b"infe", struct.pack(">B3xHH4sx", 2, number, 0, item.kind) + label)
            for kind, others in item.links:
                links += box(kind, struct.pack(f">HH{len(others)}H", number, len(others), *others))
            associations += struct.pack(">HB", number, len(item.properties)) if item.properties else b""
            for one in item.properties:
                count += 1
                properties += box(one.name, one.body)
                associations += struct.pack(">H", count | one.is_essential << 15)
        described = sum(bool(item.properties) for item in self.items.values())
        parts = [
            box(b"hdlr", bytes(8) + b"pict" + bytes(13)),
            box(b"pitm", struct.pack(">4xH", self.primary)),
            box(b"iloc", struct.pack(">4xBxH", 0x44, len(self.items)) + places),
            box(b"iinf", struct.pack(">4xH", len(self.items)) + entries),
            box(b"iref", bytes(4) + links) if links else b"",
            box(b"iprp", box(b"ipco", properties) + box(b"ipma", struct.pack(">II", 1, described) + associations)),
        ]
        return box(b"meta", bytes(4) + b"".join(parts))

    def packed(self) -> bytes:
        head = box(b"ftyp", self.brands)
        meta = self._meta(len(head) + len(self._meta(0)) + 8)
        return head + meta + box(b"mdat", b"".join(item.content for item in self.items.values()))
