"""What a video says besides its frames."""

import struct
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import pytest
from reference import rms
from samples import SAME, film, speckled

PICTURE = speckled(120, (32, 48, 4), spread=5)


def save(name, codec="libx264", pixels="yuv420p", options=None, prepare=None, frames=(PICTURE,) * 6):
    with av.open(name, "w") as file:
        stream = file.add_stream(codec, 25, options, height=len(frames[0]), width=frames[0].shape[1], pix_fmt=pixels)
        finish = prepare and prepare(file, stream)
        for frame in frames:
            file.mux(stream.encode(av.VideoFrame.from_ndarray(frame, "rgba")))
        file.mux(stream.encode())
        if finish:
            finish()


@pytest.mark.parametrize("output", ["o.webm", "o.mkv"])
def test_alpha_beside_vp9_frames(run, output):
    picture = PICTURE.copy()
    picture[..., 3] = np.where(np.arange(48) < 24, 0, 255)
    save("a.webm", "libvpx-vp9", "yuva420p", frames=[picture] * 3)
    run(f"denoise a.webm -o {output} {SAME}")
    with av.open(output) as file:
        context = file.streams.video[0].codec_context
        decoder = av.CodecContext.create("libvpx-vp9", "r") if context.name == "vp9" else context
        frame = next(frame for packet in file.demux() for frame in decoder.decode(packet))
    assert rms(frame.to_ndarray(format="rgba")[..., 3], picture[..., 3]) < 3


@pytest.mark.parametrize("output", ["o.mp4", "o.mkv"])
def test_the_container_gives_the_shape_of_the_pixels(run, output):
    save("a.mp4", prepare=lambda _, stream: setattr(stream.codec_context, "sample_aspect_ratio", Fraction(1)))
    content = Path("a.mp4").read_bytes()
    Path("a.mp4").write_bytes(content.replace(b"pasp" + struct.pack(">II", 1, 1), b"pasp" + struct.pack(">II", 4, 3)))
    run(f"denoise a.mp4 -o {output} {SAME}")
    assert av.open(output).streams.video[0].sample_aspect_ratio == Fraction(4, 3)


def test_apple_s_tag(run):
    def tag(_, stream):
        stream.codec_context.codec_tag = "hvc1"

    save(
        "a.mov",
        "libx265",
        options={"x265-params": "log-level=none"},
        prepare=tag,
        frames=[np.tile(PICTURE, (3, 2, 1))] * 3,
    )
    run(f"denoise a.mov -o o.mov {SAME}")
    assert av.open("o.mov").streams.video[0].codec_context.codec_tag == "hvc1"


def interlaced(name, first, frames):
    with av.open(name, "w") as file:
        stream = file.add_stream("libx264", 25, {"flags": "+ildct+ilme", "crf": "1"}, height=32, width=48)
        graph = av.filter.Graph()
        source = graph.add_buffer(width=48, height=32, format="yuv420p", time_base=Fraction(1, 25))
        graph.link_nodes(source, graph.add("setfield", first), graph.add("buffersink")).configure()
        for number, luma in enumerate(frames):
            frame = av.VideoFrame.from_ndarray(np.vstack([luma, np.full((16, 48), 128)]).astype("u1"), "yuv420p")
            frame.pts = number
            graph.vpush(frame)
            file.mux(stream.encode(graph.vpull()))
        file.mux(stream.encode())


def first_field(name):
    """FFmpeg's `separatefields` gives the earlier field first."""
    with av.open(name) as file:
        frames = list(file.decode(video=0))
        graph = av.filter.Graph()
        source = graph.add_buffer(template=file.streams.video[0])
        graph.link_nodes(source, graph.add("separatefields"), graph.add("buffersink")).configure()
        graph.vpush(frames[0])
        assert frames[0].interlaced_frame
        return graph.vpull().to_ndarray()[:16]


