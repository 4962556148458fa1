"""Damage is found whichever stream it falls in, and a whole video keeps its length, its sync and its date."""

import re
import struct
from pathlib import Path

import av
import numpy as np
import pytest
from samples import SAME

from tvrestore.io.images.boxes import box
from tvrestore.io.video import continuity, quicktime

COUNT = 30
FRAGMENTED = {"movflags": "frag_keyframe+empty_moov"}
B_FRAMES = {"x264-params": "bframes=3:b-adapt=0:scenecut=0"}


def save(name, codec, sound=None, muxing=None, options=None, times=range(COUNT), last=1, tags=(), sound_start=0):
    rng = np.random.default_rng(0)
    with av.open(name, "w", options=muxing or {}) as file:
        file.metadata.update(tags)
        video = file.add_stream(codec, 25, options or {"g": "10"}, width=32, height=32)
        audio = sound and file.add_stream(sound, 48000, layout="mono")

        def mux(packets):
            for packet in packets:
                packet.duration = last if packet.pts == times[-1] else 1
                file.mux(packet)

        for time in times:
            frame = av.VideoFrame.from_ndarray(rng.integers(80, 140, (32, 32, 3), np.uint8), "rgb24")
            frame.pts = time
            mux(video.encode(frame))
            if audio:
                hiss = av.AudioFrame.from_ndarray(rng.uniform(-0.1, 0.1, (1, 1920)).astype("f4"), "fltp", "mono")
                hiss.sample_rate, hiss.pts = 48000, 1920 * (time + sound_start)
                file.mux(audio.encode(hiss))
        mux(video.encode())
        if audio:
            file.mux(audio.encode())
    return Path(name).read_bytes()


def places(name, kind):
    """Where each packet of a stream lies in the file, and its size."""
    with av.open(name) as file:
        return [(packet.pos, packet.size) for packet in file.demux(**{kind: 0}) if packet.size]


def times_of(name):
    with av.open(name) as file:
        return [frame.time for frame in file.decode(video=0)]


def is_kept(run, name, content):
    Path(name).write_bytes(content)
    assert "not replaced" in run(f"denoise {name} --in-place {SAME}", status=1).err
    return Path(name).read_bytes() == content


