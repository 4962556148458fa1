"""Write video like its source: as lossless, as transparent, turned the same way, and with the same sound."""

import io
import logging
import re
import struct
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

from numpy import ndarray

from ...errors import InputError, brief, require
from . import continuity, quicktime, tracks
from . import frames as video

INTERLACED = {"flags": "+ildct+ilme"}
NO_B_FRAMES = {"bf": "0"}
FIELD_ORDERS = {"top": 2, "bottom": 3}  # FFmpeg's codes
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
TRANSPORTED = ("libx264", "libx265")  # FFmpeg cannot tell what a transport stream takes
SMALLEST_HEVC = 64  # x265 writes beyond its buffers on a frame that is smaller than one of its blocks
PRORES = ("apco", "apcs", "apcn", "apch", "ap4h", "ap4x")  # its tags, in the order of the encoder's profiles
OWN = {"h264": "libx264", "hevc": "libx265", "vp9": "libvpx-vp9", "vp8": "libvpx-vp9"}
# Pixel formats that hold the same samples.
PACKED = {"gbrp": ("bgr0", "rgb24"), "gbrap": ("bgra", "rgba"), "gbrp16le": ("rgb48be",), "gbrap16le": ("rgba64be",)}
UNSPECIFIED = {"color_range": 0, "color_primaries": 2, "color_trc": 2, "colorspace": 2}  # FFmpeg's codes
log = logging.getLogger("tvrestore")


def _is_lossless(stream: Any, first: Any, packet: bytes) -> bool:
    codec = stream.codec_context.codec
    if codec.name in ("h264", "vp9"):  # these tell their quantiser, which is 0 only when lossless
        found = first.side_data.get("VIDEO_ENC_PARAMS")
        return found is not None and struct.unpack_from("INNii", bytes(found))[4] == 0
    if codec.name == "hevc":
        return bool(re.search(rb" lossless\b", (stream.codec_context.extradata or b"") + packet))
    return codec.lossless and codec.name != "av1"


def _may_reorder(source: Path, container: str) -> bool:
    """Whether frames keep their times if they are stored out of order.

    AVI has no times of showing, so they would come late. MP4 takes its length from the times of decoding,
    which span as much only if the rate is steady at both ends.
    """
    return continuity.has_even_ends(source) if container in tracks.QUICKTIME else container != "avi"


def _colours(first: Any, context: Any, pixels: Any) -> dict[str, int]:
    """The range, primaries, tone curve and matrix. Some codecs, such as ProRes, give them only with each frame."""
    colours = {}
    for name, unspecified in UNSPECIFIED.items():
        own = int(getattr(first, name))
        colours[name] = own if own != unspecified else int(getattr(context, name))
    if first.format.is_rgb != pixels.is_rgb:
        del colours["colorspace"]
    return colours


@dataclass(frozen=True)
class Encoding:
    """The container, the encoder with its options and pixel format, the display matrix, and the streams to copy.

    The `first_field` of interlaced frames is "top" or "bottom". `colours` say what the samples mean.
    Every time is put off by `delay` seconds, so that none lies before 0. An AVI has to start at 0.
    """

    container: str
    encoder: str
    options: dict[str, str]
    pixels: str
    matrix: tuple[int, ...] | None
    copied: tuple[int, ...]
    first_field: str | None
    colours: dict[str, int]
    delay: float

    @classmethod
    def like(cls, source: Path, container: str) -> "Encoding":
        """Choose for a source. Refuse sound that the container cannot take, and warn of anything else that is lost."""
        av = require("av", "video")
        with video.opened(source) as file, av.open(io.BytesIO(), "w", container) as trial:
            stream = file.streams.video[0]
            packet = b""
            copied = tracks.copyable(file, container)
            reader = video.Reader(file)
            reader.decoder.options = {"export_side_data": "venc_params"}
            for coded in reader.packets():
                packet = packet or bytes(coded)[:8192]
                if first := next(iter(reader.decode(coded)), None):
                    turn = first.side_data.get("DISPLAYMATRIX")
                    matrix = None if turn is None else struct.unpack("9i", bytes(turn))
                    encoder, options, pixels = _choose(av, trial, stream, first, _is_lossless(stream, first, packet))
                    if not _may_reorder(source, container):
                        options = options | NO_B_FRAMES
                    if lost := tracks.lost(source, file, first, copied, container, encoder):
                        log.warning(f"{container} does not keep the {' or the '.join(lost)}")
                    colours = _colours(first, stream.codec_context, av.VideoFormat(pixels))
                    start = (first.pts or 0) * float(stream.time_base)
                    delay = -min([start, *tracks.sound_starts(file)]) if container == "avi" else max(-start, 0)
                    first_field = _first_field(av, first)
                    return cls(container, encoder, options, pixels, matrix, copied, first_field, colours, delay)
            raise reader.no_frames()


