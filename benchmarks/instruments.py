"""The default denoiser on video, on MRI and on stars. The data comes with scikit-video and nilearn."""

import importlib.util
from pathlib import Path

import numpy as np
from common import COMMAND, noisy, photograph, process, psnr, timed, versus

import tvrestore


def _shipped(package, pattern):
    return next(Path(importlib.util.find_spec(package).origin).parent.rglob(pattern))


def _clip(name, first, box):
    import av

    with av.open(_shipped("skvideo", f"{name}.mp4")) as file:
        frames = zip(range(first + 16), file.decode(video=0))
        return np.stack([frame.to_ndarray(format="gray")[box] for k, frame in frames if k >= first])


def clips():
    """16 grey frames each of two clips."""
    return {
        "carphone": _clip("carphone_pristine", 0, np.s_[:, :]).astype(np.float32),
        "bikes": _clip("bikes", 140, np.s_[60:204, 200:376]).astype(np.float32),
    }


def stacks(options):
    """Two clips and a brain at σ = 20. `--long` runs BM4D too."""
    import nibabel

    brain = np.asarray(nibabel.load(_shipped("nilearn", "mni_icbm152_t1*")).dataobj).T
    for name, clean in (clips() | {"brain": brain[70:118, 60:156, 50:146] * (255 / brain.max())}).items():
        f = noisy(clean.astype(np.float32), 20)
        seconds, result = timed(lambda f=f: tvrestore.denoise(f))
        local = tvrestore.denoise(f, "oriented-tv-stokes").image
        print(f"{name}: default {psnr(result.image, clean):.2f} dB, oriented-tv-stokes {psnr(local, clean):.2f}")
        if options.long:
            import bm4d

            theirs, image = timed(lambda f=f: bm4d.bm4d(f, 20), 1)
            versus(f"  BM4D {psnr(image, clean):.2f} dB; default", seconds, theirs, "bm4d")


def video(options):
    """720p at two lengths, as whole processes."""
    import av

    scene = photograph(720, 1600, colour=True)
    for count in (50, 100):
        with av.open("in.mkv", "w") as file:
            stream = file.add_stream("libx264", 25, {"crf": "12", "preset": "ultrafast"}, width=1280, height=720)
            for k in range(count):
                frame = noisy(scene[:, k : k + 1280], 12, k).clip(0, 255).astype(np.uint8)
                file.mux(stream.encode(av.VideoFrame.from_ndarray(frame)))
            file.mux(stream.encode())
        seconds, peak = process([*COMMAND, "denoise", "in.mkv", "-o", "out.mkv", "-q"])
        print(
            f"{count} frames: {seconds:.0f} s, {peak / 1e9:.2f} GB; a minute would take {seconds * 25 / count:.0f} min"
        )


def stars(_):
    """The share of their flux that stars of 2.8 pixels' width keep, by their peak over the noise."""
    places, (y, x) = np.mgrid[16:500:32, 16:500:32].reshape(2, -1).T, np.mgrid[-8:9, -8:9]
    for peak in (2, 4, 8, 16):
        sky = np.full((512, 512), 100, np.float32)
        for row, column in places:
            sky[row - 8 : row + 9, column - 8 : column + 9] += 10 * peak * np.exp(-(x**2 + y**2) / (2 * 1.2**2))
        f, near = noisy(sky, 10), sky > 100 + 1e-3 * peak
        for label, settings in (
            ("default", {}),
            ("--strength 0.5", {"strength": 0.5}),
            ("--strength 0.2", {"strength": 0.2}),
        ):
            image = tvrestore.denoise(f, **settings).image
            flux = [np.sum(one[near] - one[~near].mean()) for one in (image, f)]
            print(f"peak {peak}σ, {label}: flux {flux[0] / flux[1]:.1%}, noise {image[~near].std() / 10:.0%}")
