"""A video that has lost frames says how many, and one that is whole keeps its times, colours and fields."""

import re
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import pytest
from samples import SAME

COUNT = 40


def save(name, codec, times=range(COUNT), pixels="yuv420p", options=None, prepare=lambda frame: frame):
    noise = np.random.default_rng(0).integers(80, 140, (len(times), 64, 64, 3), np.uint8)
    with av.open(name, "w") as file:
        stream = file.add_stream(codec, 25, options, width=64, height=64, pix_fmt=pixels)
        for time, picture in zip(times, noise):
            frame = av.VideoFrame.from_ndarray(picture, "rgb24").reformat(format=pixels)
            frame.pts = time
            file.mux(stream.encode(prepare(frame)))
        file.mux(stream.encode())
    return Path(name).read_bytes()


def frames(name):
    with av.open(name) as file:
        return list(file.decode(video=0))


@pytest.mark.parametrize("damage", ["cut", "zeroed"])
@pytest.mark.parametrize(
    ("name", "codec"), [("a.mkv", "ffv1"), ("a.webm", "libvpx"), ("a.avi", "mpeg4"), ("a.ts", "libx264")]
)
def test_lost_frames_are_counted_and_the_only_copy_stays(run, name, codec, damage):
    content = save(name, codec, options={"g": "4"})
    assert "warning" not in run(f"denoise {name} -o o.mkv {SAME}").err
    half, part = len(content) // 2 + 1, len(content) // 6
    content = content[:half] + (b"" if damage == "cut" else bytes(part) + content[half + part :])
    Path(name).write_bytes(content)
    outcome = run(f"denoise {name} -o o.mkv {SAME} --json")
    assert "cut or damaged" in outcome.err
    if (name, damage) != ("a.ts", "cut"):  # which declares no length
        assert re.search(r"(\d+) of its (\d+) frames", outcome.err).groups() == (
            str(COUNT - outcome.row["frames"]),
            str(COUNT),
        )
    assert "not replaced" in run(f"denoise {name} --in-place {SAME}", status=1).err
    assert Path(name).read_bytes() == content


@pytest.mark.parametrize("name", ["a.mkv", "a.mp4", "a.avi"])
def test_a_varying_rate_is_no_damage(run, name):
    save(name, "mpeg4", np.cumsum(np.random.default_rng(1).integers(1, 4, COUNT)).tolist())
    assert "warning" not in run(f"denoise {name} -o o.mkv {SAME}").err


@pytest.mark.parametrize("output", ["o.mkv", "o.mp4", "o.ts"])
def test_frames_before_time_zero(run, output):
    wrap = 2**33 // 3600
    save("a.ts", "libx264", range(wrap - 3, wrap + 5))
    assert frames("a.ts")[0].time < 0
    run(f"denoise a.ts -o {output} {SAME}")
    np.testing.assert_allclose(np.diff([frame.time for frame in frames(output)]), [0.04] * 7, atol=0.002)


@pytest.mark.parametrize("output", ["o.mov", "o.mp4"])
def test_colours_that_only_the_frames_give(run, output):
    def as_hlg(frame):
        frame.color_primaries, frame.color_trc, frame.colorspace = 9, 18, 9
        return frame

    save("a.mov", "prores_ks", range(3), "yuv422p10le", prepare=as_hlg)
    run(f"denoise a.mov -o {output} {SAME}")
    first = frames(output)[0]
    assert (first.color_primaries, first.color_trc, first.colorspace) == (9, 18, 9)


@pytest.mark.parametrize(
    ("name", "codec", "pixels"), [("a.mp4", "libx264", "yuv420p"), ("a.mov", "prores_ks", "yuv422p10le")]
)
def test_the_header_says_bottom_field_first(run, name, codec, pixels):
    graph = av.filter.Graph()
    source = graph.add_buffer(width=64, height=64, format=pixels, time_base=Fraction(1, 25))
    graph.link_nodes(source, graph.add("setfield", "bff"), graph.add("buffersink")).configure()
    save(name, codec, range(6), pixels, {"flags": "+ildct+ilme"}, lambda frame: graph.vpush(frame) or graph.vpull())
    run(f"denoise {name} --in-place {SAME}")
    assert frames(name)[0].interlaced_frame
    with av.open(name) as file:
        assert file.streams.video[0].codec_context.field_order == 3  # AV_FIELD_BB