def _choose(av: Any, target: Any, stream: Any, first: Any, lossless: bool) -> tuple[str, dict[str, str], str]:
    """The first encoder that holds the frames as they are, or else the one that loses least."""
    name = video.planar_name(first.format)
    own = OWN.get(stream.codec_context.name)
    odd = first.width % 2 or first.height % 2
    # Many decoders pass over the alpha of these. WebM has no other, and browsers show it.
    hiding = ("libx265",) if target.format.name == "webm" else ("libx265", "libvpx-vp9")
    own = "libx264" if first.interlaced_frame else own  # the one that codes fields

    def able(table: dict[str, dict[str, str]], wanted: tuple[str, ...]) -> Iterator[tuple[str, dict[str, str], str]]:
        for encoder in sorted(table, key=lambda one: one != own):
            if encoder == "libx265" and max(first.width, first.height) < SMALLEST_HEVC:
                continue
            playable = encoder != "ffv1" or target.format.name != "mp4"
            is_taken = encoder in (TRANSPORTED if target.format.name == "mpegts" else target.supported_codecs)
            if playable and encoder in av.codecs_available and is_taken:
                taken = {one.name for one in av.Codec(encoder, "w").video_formats}
                for pixels in wanted:
                    # These encoders need even sides to subsample.
                    uneven = odd and encoder in ("libx264", "libx265") and re.search("42[02]", pixels)
                    hidden = encoder in hiding and video.has_alpha(av.VideoFormat(pixels))
                    if pixels in taken and not uneven and not hidden:
                        yield encoder, table[encoder], pixels

    tag = stream.codec_context.codec_tag if stream.codec_context.name == "prores" else None
    if tag is not None and tag in PRORES and target.format.name in ("mov", "matroska"):
        return "prores_ks", {"profile": str(PRORES.index(tag))}, name.replace("12le", "10le")  # it codes ten bits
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


def _describe(stream: Any, given: Any, how: Encoding) -> None:
    """Give a new video stream the old one's tags, and the shape and order of its pixels."""
    tracks.label(stream, given)
    context = stream.codec_context
    # The container's word overrides the codec's.
    if aspect := given.sample_aspect_ratio or given.codec_context.sample_aspect_ratio:
        context.sample_aspect_ratio = aspect
    if how.first_field:
        context.field_order = FIELD_ORDERS[how.first_field]
    is_same_codec = OWN.get(given.codec_context.name) == how.encoder
    if how.container in ("mp4", "mov") and how.encoder == "libx265":
        is_in_band = is_same_codec and given.codec_context.codec_tag == "hev1"
        context.codec_tag = "hev1" if is_in_band else "hvc1"  # which Apple's players require


def _filtered(av: Any, frame: Any, *filters: str) -> Any:
    """The first frame that some of FFmpeg's filters make of one."""
    graph = av.filter.Graph()
    source = graph.add_buffer(width=frame.width, height=frame.height, format=frame.format, time_base=Fraction(1, 25))
    graph.link_nodes(source, *map(graph.add, filters), graph.add("buffersink")).configure()
    graph.vpush(frame)
    return graph.vpull()