@pytest.mark.parametrize("suffix", ["mp4", "mkv", "mts"])
@pytest.mark.parametrize(("first", "level"), [("tff", 100), ("bff", 120)])
def test_fields_keep_their_order_and_are_denoised_apart(run, rng, suffix, first, level):
    combed = np.where(np.arange(32)[:, None] % 2, 120, 100)
    interlaced(f"a.{suffix}", first, rng.normal(combed, 6, (6, 32, 48)))
    assert "warning" not in run(f"denoise a.{suffix} -o o.{suffix} -m rof -p weight=30").err
    assert rms(first_field(f"o.{suffix}"), level) < 2


def feature(file, stream):
    chapter = {"id": 1, "start": 40, "end": 200, "time_base": Fraction(1, 1000), "metadata": {"title": "One"}}
    file.set_chapters([chapter | {"start": 0, "end": 40}, chapter | {"id": 2, "metadata": {"title": "Two"}}])
    file.metadata["zqzq"] = "kept"
    sound = file.add_stream("aac", 8000, layout="mono")
    sound.metadata["language"] = "fra"
    tone = av.AudioFrame.from_ndarray(np.zeros((1, 4096), "f4"), "fltp", "mono")
    tone.sample_rate, tone.pts = 8000, 0
    return lambda: file.mux(sound.encode(tone) + sound.encode())


@pytest.mark.parametrize("output", ["o.mkv", "o.mp4"])
def test_chapters_languages_and_tags(run, output):
    save("a.mkv", prepare=feature)
    assert "warning" not in run(f"denoise a.mkv -o {output} {SAME}").err
    with av.open(output) as file:
        chapters = [(one["metadata"]["title"], float(one["start"] * one["time_base"])) for one in file.chapters()]
        assert chapters[1] == ("Two", 0.04)
        assert file.streams.audio[0].language == "fra"
        assert {key.lower(): value for key, value in file.metadata.items()}["zqzq"] == "kept"
    assert "chapters or the tag" in run(f"denoise a.mkv -o o.avi {SAME}").err


def test_timecode(run):
    save("a.mov", prepare=lambda _, stream: stream.metadata.update(timecode="01:02:03:04"))
    assert "warning" not in run(f"denoise a.mov -o o.mov {SAME}").err
    assert av.open("o.mov").streams.video[0].metadata["timecode"] == "01:02:03:04"


def test_an_attachment_is_kept_or_named(run):
    save("a.mkv", prepare=lambda file, _: file.add_attachment("notes.txt", "text/plain", b"a font") and None)
    assert "warning" not in run(f"denoise a.mkv -o o.mkv {SAME}").err
    assert av.open("o.mkv").streams.attachments[0].data == b"a font"
    assert "attachment" in run(f"denoise a.mkv -o o.mp4 {SAME}").err


@pytest.mark.parametrize("output", ["o.mp4", "o.ts"])
def test_a_transport_stream(run, output):
    film("a.ts", "libx264", sound="aac")
    run(f"denoise a.ts -o {output} {SAME}")
    assert len(list(av.open(output).decode(video=0))) == 20
    assert list(av.open(output).decode(audio=0))


def test_sound_that_a_transport_stream_would_hide_is_refused(run):
    film("a.mkv", "libx264", sound="flac")
    assert "flac audio cannot be copied into a new mpegts; write .mkv" in run("denoise a.mkv -o o.ts", status=1).err


def test_prores_keeps_its_profile_and_alpha(run):
    save("a.mov", "prores_ks", "yuva444p10le", {"profile": "4"})
    assert "warning" not in run(f"denoise a.mov -o o.mov {SAME}").err
    with av.open("o.mov") as file:
        assert file.streams.video[0].codec_context.codec_tag == "ap4h"
    before, after = (next(av.open(name).decode(video=0)).to_ndarray(format="rgba") for name in ("a.mov", "o.mov"))
    assert rms(after[..., 3], before[..., 3]) < 1
