"""Read video through PyAV, as the planes that the codec stores, so that no colour conversion is lost."""

import heapq
import re
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy import ndarray

from ...errors import InputError, brief, require
from ..limits import check_size

CONTAINERS = {".mp4": "mp4", ".m4v": "mp4", ".mov": "mov", ".mkv": "matroska", ".webm": "webm", ".avi": "avi"}
CONTAINERS |= dict.fromkeys((".ts", ".mts", ".m2ts"), "mpegts")
Frame = Any  # an av.VideoFrame; PyAV is optional, so it cannot be imported here
REORDERED = 16  # the most frames by which a codec may shuffle times


def open_container(file: Any, mode: str = "r", format: str | None = None, **options: str) -> Any:
    """PyAV's container, whose tags come back as they were in any encoding. From version 19 on, they always do."""
    av = require("av", "video")
    tags = {"metadata_errors": "surrogateescape"} if int(av.__version__.partition(".")[0]) < 19 else {}
    return av.open(file, mode, format, container_options=options, **tags)


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    """A container with a video stream. It is given as a file, so that it can name no other file or address."""
    av = require("av", "video")
    try:
        with path.open("rb") as file, open_container(file, format_whitelist="mov,matroska,avi,mpegts") as container:
            if not container.streams.video:
                raise InputError("it has no video stream")
            if (context := container.streams.video[0].codec_context) is None:
                raise InputError("its video codec is not one that PyAV can decode")
            check_size((16, context.height, context.width), 3)
            yield container
    except av.FFmpegError as error:
        raise InputError(f"the video is damaged or truncated ({brief(error.strerror)})") from error


def decoder_of(stream: Any) -> Any:
    """FFmpeg's own decoders of VP8 and VP9 pass over the alpha that Matroska keeps beside each frame."""
    name = {"vp8": "libvpx", "vp9": "libvpx-vp9"}.get(stream.codec_context.name)
    tags = {key.lower(): value for key, value in stream.metadata.items()}
    if name and tags.get("alpha_mode") == "1":
        return require("av", "video").CodecContext.create(name, "r")
    return stream.codec_context


class Reader:
    """Reads the first video stream as far as it decodes. It counts the packets that FFmpeg has `rejected`."""

    def __init__(self, container: Any) -> None:
        self.container = container
        self.stream = container.streams.video[0]
        self.decoder = decoder_of(self.stream)
        self.rejected = 0

    def packets(self, *others: Any) -> Iterator[Any]:
        """Those of the video and of some other streams. The video's last is empty, and flushes the decoder."""
        av = require("av", "video")
        is_avi = self.container.format.name == "avi"
        try:
            for packet in self.container.demux(self.stream, *others):
                if is_avi and packet.stream is self.stream:  # it has no times of showing, and FFmpeg's guess is late
                    packet.pts = packet.dts
                yield packet
        except av.InvalidDataError:
            self.rejected += 1
            last = av.Packet()
            last.stream = self.stream
            yield last

    def decode(self, packet: Any) -> list[Frame]:
        """The frames that one of the video's packets completes."""
        av = require("av", "video")
        try:
            return self.decoder.decode(packet)
        except MemoryError:
            raise
        except av.FFmpegError:
            self.rejected += 1
            return []

    def no_frames(self) -> InputError:
        """The error for a stream that has given none."""
        if count := self.stream.frames or self.rejected:
            return InputError(f"none of its {count:,} frames can be decoded; they are damaged, or lie in other files")
        return InputError("it has no frames")


def decoded(container: Any) -> Iterator[Frame]:
    """The frames of the first video stream, with a plane for each component."""
    reader = Reader(container)
    for packet in reader.packets():
        yield from map(planar, reader.decode(packet))


def has_alpha(format: Any) -> bool:
    """Whether a pixel format has transparency."""
    return any(component.is_alpha for component in format.components) and not format.has_palette


def planar_name(format: Any) -> str:
    """The format with a plane for each component that holds the same samples."""
    bits = format.components[0].bits
    alpha = "a" * has_alpha(format)
    if re.fullmatch(r"(yuv[aj]?4\d\dp|gbra?p|gray)(\d+le)?", format.name):
        return format.name
    depth = "" if bits <= 8 else f"{bits}le" if bits in (10, 12) else "16le"
    if format.is_rgb or format.has_palette:
        return f"gbr{alpha}p{depth}"
    if len(format.components) < 3:
        return f"gbrap{depth}" if alpha else f"gray{depth}"
    chroma = {(2, 2): "420", (2, 4): "422"}.get((format.chroma_width(4), format.chroma_height(4)), "444")
    return f"yuv{alpha}{chroma}p{depth}"


def planar(frame: Any) -> Any:
    """The frame with a plane for each component."""
    name = planar_name(frame.format)
    return frame if name == frame.format.name else frame.reformat(format=name)


def planes(frame: Any) -> list[ndarray]:
    """Views of a planar frame's planes."""
    dtype = np.uint8 if frame.format.components[0].bits <= 8 else np.uint16
    return [np.frombuffer(plane, dtype).reshape(plane.height, -1)[:, : plane.width] for plane in frame.planes]


def fields(frame: Frame) -> tuple[slice, ...]:
    """The sets of rows that were taken at one time."""
    return (slice(0, None, 2), slice(1, None, 2)) if frame.interlaced_frame else (slice(None),)


def groups(frame: Any) -> list[list[int]]:
    """The planes that are restored together. Alpha is in none."""
    return [[0, 1, 2]] if frame.format.is_rgb else [[0], [1, 2]] if len(frame.planes) > 2 else [[0]]


def in_time(frames: Iterable[Any]) -> Iterator[Any]:
    """Frames come in the order of showing, but AVI gives them their times in the order of decoding. Sort the times."""
    waiting = deque[Any]()
    times = list[int]()
    latest: int | None = None  # a clock that wraps gives times before 0

    def release() -> Any:
        nonlocal latest
        frame = waiting.popleft()
        time = heapq.heappop(times)
        frame.pts = latest = time if latest is None else max(time, latest + 1)
        return frame

    for frame in frames:
        waiting.append(frame)
        heapq.heappush(times, max(times, default=-1) + (frame.duration or 1) if frame.pts is None else frame.pts)
        if len(waiting) > REORDERED:
            yield release()
    while waiting:
        yield release()