def _copy(av: Any, frame: Any) -> Any:
    """A frame with planes of its own. Only a filter can pass on which field comes first."""
    copy = _filtered(av, frame)
    copy.make_writable()
    copy.pict_type = av.video.frame.PictureType.NONE
    return copy


def _first_field(av: Any, frame: Any) -> str | None:
    """Headers are often wrong about it, and PyAV does not tell. So the top field is marked, and FFmpeg picks."""
    if not frame.interlaced_frame or frame.height % 2:
        return "top" if frame.interlaced_frame else None
    marked = _copy(av, video.planar(frame))
    rows = video.planes(marked)[0]
    rows[::2] = 1
    rows[1::2] = 0
    return "top" if video.planes(_filtered(av, marked, "separatefields"))[0].any() else "bottom"


@contextmanager
def rewriting(
    source: Any, path: Path, how: Encoding
) -> Iterator[tuple[Iterator[Any], Callable[[Any, list[ndarray]], None]]]:
    """The source's frames, and a function that writes one with new planes. The other streams pass through."""
    av = require("av", "video")
    given = source.streams.video[0]
    later = {"output_ts_offset": f"{how.delay:.6f}"} if how.delay else {}
    with _Output(path, "w+") as file, video.open_container(file, "w", how.container, **later) as target:
        options = dict(how.options)
        if how.first_field and how.encoder in tracks.FIELD_CODERS:
            options |= INTERLACED
            if how.first_field == "bottom" and "x264" in how.encoder:  # or it labels its first frames top first
                options["x264-params"] = "bff=1"
        stream = target.add_stream(how.encoder, given.guessed_rate or given.average_rate, options)
        context = stream.codec_context
        context.width = given.codec_context.width
        context.height = given.codec_context.height
        context.pix_fmt = how.pixels
        if how.container != "avi":  # AVI has no clock but its frame rate
            stream.time_base = context.time_base = given.time_base
        for name, value in how.colours.items():
            setattr(context, name, value)
        stream.set_display_matrix(how.matrix)
        _describe(stream, given, how)
        copies = tracks.copy(source, target, how.copied)
        reader = video.Reader(source)
        durations: dict[int, Fraction] = {}  # in seconds, by the times of the frames that the encoder still holds

        def frames() -> Iterator[Any]:
            for packet in reader.packets(*(source.streams[index] for index in copies)):
                if packet.stream is given:
                    yield from map(video.planar, reader.decode(packet))
                elif packet.dts is not None:
                    packet.stream = copies[packet.stream.index]
                    target.mux(packet)

        def encode(frame: Any) -> None:
            try:
                for packet in stream.encode(frame):
                    if duration := durations.pop(packet.pts, None):  # nothing else says how long the last is shown
                        packet.duration = round(duration / packet.time_base)
                    target.mux(packet)
            except av.FFmpegError as error:
                cause = brief(error.strerror)
                raise InputError(f"it cannot be written as {how.container} ({cause}); try .mkv") from error

        def write(like: Any, values: list[ndarray]) -> None:
            frame = _copy(av, like) if how.first_field else av.VideoFrame(like.width, like.height, like.format.name)
            for plane, new in zip(video.planes(frame), values):
                plane[...] = new
            frame.pts = like.pts
            frame.time_base = like.time_base or given.time_base
            frame.color_range = like.color_range
            frame.colorspace = like.colorspace
            frame.color_primaries = how.colours["color_primaries"]
            frame.color_trc = how.colours["color_trc"]
            if like.duration and how.container != "avi":
                durations[like.pts] = like.duration * frame.time_base
            encode(frame)
            file.check()

        yield video.in_time(frames()), write
        encode(None)
    file.check()
    if (date := tracks.withheld_date(source, how.container)) is not None:
        quicktime.set_creation_time(path, date)
