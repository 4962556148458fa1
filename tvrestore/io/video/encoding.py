"""Write video like its source: as lossless, as transparent, turned the same way, and with the same sound."""

import io
import logging
import re
import struct
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from numpy import ndarray

from ...errors import InputError, brief, require
from . import frames as video

QUIET = "log-level=none"
# The lossy settings are nearly lossless, since the point was to keep detail.
LOSSY = {
    "libx264": {"crf": "14"},
    "libx265": {"crf": "16", "x265-params": QUIET},
    "libvpx-vp9": {"crf": "15", "b": "0"},
    "mpeg4": {"qmax": "2"},
}
LOSSLESS = {"ffv1": {}, "libx264": {"qp": "0"}, "libx264rgb": {"qp": "0"}, "png": {}, "libvpx-vp9": {"lossless": "1"}}
LOSSLESS |= {"libx265": {"x265-params": f"lossless=1:{QUIET}"}}
OWN = {"h264": "libx264", "hevc": "libx265", "vp9": "libvpx-vp9", "vp8": "libvpx-vp9"}
# Pixel formats that hold the same samples.
PACKED = {"gbrp": ("bgr0", "rgb24"), "gbrap": ("bgra", "rgba"), "gbrp16le": ("rgb48be",), "gbrap16le": ("rgba64be",)}
log = logging.getLogger("tvrestore")


def _is_lossless(stream: Any, first: Any, packet: bytes) -> bool:
    codec = stream.codec_context.codec
    if codec.name in ("h264", "vp9"):  # these tell their quantiser, which is 0 only when lossless
        found = first.side_data.get("VIDEO_ENC_PARAMS")
        return found is not None and struct.unpack_from("INNii", bytes(found))[4] == 0
    if codec.name == "hevc":
        return bool(re.search(rb" lossless\b", (stream.codec_context.extradata or b"") + packet))
    return codec.lossless and codec.name != "av1"


@dataclass(frozen=True)
class Encoding:
    """The container, the encoder with its options and pixel format, and the display matrix."""

    container: str
    encoder: str
    options: dict[str, str]
    pixels: str
    matrix: tuple[int, ...] | None

    @classmethod
    def like(cls, source: Path, container: str) -> "Encoding":
        """Choose for a source. Refuse sound that the container cannot take, and warn of anything else that is lost."""
        av = require("av", "video")
        with video.opened(source) as file, av.open(io.BytesIO(), "w", container) as trial:
            stream = file.streams.video[0]
            packet = b""
            for sound in file.streams.audio:
                try:
                    trial.add_stream_from_template(sound)
                except ValueError as error:
                    name = sound.codec_context.name if sound.codec_context else "unknown"
                    raise InputError(f"{container} cannot hold its {name} audio; write .mkv instead") from error
            if others := sorted(
                {one.type for one in file.streams if one is not stream and one.type != "audio"} - {"data"}
            ):
                log.warning(f"its other streams ({', '.join(others)}) are left out")
            stream.codec_context.options = {"export_side_data": "venc_params"}
            for coded in file.demux(stream):
                packet = packet or bytes(coded)[:8192]
                if first := next(iter(coded.decode()), None):
                    turn = first.side_data.get("DISPLAYMATRIX")
                    matrix = None if turn is None else struct.unpack("9i", bytes(turn))
                    choice = _choose(av, trial, stream, first, _is_lossless(stream, first, packet))
                    if matrix and container == "avi":
                        log.warning("AVI does not keep the rotation or mirror that players apply")
                    return cls(container, *choice, matrix)
        raise InputError("it has no frames")


