"""PNG at every depth. libpng codes the pixels; the chunks around them are handled here."""

import io
import struct
import zlib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import imagecodecs
import numpy as np

from ...errors import InputError
from ...threads import slabs, spread
from .. import inventory
from ..colours import from_interleaved
from ..limits import DEFLATE, check_claim, check_size
from ..picture import Coding, Native, Picture
from ..source import How, Source
from .exif import upright
from .segments import trailer

SIGNATURE = b"\x89PNG\r\n\x1a\n"
XMP = b"XML:com.adobe.xmp\0"
MAX_METADATA = 1 << 26  # bytes that a compressed profile or text may expand to
KEPT = {b"sRGB", b"gAMA", b"cHRM", b"cICP", b"mDCV", b"cLLI", b"tEXt", b"zTXt", b"iTXt", b"oFFs", b"pCAL", b"sCAL"}
MEANINGFUL = {b"cICP": "colour space (cICP)", b"pCAL": "calibration (pCAL)", b"sCAL": "size of the pixels"}
TEXTS = (b"tEXt", b"zTXt", b"iTXt")
UNDERSTOOD = {b"IHDR", b"PLTE", b"IEND", b"tRNS", b"iCCP", b"eXIf", b"pHYs", b"acTL", b"fcTL", b"fdAT"}
# Hints to decoders and viewers, the time of the last change, and the usual colours.
IMMATERIAL = {b"bKGD", b"sBIT", b"hIST", b"sPLT", b"tIME", b"iDOT", b"sRGB", b"gAMA", b"cHRM"}
IDLE_TEXTS = {b"Software", b"date:create", b"date:modify", b"date:timestamp"}
USUAL_GAMMA = range(44_000, 47_000)  # in units of 1e-5; sRGB's is near 1/2.2
USUAL_RED = range(63_000, 65_000)  # the x of its red, in the same units
INCH = 0.0254
Chunk = tuple[bytes, bytes]


@dataclass(frozen=True)
class Chunks(Native):
    """Those that pass through, the transparent colour, and the background with the depth and kind that it is for.

    Chunks stay on their side of the pixels, as the standard asks of an editor that does not know them.
    """

    before: Sequence[Chunk] = ()
    after: Sequence[Chunk] = ()
    key: bytes = b""
    background: tuple[int, int, bytes] = (0, 0, b"")

    def subdivided(self, factors: tuple[int, ...]) -> "Chunks":
        """Without the pixels' size and offset. Their ratio stays true if both sides shrink alike."""
        stale = {b"sCAL", b"oFFs"} | ({b"pHYs"} if factors[-1] != factors[-2] else set())
        before, after = ([chunk for chunk in side if chunk[0] not in stale] for side in (self.before, self.after))
        lost = inventory.others("chunk", [name for name, _ in (*self.before, *self.after) if name in stale])
        return replace(self, before=before, after=after, dropped=(*self.dropped, *lost))


def _chunks(content: bytes) -> Iterator[tuple[bytes, memoryview]]:
    place = len(SIGNATURE)
    view = memoryview(content)
    while place + 12 <= len(content):
        size, name = struct.unpack_from(">I4s", content, place)
        yield name, view[place + 8 : place + 8 + size]
        if name == b"IEND":
            return
        place += size + 12
    raise InputError("the PNG file is truncated")


def _is_passed(name: bytes) -> bool:
    """A last letter in lower case says that a chunk stays true when the pixels change."""
    return name in KEPT or (name not in UNDERSTOOD | IMMATERIAL and name[3:].islower())


def _xmp(name: bytes, body: bytes) -> bytes | None:
    """The packet in a chunk, if it is a text that holds one."""
    if name not in TEXTS or not body.startswith(XMP):
        return None
    text = body[len(XMP) :]
    is_compressed = name == b"zTXt" or (name == b"iTXt" and text[:1] == b"\1")
    if name == b"iTXt":  # after a flag, a method, a language and a translated keyword
        text = text[2:].split(b"\0", 2)[-1]
    elif name == b"zTXt":  # after a method
        text = text[1:]
    if not is_compressed:
        return text
    with suppress(zlib.error):
        stream = zlib.decompressobj()
        text = stream.decompress(text, MAX_METADATA)
        return text if stream.eof else None
    return None


