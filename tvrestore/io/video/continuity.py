"""Find the frames that a cut or damaged video has lost. FFmpeg passes over the damage without an error."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy import ndarray

from .. import inventory
from . import frames as video

STEADY = 0.75  # the share of its steps that equal the usual one, from which a video has one frame rate
MICROSECONDS = 1e6
TRANSPORT_PACKETS = (188, 192, 204)  # bytes: plain, with a timecode, and with error correction


@dataclass(frozen=True)
class Loss:
    """Of a video that gives `decoded` frames, `missing` more are due, and `spoilt` ones are made up in part."""

    decoded: int
    missing: int
    spoilt: int
    is_cut: bool

    def __bool__(self) -> bool:
        return bool(self.missing or self.spoilt or self.is_cut)

    def __str__(self) -> str:
        signs = {
            f"{self.missing:,} of its {self.decoded + self.missing:,} frames are missing": self.missing,
            f"{self.spoilt:,} frame(s) are decoded only in part": self.spoilt,
            "it ends in the middle of a packet": self.is_cut,
        }
        return " and ".join(inventory.present(signs))


def _count(seconds: float, step: float) -> int:
    """The frames that fit in a time. Clocks round, so three quarters of a frame count, but a field does not."""
    return max(math.floor(seconds / step + 0.25), 0)


def _skipped(steps: ndarray, usual: float) -> int:
    """How many frames the gaps in a steady video's times stand for. In one of varying rate, gaps are intended."""
    is_steady = len(steps) and np.mean(np.abs(steps / usual - 1) < 0.25) >= STEADY
    return sum(_count(step - usual, usual) for step in steps) if is_steady else 0


@dataclass
class _Packets:
    """What a pass over a file has met: the `times` of the video's packets, and the span of every stream's."""

    times: list[float] = field(default_factory=list)
    spoilt: int = 0
    earliest: float = 0.0
    latest: float = 0.0
    video_end: float = 0.0

    def decoded(self, container: Any) -> Iterator[video.Frame]:
        stream = container.streams.video[0]
        decoder = video.decoder_of(stream)
        has_showing_times = container.format.name != "avi"  # FFmpeg only guesses those of AVI
        for packet in container.demux():
            if (start := packet.pts if packet.pts is not None and has_showing_times else packet.dts) is not None:
                tick = float(packet.time_base)
                self.earliest = min(self.earliest, start * tick)
                end = (start + (packet.duration or 0)) * tick
                self.latest = max(self.latest, end)
                if packet.stream is stream and not packet.is_discard:
                    self.times.append(start * tick)
                    self.video_end = max(self.video_end, end)
            if packet.stream is stream:
                self.spoilt += packet.is_corrupt
                yield from decoder.decode(packet)

    def unread(self, container: Any, step: float) -> float:
        """The seconds by which the packets fall short of the declared length. A transport stream declares none."""
        stream = container.streams.video[0]
        video_end = max(self.video_end, max(self.times, default=0) + step)  # a packet need not give its duration
        if container.format.name == "mpegts":
            return 0
        if container.format.name == "avi":  # FFmpeg shortens the duration of a cut file, but not the count
            return stream.frames * float(stream.time_base) - video_end
        duration = (container.duration or 0) / MICROSECONDS
        of_all = duration - (self.latest - self.earliest)
        if own := re.fullmatch(r"(\d+):(\d+):(\d+\.\d+)", stream.metadata.get("DURATION", "")):  # Matroska's tag
            own_duration = 3600 * int(own[1]) + 60 * int(own[2]) + float(own[3])
            return max(of_all, min(own_duration, duration) - video_end)
        return of_all


def loss(path: Path) -> Loss:
    """Decode a video, and compare its frames with its packets, its declared length and its own pace."""
    packets = _Packets()
    with video.opened(path) as container:
        stream = container.streams.video[0]
        name = container.format.name
        frames = [(frame.pts, frame.is_corrupt) for frame in video.in_time(packets.decoded(container))]
        steps = np.diff([pts for pts, _ in frames]) * float(stream.time_base)
        usual = float(np.median(steps)) if len(steps) else 1 / float(stream.guessed_rate or 1)
        missing = _count(packets.unread(container, usual), usual)
    if "mov" in name:
        missing += max(len(packets.times) - len(frames), 0)
    else:  # a packet may be one field, so times are compared
        missing += _count(np.ptp(packets.times or [0]) - steps.sum(), usual)
    if "mov" not in name and name != "avi":  # these number their frames, and a gap is one that is held
        missing += _skipped(steps, usual)
    spoilt = max(sum(is_corrupt for _, is_corrupt in frames), packets.spoilt)
    is_cut = name == "mpegts" and all(path.stat().st_size % size for size in TRANSPORT_PACKETS)
    return Loss(len(frames), missing, spoilt, is_cut)