def _choose(av: Any, target: Any, stream: Any, first: Any, lossless: bool) -> tuple[str, dict[str, str], str]:
    """The first encoder that holds the frames as they are, or else the one that loses least."""
    name = video.planar_name(first.format)
    own = OWN.get(stream.codec_context.name)
    odd = first.width % 2 or first.height % 2

    def able(table: dict[str, dict[str, str]], wanted: tuple[str, ...]) -> Iterator[tuple[str, dict[str, str], str]]:
        for encoder in sorted(table, key=lambda one: one != own):
            playable = encoder != "ffv1" or target.format.name != "mp4"
            if playable and encoder in av.codecs_available and encoder in target.supported_codecs:
                taken = {one.name for one in av.Codec(encoder, "w").video_formats}
                for pixels in wanted:
                    # These encoders need even sides to subsample, and VP9's alpha is lost on its usual decoder.
                    uneven = odd and encoder in ("libx264", "libx265") and re.search("42[02]", pixels)
                    hidden = encoder in ("libvpx-vp9", "libx265") and video.has_alpha(av.VideoFormat(pixels))
                    if pixels in taken and not uneven and not hidden:
                        yield encoder, table[encoder], pixels

    exact = (name, name.replace("yuvj", "yuv"), *PACKED.get(name, ()))
    for table in [LOSSLESS] if lossless else [LOSSY, LOSSLESS]:
        if found := next(able(table, exact), None):
            return found
    near = (
        re.sub(r"(yuv|gbr)a", r"\1", name),
        "yuv444p10le" if name.endswith("le") else "yuv444p",
        "yuv444p",
        "yuv420p",
    )
    found = next(able(LOSSLESS if lossless else LOSSY, near))
    if lossless or video.has_alpha(first.format) or name.endswith("le"):
        lost = "transparency" if video.has_alpha(first.format) else f"pixel format {name}"
        log.warning(f"{target.format.name} does not keep its {lost}; .mkv does")
    return found


class _Output(io.FileIO):
    """A file that keeps a failure to write until `check`. PyAV prints a traceback for one that it meets itself."""

    failure: OSError | None = None

    def write(self, content: Any) -> int:
        left = memoryview(content)
        while left and not self.failure:
            try:
                left = left[super().write(left) :]
            except OSError as error:
                self.failure = error
        return len(content)

    def check(self) -> None:
        if self.failure:
            raise self.failure


@contextmanager
def rewriting(
    source: Any, path: Path, how: Encoding
) -> Iterator[tuple[Iterator[Any], Callable[[Any, list[ndarray]], None]]]:
    """The source's frames, and a function that writes one with new planes. Sound passes through untouched."""
    av = require("av", "video")
    given = source.streams.video[0]
    with _Output(path, "w+") as file, av.open(file, "w", how.container, **video.TAGS) as target:
        stream = target.add_stream(how.encoder, given.guessed_rate or given.average_rate, dict(how.options))
        stream.width = given.width
        stream.height = given.height
        stream.pix_fmt = how.pixels
        if how.container != "avi":  # AVI has no clock but its frame rate
            stream.time_base = stream.codec_context.time_base = given.time_base
        for name in ("color_range", "color_primaries", "color_trc", "colorspace", "sample_aspect_ratio"):
            converted = name == "colorspace" and given.format.is_rgb != av.VideoFormat(how.pixels).is_rgb
            if (value := getattr(given.codec_context, name)) is not None and not converted:
                setattr(stream.codec_context, name, value)
        stream.set_display_matrix(how.matrix)
        target.metadata.update(source.metadata)
        sounds = {one.index: target.add_stream_from_template(one) for one in source.streams.audio}

        def frames() -> Iterator[Any]:
            for packet in source.demux(given, *source.streams.audio):
                if packet.stream.type == "video":
                    yield from map(video.planar, packet.decode())
                elif packet.dts is not None:
                    packet.stream = sounds[packet.stream.index]
                    target.mux(packet)

        def encode(frame: Any) -> None:
            try:
                target.mux(stream.encode(frame))
            except av.FFmpegError as error:
                cause = brief(error.strerror)
                raise InputError(f"it cannot be written as {how.container} ({cause}); try .mkv") from error

        def write(like: Any, values: list[ndarray]) -> None:
            frame = av.VideoFrame(like.width, like.height, like.format.name)
            for plane, new in zip(video.planes(frame), values):
                plane[...] = new
            frame.pts = like.pts
            frame.time_base = like.time_base or given.time_base
            frame.color_range = like.color_range
            frame.colorspace = like.colorspace
            encode(frame)
            file.check()

        yield video.in_time(frames()), write
        encode(None)
    file.check()