def _extras(passed: list[Chunk], named: dict[bytes, bytes]) -> tuple[str, ...]:
    """What the chunks that pass through say."""
    gamma = int.from_bytes(named.get(b"gAMA", b"")) or USUAL_GAMMA[0]
    red = int.from_bytes(named.get(b"cHRM", b"")[8:12]) or USUAL_RED[0]
    across, down, metres = struct.unpack(">IIB", named.get(b"pHYs", bytes(9)))
    things: dict[str, object] = {text: name in named for name, text in MEANINGFUL.items()}
    things["gamma"] = gamma not in USUAL_GAMMA and b"iCCP" not in named
    things["colour primaries"] = red not in USUAL_RED and b"iCCP" not in named
    things["shape of the pixels"] = across != down and not metres
    keywords = [body.partition(b"\0")[0] for name, body in passed if name in TEXTS]
    return (
        *inventory.present(things),
        *inventory.others("text", keywords, IDLE_TEXTS),
        *inventory.others("chunk", dict(passed), UNDERSTOOD, IMMATERIAL, MEANINGFUL, TEXTS),
    )


def _animation(source: Source, xmp: bytes | None, lost: tuple[str, ...]) -> Picture:
    from . import pillow

    source.file.seek(0)
    picture = pillow.read(source)
    picture = replace(picture, native=replace(picture.native, dropped=lost))
    return picture if picture.xmp else replace(picture, xmp=xmp)


def _coding(chunks: list[Chunk], bits: int | None) -> Coding:
    """A height map records its scale and offset as text."""
    texts = dict(body.partition(b"\0")[::2] for name, body in chunks if name == b"tEXt")
    with suppress(KeyError, ValueError):
        return Coding((float(texts[b"scale"]) or 1.0,), (float(texts[b"offset"]),))
    return Coding(bits=bits)


def _codes(content: bytes, named: dict[bytes, bytes]) -> tuple[np.ndarray, np.ndarray]:
    """A palette image's indices, and its colours."""
    from .pillow import opened

    palette = np.frombuffer(named[b"PLTE"], np.uint8).reshape(-1, 3)
    if b"tRNS" in named:
        alpha = np.frombuffer(named[b"tRNS"].ljust(len(palette), b"\xff"), np.uint8)[: len(palette)]
        palette = np.column_stack([palette, alpha])
    return np.asarray(opened(io.BytesIO(content), "png")), palette


def read(source: Source) -> Picture:
    content = source.file.read()
    width, height, depth, kind = struct.unpack_from(">IIBB", content, 16)
    check_claim((height, width), depth / 8, len(content), DEFLATE)
    check_size((height, width, {0: 1, 4: 2, 6: 4}.get(kind, 3)), 2 if depth == 16 else 1)
    every = list(_chunks(content))
    chunks = [(name, bytes(body)) for name, body in every if name != b"IDAT"]
    leading = next((k for k, (name, _) in enumerate(every) if name == b"IDAT"), 0)
    named = dict(chunks)
    inventory.refuse("critical chunk", [name for name in named if name[:1].isupper()], UNDERSTOOD)
    coding = _coding(chunks, depth if depth < 8 and kind == 0 else None)
    x, y, metres = struct.unpack(">IIB", named.get(b"pHYs", bytes(9)))
    xmp_chunk, xmp = next(((k, packet) for k, one in enumerate(chunks) if (packet := _xmp(*one))), (None, None))
    passed = {
        k: (name, body)
        for k, (name, body) in enumerate(chunks)
        if _is_passed(name) or (name == b"pHYs" and not metres)
        if k != xmp_chunk and not (coding.scaled and body.startswith((b"scale\0", b"offset\0")))
    }
    before = [one for k, one in passed.items() if k < leading]
    after = [one for k, one in passed.items() if k >= leading]
    extras = _extras(before + after, named)
    dropped = inventory.others("chunk", [name for name in named if not _is_passed(name)], UNDERSTOOD, IMMATERIAL)
    dropped += trailer(content[len(SIGNATURE) + sum(len(body) + 12 for _, body in every) :])
    if b"acTL" in named:
        return _animation(source, xmp, (*extras, *dropped))
    pixels, palette = _codes(content, named) if kind == 3 else (imagecodecs.png_decode(content), None)
    pixels = pixels.reshape(height, width, -1)
    profile = named.get(b"iCCP")
    background = (depth, kind, named.get(b"bKGD", b""))
    picture = from_interleaved(
        pixels,
        "png",
        has_alpha=pixels.shape[-1] in (2, 4),
        coding=coding,
        keyed=b"tRNS" in named and kind in (0, 2),
        icc=profile and zlib.decompressobj().decompress(profile[profile.index(b"\0") + 2 :], MAX_METADATA),
        exif=named.get(b"eXIf", b"").removeprefix(b"Exif\0\0") or None,
        xmp=xmp,
        dpi=(x * INCH, y * INCH) if metres else None,
        native=Chunks(before, after, named.get(b"tRNS", b""), background, extras=extras, dropped=dropped),
    )
    return upright(picture if palette is None else replace(picture, colours="codes", palette=palette))


