"""Tell from its headers whether a picture in HEIF or AVIF was coded without loss. No decoder reports that."""

from collections.abc import Iterator
from contextlib import suppress

from .boxes import Container

PICTURE_PARAMETERS = 34  # the type of HEVC's PPS
SEQUENCE_HEADER, FRAME_HEADER, FRAME = 1, 3, 6  # types of AV1's OBUs
REVERSIBLE_MATRICES = (0, 16, 17)  # of ITU-T H.273: identity and YCgCo-R, which only lossless coding has a use for
HEADER_BYTES = 64  # more than any field that is read here lies from the start


class _Bits:
    """Reads numbers in turn, from the highest bit."""

    def __init__(self, content: bytes) -> None:
        self.digits = "".join(f"{byte:08b}" for byte in content[:HEADER_BYTES])
        self.place = 0

    def take(self, count: int = 1) -> int:
        self.place += count
        if self.place > len(self.digits):
            raise ValueError("the header is too short")
        return int(self.digits[self.place - count : self.place] or "0", 2)

    def skip_exp_golomb(self, count: int = 1) -> None:
        for _ in range(count):
            self.take(2 * (self.digits.index("1", self.place) - self.place) + 1)


def _parameter_sets(configuration: bytes) -> Iterator[tuple[int, bytes]]:
    """The type and content of each NAL unit in `hvcC`. See ISO/IEC 14496-15, 8.3.3.1."""
    place = 23
    for _ in range(configuration[22]):
        type = configuration[place] % 64
        count = int.from_bytes(configuration[place + 1 : place + 3])
        place += 3
        for _ in range(count):
            size = int.from_bytes(configuration[place : place + 2])
            yield type, configuration[place + 4 : place + 2 + size].replace(b"\0\0\3", b"\0\0")
            place += 2 + size


def _bypasses_quantisation(parameters: bytes) -> bool:
    """HEVC's transquant_bypass_enabled_flag. See ITU-T H.265, 7.3.2.3.1."""
    bits = _Bits(parameters)
    bits.skip_exp_golomb(2)  # the numbers of this set and of its sequence's
    bits.take(7)  # flags for slices and for entropy coding
    bits.skip_exp_golomb(3)  # two counts of references, and the first QP
    bits.take(2)  # constrained intra prediction, transform skip
    bits.skip_exp_golomb(bits.take())  # the depth of QP deltas, if they are enabled
    bits.skip_exp_golomb(2)  # the QP offsets of chroma
    bits.take(3)  # offsets by slice, and two kinds of weighted prediction
    return bool(bits.take())


def _units(stream: bytes) -> Iterator[tuple[int, bytes]]:
    """The type and first bytes of each OBU. See the AV1 specification, 5.3."""
    place = 0
    while place < len(stream):
        header = stream[place]
        place += 1 + bool(header & 4)  # an extension
        size = len(stream)
        if header & 2:  # its size follows, in LEB128
            size = 0
            for shift in range(0, 56, 7):
                size |= stream[place] % 128 << shift
                place += 1
                if stream[place - 1] < 128:
                    break
        yield header >> 3 & 15, stream[place : place + min(size, HEADER_BYTES)]
        place += size


def _tile_log2(bits: _Bits, minimum: int, superblocks: int) -> int:
    log2 = minimum
    while log2 < (min(superblocks, 64) - 1).bit_length() and bits.take():
        log2 += 1
    return log2


def _base_quantiser(stream: bytes) -> int | None:
    """AV1's base_q_idx, if the picture has the short headers of a still and even tiles. See 5.5.1, 5.9.2 and 5.9.15."""
    units = dict(_units(stream))
    sequence = _Bits(units[SEQUENCE_HEADER])
    if not sequence.take(5) % 2:  # reduced_still_picture_header
        return None
    sequence.take(5)  # its level
    lengths = [sequence.take(4) + 1 for _ in range(2)]
    width, height = (sequence.take(length) + 1 for length in lengths)
    side = 128 if sequence.take() else 64  # of a superblock
    may_upscale = sequence.take(3) % 2  # enable_superres
    frame = _Bits(units.get(FRAME) or units[FRAME_HEADER])
    has_screen_tools = frame.take(2) % 2
    frame.take(has_screen_tools)  # force_integer_mv
    if frame.take(may_upscale):
        return None
    frame.take(32 * frame.take())  # a size to render at
    frame.take(has_screen_tools)  # allow_intrabc
    if not frame.take():  # uniform_tile_spacing_flag
        return None
    columns, rows = -(-width // side), -(-height // side)
    # A tile is at most 4096 pixels wide, and at most as large as 4096×2304.
    across = _tile_log2(frame, ((columns - 1) // (4096 // side)).bit_length(), columns)
    minimum = ((columns * rows - 1) // (4096 * 2304 // side**2)).bit_length()
    down = _tile_log2(frame, max(minimum - across, 0), rows)
    frame.take(across + down + 2 if across + down else 0)  # context_update_tile_id, and the size of tiles' sizes
    return frame.take(8)


def is_lossless(container: Container) -> bool:
    """Whether the main picture was. Headers that cannot be followed say no."""
    with suppress(LookupError, ValueError):
        coded = container.first_tile
        if coded.kind == b"hvc1":
            sets = _parameter_sets(coded.bodies(b"hvcC")[0])
            return any(_bypasses_quantisation(body) for type, body in sets if type == PICTURE_PARAMETERS)
        if (quantiser := _base_quantiser(coded.content)) is not None:
            return quantiser == 0
        described = [body for body in container.main.bodies(b"colr") if body.startswith(b"nclx")]
        return int.from_bytes(described[0][8:10]) in REVERSIBLE_MATRICES
    return False
