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
from . import framing

STEADY = 0.75  # the share of its steps that equal the usual one, from which a video has one frame rate
MAX_JITTER = 0.25  # the share of the usual step by which another may differ, and count as equal to it
MICROSECONDS = 1e6


@dataclass(frozen=True)
class Loss:
    """Of a video that gives `decoded` frames, `missing` more are due, and `spoilt` ones are made up in part.

    `corrupt` counts the damaged packets of its other streams, and `fault` says what is wrong with the container.
    """

    decoded: int
    missing: int
    spoilt: int
    corrupt: int
    fault: str | None

    def __bool__(self) -> bool:
        return bool(self.missing or self.spoilt or self.corrupt or self.fault)

    def __str__(self) -> str:
        signs = {
            f"{self.missing:,} of its {self.decoded + self.missing:,} frames are missing": self.missing,
            f"{self.spoilt:,} frame(s) are decoded only in part": self.spoilt,
            f"{self.corrupt:,} packet(s) of its sound or other streams are corrupt": self.corrupt,
            str(self.fault): self.fault,
        }
        return " and ".join(inventory.present(signs))


def _count(seconds: float, step: float) -> int:
    """The frames that fit in a time. Clocks round, so three quarters of a frame count, but a field does not."""
    return max(math.floor(seconds / step + 0.25), 0)


def _skipped(steps: ndarray, usual: float) -> int:
    """How many frames the gaps in a steady video's times stand for. In one of varying rate, gaps are intended."""
    is_steady = len(steps) and np.mean(np.abs(steps / usual - 1) < MAX_JITTER) >= STEADY
    return sum(_count(step - usual, usual) for step in steps) if is_steady else 0


@dataclass
class _Packets:
    """What a pass over a file has met: the `times` of the video's packets, and the span of every stream's."""

    times: list[float] = field(default_factory=list)
    spoilt: int = 0
    corrupt: int = 0
    discarded: int = 0
    earliest: float = 0.0
    latest: float = 0.0
    video_end: float = 0.0

    def decoded(self, reader: video.Reader) -> Iterator[video.Frame]:
        stream = reader.stream
        for packet in reader.packets(*(one for one in reader.container.streams if one is not stream)):
            if (start := packet.dts if packet.pts is None else packet.pts) is not None:
                tick = float(packet.time_base)
                self.earliest = min(self.earliest, start * tick)
                end = (start + (packet.duration or 0)) * tick
                self.latest = max(self.latest, end)
                if packet.stream is stream and not packet.is_discard:
                    self.times.append(start * tick)
                    self.video_end = max(self.video_end, end)
            if packet.stream is stream:
                self.spoilt += packet.is_corrupt
                self.discarded += packet.is_discard
                yield from reader.decode(packet)
            else:
                self.corrupt += packet.is_corrupt

    def trailing(self) -> int:
        """How many frames are shown after the last whole group of B-frames.

        These are stored after the frame that they precede, so a trim that copies packets leaves gaps among them.
        """
        latest = np.maximum.accumulate(self.times or [0])
        anchors = np.unique(latest)
        is_reordered = (self.times < latest).any()
        return int(np.sum(self.times > anchors[-2])) if is_reordered and len(anchors) > 1 else 0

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
        if "mov" in container.format.name:  # FFmpeg adds a late start to an indexed length that includes it already
            return of_all - max(min(self.times, default=0), 0)
        if own := re.fullmatch(r"(\d+):(\d+):(\d+\.\d+)", stream.metadata.get("DURATION", "")):  # Matroska's tag
            own_duration = 3600 * int(own[1]) + 60 * int(own[2]) + float(own[3])
            return max(of_all, min(own_duration, duration) - video_end)
        return of_all


def has_even_ends(path: Path) -> bool:
    """Whether the first and the last few frames are all shown for about as long. Nothing is decoded."""
    with video.opened(path) as container:
        spans = sorted((one.pts, one.duration or 0) for one in video.Reader(container).packets() if one.pts is not None)
    if len(spans) < 2:
        return True
    steps = np.diff([start for start, _ in spans])
    usual = np.median(steps)
    last = spans[-1][1] or usual
    ends = np.r_[steps[: video.REORDERED], steps[-video.REORDERED :], last]
    return bool((np.abs(ends - usual) < MAX_JITTER * usual).all())


def loss(path: Path) -> Loss:
    """Decode a video, and compare its frames with its packets, its declared length and its own pace."""
    packets = _Packets()
    with video.opened(path) as container:
        stream = container.streams.video[0]
        name = container.format.name
        reader = video.Reader(container)
        frames = [(frame.pts, frame.is_corrupt) for frame in video.in_time(packets.decoded(reader))]
        steps = np.diff([pts for pts, _ in frames]) * float(stream.time_base)
        usual = float(np.median(steps)) if len(steps) else 1 / float(stream.guessed_rate or 1)
        missing = _count(packets.unread(container, usual), usual)
        stored = stream.frames - packets.discarded
    fault = framing.fault(path, name)
    if "mov" in name:
        missing += max(len(packets.times) - len(frames), 0)
        if fault == framing.CUT:  # its index still lists the frames, which is surer than their times
            missing = max(missing, stored - len(frames))
    else:  # a packet may be one field, so times are compared
        missing += _count(np.ptp(packets.times or [0]) - steps.sum(), usual)
    # MP4 and AVI number their frames, so a gap is one that is held. So it is in a Matroska file whose parts add up.
    if name == "mpegts" or (fault and "matroska" in name):
        missing += _skipped(steps[: max(len(steps) - packets.trailing(), 0)], usual)
    spoilt = max(sum(is_corrupt for _, is_corrupt in frames), packets.spoilt - reader.rejected)
    if reader.rejected and not missing:
        fault = fault or framing.BROKEN
    return Loss(len(frames), missing, spoilt, packets.corrupt, fault)