def _compressed(pixels: np.ndarray) -> list[bytes]:
    """The pixels' zlib stream, in pieces that are coded side by side.

    After Paeth's filter, run-length coding is as small as a full search on photographs, and far quicker.
    """

    def code(rows: slice) -> tuple[bytes, bytes]:
        # libpng only filters. A row's filter reads the row above, so that one goes in too, and is dropped.
        above = max(rows.start - 1, 0)
        stored = imagecodecs.png_encode(pixels[above : rows.stop], level=0, filter=imagecodecs.PNG.FILTER.PAETH)
        filtered = zlib.decompress(b"".join(body for name, body in _chunks(bytes(stored)) if name == b"IDAT"))
        filtered = filtered[(rows.start - above) * (pixels[0].nbytes + 1) :]
        coder = zlib.compressobj(1, wbits=-15, strategy=zlib.Z_RLE)
        ending = zlib.Z_FINISH if rows.stop == len(pixels) else zlib.Z_SYNC_FLUSH
        return filtered, coder.compress(filtered) + coder.flush(ending)

    pieces = []
    checksum = 1
    todo = slabs(pixels.shape, 1 << 19, min_rows=8)
    for first in range(0, len(todo), 64):  # so many at a time, to bound the memory
        for filtered, piece in spread(code, todo[first : first + 64]):
            pieces.append(piece)
            checksum = zlib.adler32(filtered, checksum)
    pieces[0] = b"\x78\x01" + pieces[0]
    pieces[-1] += struct.pack(">I", checksum)
    return pieces


def write(path: Path, picture: Picture, how: How) -> None:
    if len(picture.space) > 2:
        from . import pillow

        return pillow.write(path, picture, how)
    pixels = picture.interleaved()
    native = picture.own(Chunks) or Chunks()
    coding = picture.coding
    height, width, _ = pixels.shape
    depth = 8 * pixels.itemsize
    chunks = list(native.before)
    keyed = picture.keyed and picture.alpha is not None
    if coding.bits and (keyed or picture.alpha is None):
        depth = coding.bits
        pixels = np.rint(pixels * np.float32((2**depth - 1) / 255)).astype(np.uint8)
    if keyed:
        key = np.frombuffer(native.key, ">u2")
        opaque = pixels[..., -1] > 0
        pixels = pixels[..., :-1].copy()
        pixels[(pixels == key).all(axis=-1) & opaque, 0] ^= 1  # an opaque pixel must not take the key's colour
        chunks.append((b"tRNS", native.key))
    kind = (0, 4, 2, 6)[pixels.shape[-1] - 1]
    if picture.palette is not None and (depth, kind) == (8, 0):
        kind = 3
        palette = (picture.palette[:256] >> 8 * (picture.palette.itemsize - 1)).astype(np.uint8)
        chunks += [
            (b"PLTE", palette[:, :3].tobytes()),
            *[(b"tRNS", palette[:, -1].tobytes())] * (palette.shape[1] == 4),
        ]
    if coding.scaled:
        chunks += [(b"tEXt", f"{name}\0{getattr(coding, name)[0]!r}".encode()) for name in ("offset", "scale")]
    if depth < 8:  # packed rows are filtered as bytes, just as an 8-bit grey image is
        pixels = np.packbits(np.unpackbits(pixels, axis=-1)[..., -depth:].reshape(height, -1), axis=-1)
    if native.background[:2] == (depth, kind) and native.background[2]:
        chunks.append((b"bKGD", native.background[2]))
    if picture.icc:
        chunks.insert(0, (b"iCCP", b"ICC profile\0\0" + zlib.compress(picture.icc)))
    if picture.dpi:
        chunks.append((b"pHYs", struct.pack(">IIB", *(round(d / INCH) for d in picture.dpi), 1)))
    if picture.exif:
        chunks.append((b"eXIf", picture.exif))
    if picture.xmp:
        chunks.append((b"iTXt", XMP + bytes(4) + picture.xmp))  # not compressed, and in no language
    chunks += [(b"IDAT", piece) for piece in _compressed(pixels[..., 0] if pixels.shape[2:] == (1,) else pixels)]
    chunks += native.after
    with path.open("wb") as file:
        file.write(SIGNATURE)
        for name, body in [(b"IHDR", struct.pack(">IIBBxxx", width, height, depth, kind)), *chunks, (b"IEND", b"")]:
            checksum = zlib.crc32(body, zlib.crc32(name))
            file.write(struct.pack(">I4s", len(body), name) + body + struct.pack(">I", checksum))