@pytest.mark.parametrize("kind", ["audio", "video"])
@pytest.mark.parametrize(
    ("name", "codec", "sound", "muxing"),
    [
        ("a.webm", "libvpx", "libopus", {"live": "1"}),
        ("a.mp4", "libx264", "aac", FRAGMENTED),
        ("a.avi", "mpeg4", "pcm_s16le", None),
    ],
)
def test_a_cut_inside_any_packet(run, name, codec, sound, muxing, kind):
    content = save(name, codec, sound, muxing)
    assert not continuity.loss(Path(name))
    place, size = places(name, kind)[-5]
    assert is_kept(run, name, content[: place + size // 2])
    assert "cut or damaged" in run(f"denoise {name} -o o.mkv {SAME}").err


def test_a_hole_in_the_sound_of_an_avi(run):
    content = save("a.avi", "mpeg4", "pcm_s16le")
    place, _ = places("a.avi", "audio")[10]
    assert is_kept(run, "a.avi", content[: place - 8] + bytes(200) + content[place + 192 :])


@pytest.mark.parametrize(("name", "trailer"), [("a.mp4", b"a phone's own records"), ("a.mkv", bytes(99))])
def test_what_follows_a_whole_video_is_no_damage(run, name, trailer):
    Path(name).write_bytes(save(name, "libx264") + trailer)
    assert not continuity.loss(Path(name))


@pytest.mark.parametrize("name", ["a.mkv", "a.ts"])
def test_a_trim_among_b_frames_is_no_damage(run, name):
    save("whole.mkv", "libx264", options=B_FRAMES)
    with av.open("whole.mkv") as whole, av.open(name, "w") as trimmed:
        stream = trimmed.add_stream_from_template(whole.streams.video[0])
        for packet in list(whole.demux())[:22]:
            packet.stream = stream
            trimmed.mux(packet)
    assert np.diff(times_of(name)).max() > 0.07
    assert not continuity.loss(Path(name))


def test_frames_that_a_recorder_dropped_are_no_damage(run):
    save("a.webm", "libvpx", muxing={"live": "1"}, times=[*range(12), *range(20, 40)])
    assert not continuity.loss(Path("a.webm"))


@pytest.mark.parametrize("damage", ["cut", "zeroed"])
def test_a_damaged_mp4_is_restored_as_far_as_it_decodes(run, damage):
    content = save("a.mp4", "libx264", "aac", {"movflags": "faststart"})
    place, size = places("a.mp4", "video")[15]
    content = content[: place + 2] if damage == "cut" else content[:place] + bytes(size) + content[place + size :]
    assert is_kept(run, "a.mp4", content)
    outcome = run(f"denoise a.mp4 -o o.mp4 {SAME} --json")
    missing, total = map(int, re.search(r"(\d+) of its (\d+) frames", outcome.err).groups())
    assert (total, total - missing) == (COUNT, len(times_of("o.mp4")))


def test_frames_that_are_declared_and_cannot_be_decoded(run):
    content = bytearray(save("a.mp4", "libx264"))
    for place, size in places("a.mp4", "video"):
        content[place : place + size] = bytes(size)
    Path("a.mp4").write_bytes(content)
    assert f"none of its {COUNT} frames" in run("denoise a.mp4", status=1).err


@pytest.mark.parametrize("output", ["o.mp4", "o.mkv", "o.webm"])
def test_the_last_frame_keeps_its_duration(run, output):
    save("a.mp4", "libx264", options={"bf": "0"}, times=[0, 20, 21, 22, 25, 26, 27, 40], last=35)
    run(f"denoise a.mp4 -o {output} {SAME}")
    with av.open(output) as file:
        assert file.duration / 1e6 == pytest.approx(3, abs=0.002)


@pytest.mark.parametrize(("name", "start"), [("a.avi", 0), ("a.ts", 50)])
def test_an_avi_keeps_its_picture_with_its_sound(run, name, start):
    save(name, "libx264", "mp2", options=B_FRAMES, times=range(start, start + COUNT))
    run(f"denoise {name} -o o.avi {SAME}")
    with av.open("o.avi") as file:
        assert not file.streams.video[0].codec_context.has_b_frames
        assert [packet.dts for packet in file.demux(video=0) if packet.size] == [*range(COUNT)]


def test_an_avi_cannot_delay_its_sound(run):
    save("a.mkv", "mpeg4", "pcm_s16le", sound_start=10)
    assert "delay of its sound (0.40 s)" in run(f"denoise a.mkv -o o.avi {SAME}").err


def test_one_creation_time_beside_free_tags(run):
    tags = {"creation_time": "2023-09-22T16:34:05.000000Z", "com.apple.quicktime.make": "Apple"}
    save("a.mkv", "libx264", tags=tags)
    run(f"denoise a.mkv -o o.mov {SAME}")
    run(f"denoise o.mov --in-place {SAME}")
    with av.open("o.mov") as file:
        found = {key.lower(): value for key, value in file.metadata.items()}
        assert found.items() >= tags.items()
        assert ";" not in found["major_brand"]
        assert file.streams.video[0].metadata["creation_time"] == tags["creation_time"]


def test_a_track_s_own_tags_are_found(tmp_path):
    keys = box(b"keys", struct.pack(">II", 0, 1) + box(b"mdta", b"com.apple.quicktime.camera.lens_model"))
    (tmp_path / "a.mov").write_bytes(box(b"moov", box(b"trak", box(b"meta", keys))))
    assert quicktime.track_keys(tmp_path / "a.mov") == ["camera.lens_model"]
