"""PNG at every depth. libpng codes the pixels; the chunks around them are handled here."""

import struct
import zlib
from collections.abc import Iterator
from typing import BinaryIO

import imagecodecs
import numpy as np

from ..errors import InputError
from ..threads import slabs, spread
from .exif import upright
from .limits import check_size
from .picture import Picture, from_interleaved

SIGNATURE = b"\x89PNG\r\n\x1a\n"
XMP = b"XML:com.adobe.xmp\0\0\0\0\0"
KEPT = {b"sRGB", b"gAMA", b"cHRM", b"cICP", b"mDCV", b"cLLI", b"tEXt", b"zTXt", b"iTXt", b"oFFs", b"pCAL", b"sCAL"}
INCH = 0.0254


def _chunks(content: bytes) -> Iterator[tuple[bytes, memoryview]]:
    place, view = len(SIGNATURE), memoryview(content)
    while place + 12 <= len(content):
        size, name = struct.unpack_from(">I4s", content, place)
        yield name, view[place + 8 : place + 8 + size]
        if name == b"IEND":
            return
        place += size + 12
    raise InputError("the PNG file is truncated")


def read(file: BinaryIO) -> Picture:
    content = file.read()
    width, height, depth, kind = struct.unpack_from(">IIBB", content, 16)
    check_size((height, width, {0: 1, 4: 2, 6: 4}.get(kind, 3)), 2 if depth == 16 else 1)
    chunks = [(name, bytes(body)) for name, body in _chunks(content) if name != b"IDAT"]
    named = dict(chunks)
    if b"acTL" in named:
        from . import pillow

        file.seek(0)
        return pillow.read(file)
    pixels = imagecodecs.png_decode(content).reshape(height, width, -1)
    x, y, metres = struct.unpack(">IIB", named.get(b"pHYs", bytes(9)))
    profile = named.get(b"iCCP")
    picture = from_interleaved(
        pixels,
        "png",
        has_alpha=pixels.shape[-1] in (2, 4),
        bits=depth if depth < 8 and kind == 0 else None,
        keyed=b"tRNS" in named and kind in (0, 2),
        icc=profile and zlib.decompressobj().decompress(profile[profile.index(b"\0") + 2 :], 1 << 26),
        exif=named.get(b"eXIf", b"").removeprefix(b"Exif\0\0") or None,
        xmp=next((body[len(XMP) :] for name, body in chunks if name == b"iTXt" and body.startswith(XMP)), None),
        dpi=(x * INCH, y * INCH) if metres else None,
        native={
            "chunks": [
                (name, body)
                for name, body in chunks
                if (name in KEPT and not body.startswith(XMP)) or (name == b"pHYs" and not metres)
            ],
            "key": named.get(b"tRNS"),
            "background": (depth, kind, named.get(b"bKGD")),
        },
    )
    return upright(picture)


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

    pieces, checksum, todo = [], 1, slabs(pixels.shape, 1 << 19, least=8)
    for first in range(0, len(todo), 64):  # so many at a time, to bound the memory
        for filtered, piece in spread(code, todo[first : first + 64]):
            pieces.append(piece)
            checksum = zlib.adler32(filtered, checksum)
    pieces[0] = b"\x78\x01" + pieces[0]
    pieces[-1] += struct.pack(">I", checksum)
    return pieces


def write(file: BinaryIO, picture: Picture, quality: int | None) -> None:
    if len(picture.space) > 2:
        from . import pillow

        return pillow.save(file, picture, "PNG")
    pixels, native = picture.interleaved(), picture.own("png")
    height, width, _ = pixels.shape
    depth, chunks = 8 * pixels.itemsize, list(native.get("chunks", []))
    keyed = picture.keyed and picture.alpha is not None
    if picture.bits and (keyed or picture.alpha is None):
        depth = picture.bits
        pixels = np.rint(pixels * np.float32((2**depth - 1) / 255)).astype(np.uint8)
    if keyed:
        key = np.frombuffer(native["key"], ">u2")
        opaque = pixels[..., -1] > 0
        pixels = pixels[..., :-1].copy()
        pixels[(pixels == key).all(axis=-1) & opaque, 0] ^= 1  # an opaque pixel must not take the key's colour
        chunks.append((b"tRNS", native["key"]))
    kind = (0, 4, 2, 6)[pixels.shape[-1] - 1]
    if depth < 8:  # packed rows are filtered as bytes, just as an 8-bit grey image is
        pixels = np.packbits(np.unpackbits(pixels, axis=-1)[..., -depth:].reshape(height, -1), axis=-1)
    if (background := native.get("background")) and background[:2] == (depth, kind) and background[2]:
        chunks.append((b"bKGD", background[2]))
    if picture.icc:
        chunks.insert(0, (b"iCCP", b"ICC profile\0\0" + zlib.compress(picture.icc)))
    if picture.dpi:
        chunks.append((b"pHYs", struct.pack(">IIB", *(round(d / INCH) for d in picture.dpi), 1)))
    if picture.exif:
        chunks.append((b"eXIf", picture.exif))
    if picture.xmp:
        chunks.append((b"iTXt", XMP + picture.xmp))
    chunks += [(b"IDAT", piece) for piece in _compressed(pixels[..., 0] if pixels.shape[2:] == (1,) else pixels)]
    file.write(SIGNATURE)
    for name, body in [(b"IHDR", struct.pack(">IIBBxxx", width, height, depth, kind)), *chunks, (b"IEND", b"")]:
        file.write(struct.pack(">I4s", len(body), name) + body + struct.pack(">I", zlib.crc32(body, zlib.crc32(name))))
