"""A video comes back turned the same way, as lossless, as transparent and as evenly timed."""

import os
from pathlib import Path

import av
import numpy as np
import pytest
from samples import SAME, film

from tvrestore.io.video.frames import open_container


def samples(frame):
    if frame.format.is_rgb:
        return frame.to_ndarray(format="rgba")
    size = 1 + (frame.format.components[0].bits > 8)
    return np.concatenate(
        [np.frombuffer(p, "u1").reshape(p.height, -1)[:, : size * p.width].ravel() for p in frame.planes]
    )


def shown(name):
    with open_container(name) as file:
        frames = list(file.decode(video=0))
        matrix = frames[0].side_data.get("DISPLAYMATRIX")
        pixels = np.stack([frame.to_ndarray(format="rgba") for frame in frames])
        return pixels.astype(int), [frame.time for frame in frames], matrix and bytes(matrix)


@pytest.mark.parametrize("turn", [(angle, mirror) for angle in (0, 90, 180, 270) for mirror in (False, True)])
def test_orientation(run, turn):
    film("a.mp4", "libx264", turn=turn)
    run(f"denoise a.mp4 -o o.mp4 {SAME}")
    assert shown("o.mp4")[2] == shown("a.mp4")[2]


@pytest.mark.parametrize(
    ("name", "codec", "pixels", "options", "output"),
    [
        ("a.mkv", "ffv1", "bgra", None, "o.mkv"),
        ("a.mkv", "ffv1", "yuva420p", None, "o.avi"),
        ("a.mov", "png", "rgba", None, "o.mov"),
        ("a.mkv", "ffv1", "yuv420p", None, "o.mov"),
        ("a.mkv", "ffv1", "bgr0", None, "o.mp4"),
        ("a.mkv", "ffv1", "yuv422p10le", None, "o.mp4"),
        ("a.avi", "utvideo", "yuv420p", None, "o.mkv"),
        ("a.mkv", "libx264", "yuv420p", {"qp": "0"}, "o.mkv"),
        ("a.webm", "libvpx-vp9", "yuv420p", {"lossless": "1"}, "o.webm"),
        ("a.mkv", "libx265", "yuv420p", {"x265-params": "lossless=1:log-level=none"}, "o.mkv"),
    ],
)
def test_lossless_stays_lossless(run, name, codec, pixels, options, output):
    film(name, codec, pixels, options)
    assert not run(f"denoise {name} -o {output} {SAME} -q").err
    with av.open(name) as before, av.open(output) as after:
        for pair in zip(before.decode(video=0), after.decode(video=0), strict=True):
            np.testing.assert_array_equal(*map(samples, pair))


def test_lossy_stays_playable(run):
    film("a.mp4", "libx264")
    run(f"denoise a.mp4 -o o.mp4 {SAME}")
    with av.open("o.mp4") as file:
        assert file.streams.video[0].profile == "High"


def test_awkward_avi_files(run):
    film("a.avi", "libx264", options={"x264-params": "bframes=3:b-adapt=0:scenecut=0"})
    run(f"denoise a.avi -o o.mkv {SAME}")
    pixels, times, _ = shown("o.mkv")
    assert len(times) == 20
    assert np.ptp(np.diff(times)) < 0.002
    assert (np.diff(pixels.mean(axis=(1, 2, 3))) > 0).all()
    film("b.avi", "mpeg4", size=(23, 41), title="gr_n")
    Path("b.avi").write_bytes(Path("b.avi").read_bytes().replace(b"gr_n", "grün".encode("latin-1")))
    run(f"denoise b.avi -o o.avi {SAME}")
    assert shown("o.avi")[0].shape == (20, 23, 41, 4)


def test_sound_that_does_not_fit_is_named(run):
    film("a.mp4", "libx264", sound="aac")
    assert "aac" in run("denoise a.mp4 -o o.webm", status=1).err
    assert os.listdir() == ["a.mp4"]
