"""What a video file holds besides its frames: other streams, chapters and tags. See `inventory`."""

import io
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ...errors import InputError, require
from .. import inventory
from . import quicktime
from .frames import CONTAINERS

FIELD_CODERS = ("libx264", "libx264rgb", "mpeg4", "prores_ks")
# Tags that tell how the old stream was coded.
STALE = ("encoder", "duration", "bps", "number_of_", "_statistics_", "alpha_mode", "vendor_id")
BRANDS = ("major_brand", "minor_version", "compatible_brands")
IDLE_TAGS = (*STALE, *BRANDS, "handler_name", "software", "service_")
# A frame's side data that is read, or that only describes its old coding.
HANDLED = {"DISPLAYMATRIX", "VIDEO_ENC_PARAMS", "SEI_UNREGISTERED", "PANSCAN", "GOP_TIMECODE", "FILM_GRAIN_PARAMS"}
TRANSPORTED = {"aac", "aac_latm", "ac3", "eac3", "mp2", "mp3", "opus", "dts", "truehd", "pcm_bluray", "dvbsub"}
QUICKTIME = ("mp4", "mov")
MATROSKA = ("matroska", "webm")
MAX_SOUND_LEAD = 0.045  # seconds; viewers notice sound that comes earlier than this
# The tags that a container has a place for, where it cannot take any.
_AVI_TAGS = {"title", "artist", "album", "comment", "copyright", "date", "genre", "language"}


def _codec(stream: Any) -> str:
    return stream.codec_context.name if stream.codec_context else stream.type


def _tags(owner: Any) -> dict[str, str]:
    return {key: value for key, value in owner.metadata.items() if not key.lower().startswith(STALE)}


def label(new: Any, old: Any) -> None:
    """Give a stream another's language, title, timecode and role."""
    new.metadata.update(_tags(old))
    new.disposition = old.disposition


def _fits(stream: Any, container: str) -> bool:
    """Some containers object to a stream only when they write their header."""
    av = require("av", "video")
    if container == "mpegts" and stream.type != "attachment":  # it takes anything, as data that no player knows
        return _codec(stream) in TRANSPORTED
    if container == "mp4" and _codec(stream).startswith("pcm_") and "mp4" not in stream.container.format.name:
        return False  # it needs a layout of the channels, which others do not give
    try:
        with av.open(io.BytesIO(), "w", container) as trial:
            if stream.type == "attachment":
                return container == "matroska"
            trial.add_stream_from_template(stream)
            trial.start_encoding()
    except (ValueError, TypeError, av.FFmpegError):
        return False
    return True


def copyable(source: Any, container: str) -> tuple[int, ...]:
    """The indices of the other streams that a container can take. Sound that it cannot take is refused."""
    others = [one for one in source.streams if one.type in ("audio", "subtitle", "attachment")]
    fitting = [one for one in others if _fits(one, container)]
    for sound in source.streams.audio:
        if sound not in fitting:
            remedy = next((end for end in (".mkv", ".mov", ".m2ts") if _fits(sound, CONTAINERS[end])), "its own format")
            raise InputError(
                f"its {_codec(sound)} audio cannot be copied into a new {container}; write {remedy} instead"
            )
    return tuple(one.index for one in fitting)


def sound_starts(source: Any) -> list[float]:
    """The time at which each stream of sound begins, in seconds."""
    return [float(one.start_time * one.time_base) for one in source.streams.audio if one.start_time is not None]


def withheld_date(source: Any, container: str) -> int | None:
    """The creation time that `copy` leaves for `quicktime.set_creation_time`.

    FFmpeg would write it both in the headers and among the free keys, and then read the two as one text.
    """
    if container in QUICKTIME and _has_own_tags(source):
        return quicktime.seconds_of(source.metadata.get("creation_time", ""))
    return None


def copy(source: Any, target: Any, indices: Sequence[int]) -> dict[int, Any]:
    """Add the tags, the chapters and some streams. Returns the new streams that take packets, by the old indices."""
    is_dated_later = withheld_date(source, target.format.name) is not None
    omitted = (*BRANDS, "creation_time") if is_dated_later else BRANDS
    target.metadata.update({key: value for key, value in source.metadata.items() if key.lower() not in omitted})
    if target.format.name in QUICKTIME and _has_own_tags(source):
        target.container_options["movflags"] = "use_metadata_tags"
    if any(_codec(sound) == "pcm_bluray" for sound in source.streams.audio):
        target.container_options["mpegts_m2ts_mode"] = "1"
    target.set_chapters(source.chapters())
    copies = {}
    for old in (source.streams[index] for index in indices):
        if old.type == "attachment":
            target.add_attachment(old.name, old.mimetype or "application/octet-stream", old.data)
        else:
            copies[old.index] = target.add_stream_from_template(old)
            label(copies[old.index], old)
    return copies


def _telling(owner: Any) -> list[str]:
    names = [key for key, value in owner.metadata.items() if not key.lower().startswith(IDLE_TAGS) and value != "und"]
    return [name.lower() for name in names]


def _has_own_tags(source: Any) -> bool:
    """Whether QuickTime needs its table of free keys, which fewer players read."""
    return bool(set(_telling(source)) - _AVI_TAGS - {"creation_time", "timecode", "description"})


def _lost_tags(source: Any, container: str) -> list[str]:
    of_streams = [name for stream in source.streams if stream.type in ("video", "audio") for name in _telling(stream)]
    if container in MATROSKA:
        return []
    if container in QUICKTIME:
        return [name for name in of_streams if name not in ("language", "creation_time", "timecode", "title", "name")]
    if container == "avi":
        return [name for name in _telling(source) if name not in _AVI_TAGS] + [
            one for one in of_streams if one != "title"
        ]
    return _telling(source) + [name for name in of_streams if name != "language"]


def lost(path: Path, source: Any, first: Any, copied: Sequence[int], container: str, encoder: str) -> tuple[str, ...]:
    """What an output will lack. A QuickTime file's tracks of timecode and chapters are made anew from its tags."""
    stream = source.streams.video[0]
    left = [one for one in source.streams if one is not stream and one.index not in copied]
    data = [one for one in left if one.type == "data" and "timecode" not in one.metadata]
    left = [one for one in left if one.type != "data"] + data[bool(source.chapters()) :]
    is_plain = container not in (*QUICKTIME, *MATROSKA)
    side_data = [kind.name for kind in first.side_data]
    start = float((first.pts or 0) * stream.time_base)
    sound_delay = max(sound_starts(source), default=start) - start
    kinds = Counter(one.type for one in left)
    streams = ", ".join(kind if count == 1 else f"{count} of {kind}" for kind, count in kinds.items())
    track_keys = quicktime.track_keys(path) if "mov" in source.format.name else []
    things = {
        f"delay of its sound ({sound_delay:.2f} s)": container == "avi" and sound_delay > MAX_SOUND_LEAD,
        "chapters": source.chapters() and is_plain,
        "rotation or mirror that players apply": "DISPLAYMATRIX" in side_data and is_plain,
        "interlacing": first.interlaced_frame and encoder not in FIELD_CODERS and container not in MATROSKA,
        f"other stream{'s' * (len(left) > 1)} ({streams})": left,
    }
    return (
        *inventory.present(things),
        *inventory.others("tag", _lost_tags(source, container) + track_keys),
        *inventory.others("side record", [name.lower().replace("_", " ") for name in side_data if name not in HANDLED]),
    )
