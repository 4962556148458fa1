"""Check the counts in a LAS or LAZ file against its size. laspy and lazrs loop and allocate by them unchecked.

The places of the fields are from the ASPRS LAS 1.4 specification, and from the LAZ specification.
"""

import struct
from typing import Any, BinaryIO

from ...errors import InputError, require
from ..limits import check_count

VLR_HEADER = 54
EVLR_HEADER = 60
HEADER_1_4 = 375  # bytes
UNCHUNKED = b"\1\0"  # the code of LASzip's first compressor
MAX_POINTS_PER_BYTE = 10_000  # copies of one point, the best case for LAZ, reach a few hundred


def _number(stream: BinaryIO, place: int, code: str) -> int:
    stream.seek(place)
    return struct.unpack(code, stream.read(struct.calcsize(code)))[0]


def check_records(stream: BinaryIO, size: int) -> None:
    """Raise if the variable-length records, or the extended ones, cannot be as many or as long as is said."""
    head = stream.read(HEADER_1_4)
    if head.startswith(b"LASF"):  # else laspy says what is wrong
        header_size, points_start, count = struct.unpack_from("<HII", head, 94)
        check_count(points_start, "bytes before the points", stored=size)
        check_count(count, "variable-length records", each=VLR_HEADER, stored=max(points_start - header_size, 0))
        place, count = struct.unpack_from("<QI", head, 235) if head[25] >= 4 else (0, 0)
        check_count(count, "extended records", each=EVLR_HEADER, stored=max(size - place, 0))
        for _ in range(count):
            check_count(EVLR_HEADER, "bytes in an extended record", stored=size - place)
            length = _number(stream, place + 20, "<Q")
            place += EVLR_HEADER
            check_count(length, "bytes in an extended record", stored=size - place)
            place += length
    stream.seek(0)


def _chunks(stream: BinaryIO, size: int, header: Any, record: bytes) -> list[tuple[int, int]]:
    """The points and the bytes in each chunk of a LAZ file."""
    lazrs = require("lazrs", "geo")
    start = header.offset_to_point_data
    table = _number(stream, start, "<q")
    if table <= start:  # a writer that cannot seek puts the table's place at the very end
        table = _number(stream, size - 8, "<q")
    if not start < table <= size - 8:
        raise InputError("the LAZ file is damaged or truncated: it has no table of its chunks")
    coding = lazrs.LazVlr(record)
    if coding.item_size() != header.point_format.size:
        raise InputError("the LAZ file is damaged: its header and its compressor disagree on the size of a point")
    # Each chunk begins with one point that is not compressed. Some writers end with an empty chunk.
    count = _number(stream, table + 4, "<I")
    check_count(count, "chunks", each=coding.item_size(), stored=table - start + coding.item_size())
    stream.seek(start)
    return lazrs.read_chunk_table(stream, coding)


def check_points(stream: BinaryIO, size: int, header: Any) -> int:
    """Raise if the file cannot hold its points, or its chunks. Returns the most points in a chunk, or 0."""
    stored = size - header.offset_to_point_data
    if not header.are_points_compressed or not header.point_count:
        check_count(header.point_count, "points", each=header.point_format.size, stored=stored)
        return 0
    check_count(header.point_count, "points", each=1 / MAX_POINTS_PER_BYTE, stored=stored)
    record = next((one.record_data_bytes() for one in header.vlrs if one.user_id == "laszip encoded"), b"")
    if record.startswith(UNCHUNKED):
        raise InputError("it was packed by LASzip's old, unchunked compressor; pack it again with laszip")
    chunks = _chunks(stream, size, header, record)
    check_count(sum(length for _, length in chunks), "bytes in its chunks", stored=stored)
    check_count(header.point_count, "points", stored=sum(points for points, _ in chunks))
    return max(points for points, _ in chunks)
