"""Video through PyAV, as the planes that the codec stores, so that no colour conversion is lost."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy import ndarray

from ..errors import InputError, require
from .atomic import replacing
from .limits import check_size

CONTAINERS = {".mp4": "mp4", ".m4v": "mp4", ".mov": "mov", ".mkv": "matroska", ".webm": "webm", ".avi": "avi"}
# Near-lossless settings, since the point was to keep detail.
ENCODERS = {
    "libx264": {"crf": "14"},
    "libx265": {"crf": "16", "x265-params": "log-level=none"},
    "libvpx-vp9": {"crf": "15", "b": "0"},
}
ENCODERS |= {"ffv1": {}, "mpeg4": {"qmax": "2"}}
OWN_ENCODER = {"hevc": "libx265", "vp9": "libvpx-vp9", "vp8": "libvpx-vp9"} | dict.fromkeys(
    ("ffv1", "rawvideo", "huffyuv", "png"), "ffv1"
)


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    """A container with a video stream. It is given as a file, so that it can name no other file or address."""
    av = require("av", "video")
    try:
        with path.open("rb") as file, av.open(file, options={"format_whitelist": "mov,matroska,avi"}) as container:
            if not container.streams.video:
                raise InputError("it has no video stream")
            check_size((16, container.streams.video[0].height, container.streams.video[0].width), 3)
            yield container
    except av.FFmpegError as error:
        raise InputError(f"the video is damaged, or cannot be written in this container ({error.strerror})") from error


def planar(frame: Any) -> Any:
    """The frame with a plane for each component."""
    kept = frame.format.name.startswith(("yuv", "gray", "gbr")) and not frame.format.is_big_endian
    return frame if kept else frame.reformat(format="gbrp" if frame.format.components[0].bits <= 8 else "gbrp16le")


def planes(frame: Any) -> list[ndarray]:
    """Views of a planar frame's planes."""
    dtype = np.uint8 if frame.format.components[0].bits <= 8 else np.uint16
    return [np.frombuffer(plane, dtype).reshape(plane.height, -1)[:, : plane.width] for plane in frame.planes]


def groups(frame: Any) -> list[list[int]]:
    """The planes that are restored together. Alpha is in none."""
    return [[0, 1, 2]] if frame.format.is_rgb else [[0], [1, 2]] if len(frame.planes) > 2 else [[0]]


@contextmanager
def rewriting(
    source: Any, path: Path, first: Any
) -> Iterator[tuple[Iterator[Any], Callable[[Any, list[ndarray]], None]]]:
    """The source's frames, and a function that writes one with new planes. Sound passes through untouched."""
    av, video = require("av", "video"), source.streams.video[0]
    with (
        replacing(path) as temporary,
        temporary.open("w+b") as file,
        av.open(file, "w", CONTAINERS[path.suffix.lower()]) as target,
    ):
        wanted = [OWN_ENCODER.get(video.codec_context.name, "libx264"), *ENCODERS]
        encoder = next(name for name in wanted if name in av.codecs_available and name in target.supported_codecs)
        stream = target.add_stream(encoder, video.guessed_rate or video.average_rate, ENCODERS[encoder])
        formats = [one.name for one in stream.codec.video_formats]
        stream.width, stream.height = first.width, first.height
        stream.pix_fmt = next(name for name in (first.format.name, "bgr0", "yuv444p", "yuv420p") if name in formats)
        if path.suffix.lower() != ".avi":  # AVI has no clock but its frame rate
            stream.time_base = stream.codec_context.time_base = video.time_base
        for name in ("color_range", "color_primaries", "color_trc", "colorspace", "sample_aspect_ratio"):
            if (value := getattr(video.codec_context, name)) is not None and (
                name != "colorspace" or not first.format.is_rgb
            ):
                setattr(stream.codec_context, name, value)
        if first.rotation:
            stream.set_display_rotation(first.rotation)
        target.metadata.update(source.metadata)
        sounds = {one.index: target.add_stream_from_template(one) for one in source.streams.audio}

        def frames() -> Iterator[Any]:
            for packet in source.demux(video, *source.streams.audio):
                if packet.stream.type == "video":
                    yield from map(planar, packet.decode())
                elif packet.dts is not None:
                    packet.stream = sounds[packet.stream.index]
                    target.mux(packet)

        def write(like: Any, values: list[ndarray]) -> None:
            frame = av.VideoFrame(like.width, like.height, like.format.name)
            for plane, new in zip(planes(frame), values):
                plane[...] = new
            frame.pts = like.pts
            frame.time_base = like.time_base
            frame.color_range = like.color_range
            frame.colorspace = like.colorspace
            target.mux(stream.encode(frame))

        yield frames(), write
        target.mux(stream.encode())
