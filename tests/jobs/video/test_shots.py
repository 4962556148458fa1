"""A video's noise is measured in each shot."""

import av
import numpy as np
import pytest
from reference import rms
from skimage import data

from tvrestore.jobs.video import shots

FIRST, SECOND = data.camera()[100:196, 200:330] * 0.6 + 50, data.moon()[:96, :130] * 1.0
SIGMAS = [5] * 8 + [20] * 7 + [8] * 9  # a change of gain, and then a cut
CLEAN = np.stack([(FIRST if k < 15 else SECOND)[:, k : k + 96] for k in range(len(SIGMAS))])


def noisy(rng):
    return rng.normal(CLEAN, np.reshape(SIGMAS, (-1, 1, 1))).clip(0, 255).astype("u1")


def luma(name):
    with av.open(name) as file:
        return np.stack([frame.to_ndarray()[:96] for frame in file.decode(video=0)]).astype(float)


@pytest.fixture
def film(run, rng):
    with av.open("a.mkv", "w") as file:
        video = file.add_stream("ffv1", 25, height=96, width=96, pix_fmt="yuv420p")
        for plane in noisy(rng):
            chroma = rng.normal(128, 3, (48, 96)).astype("u1")
            file.mux(video.encode(av.VideoFrame.from_ndarray(np.vstack([plane, chroma]), "yuv420p")))
        file.mux(video.encode())


def test_a_pan_is_one_shot_and_a_flash_is_none(rng):
    assert shots.starts(noisy(rng)) == [0, 8, 15]
    pan = rng.normal(CLEAN[:15], 10)
    pan[1] += 100
    assert shots.starts(pan) == [0]


def test_each_shot_is_denoised_at_its_own_level_and_the_params_repeat_that(run, film):
    row = run("denoise a.mkv -o o.mkv --json --noise-plot plot.png").row
    assert [shot["frame"] for shot in row["shots"]] == [0, 8, 15]
    assert row["frames"] == len(CLEAN)
    for frame, clean, sigma in zip(luma("o.mkv"), CLEAN, SIGMAS):
        assert rms(frame, clean) < 0.5 * sigma

    flags = [f"-p{name}={','.join(map(str, np.ravel(value)))}" for name, value in row["params"].items()]
    run(f"denoise a.mkv -o again.mkv -m {row['method']} --sigma {row['sigma']}", *flags)
    np.testing.assert_array_equal(luma("again.mkv"), luma("o.mkv"))


def test_a_given_level_holds_throughout(run, film):
    assert len(run("denoise a.mkv -o o.mkv --json --sigma 9 --config fast").row["shots"]) == 1


@pytest.mark.parametrize(
    "text", ["{", "[]", "[3]", '[{"frame":2,"planes":[null,null]}]', '[{"frame":0,"planes":[null]}]']
)
def test_other_shots_are_refused(run, film, text):
    assert "--shots" in run("denoise a.mkv -o o.mkv --shots", text, status=1).err


def test_a_level_that_keeps_rising_makes_new_shots(rng):
    sigmas = np.geomspace(6, 24, 40)
    starts = shots.starts(rng.normal(FIRST, sigmas[:, None, None]))
    assert max(sigmas[end - 1] / sigmas[start] for start, end in zip(starts, [*starts[1:], 40])) < 1.7
